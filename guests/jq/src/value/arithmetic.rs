//! `+`, `-`, `*`, `/` and `%`.

use std::collections::BTreeSet;
use std::ops::{Add, Div, Mul, Neg, Rem, Sub};
use std::rc::Rc;

use super::{Members, Number, Result, Value, fail};

const MAX_REPEATED_BYTES: f64 = i32::MAX as f64;

fn refuse(left: &Value, right: &Value, what: &str) -> Result {
    fail(format_args!("{} and {} cannot be {what}", left.described(), right.described()))
}

impl Add for Value {
    type Output = Result;

    fn add(mut self, other: Self) -> Result {
        match (&mut self, &other) {
            (Self::Null, _) => return Ok(other),
            (_, Self::Null) => {}
            (Self::Number(left), Self::Number(right)) => *left = left.combine(right, i128::checked_add, f64::add),
            (Self::String(left), Self::String(right)) => Rc::make_mut(left).push_str(right),
            (Self::Array(left), Self::Array(right)) => Rc::make_mut(left).extend_from_slice(right),
            (Self::Object(left), Self::Object(right)) => Rc::make_mut(left).extend((**right).clone()),
            _ => return refuse(&self, &other, "added"),
        }
        Ok(self)
    }
}

impl Sub for Value {
    type Output = Result;

    fn sub(self, other: Self) -> Result {
        match (&self, &other) {
            (Self::Number(left), Self::Number(right)) => {
                Ok(Self::Number(left.combine(right, i128::checked_sub, f64::sub)))
            }
            (Self::Array(left), Self::Array(right)) => {
                let unwanted: BTreeSet<&Self> = right.iter().collect();
                Ok(left.iter().filter(|element| !unwanted.contains(element)).cloned().collect())
            }
            _ => refuse(&self, &other, "subtracted"),
        }
    }
}

fn merge_deeply(into: &mut Members, from: &Members) {
    for (name, theirs) in from {
        match (into.entry(name.clone()).or_default(), theirs) {
            (Value::Object(own), Value::Object(theirs)) => merge_deeply(Rc::make_mut(own), theirs),
            (own, _) => *own = theirs.clone(),
        }
    }
}

fn repeated(text: &str, times: f64) -> Result {
    if times < 0.0 || times.is_nan() {
        Ok(Value::Null)
    } else if times * text.len() as f64 > MAX_REPEATED_BYTES {
        fail("Repeat string result too long")
    } else {
        Ok(text.repeat(times as usize).into())
    }
}

impl Mul for Value {
    type Output = Result;

    fn mul(mut self, other: Self) -> Result {
        match (&mut self, &other) {
            (Self::Number(left), Self::Number(right)) => *left = left.combine(right, i128::checked_mul, f64::mul),
            (Self::String(text), Self::Number(times)) => return repeated(text, times.as_f64()),
            (Self::Number(times), Self::String(text)) => return repeated(text, times.as_f64()),
            (Self::Object(left), Self::Object(right)) => merge_deeply(Rc::make_mut(left), right),
            _ => return refuse(&self, &other, "multiplied"),
        }
        Ok(self)
    }
}

impl Div for Value {
    type Output = Result;

    fn div(self, other: Self) -> Result {
        let evenly = |left: i128, right: i128| left.checked_div(right).filter(|quotient| quotient * right == left);
        match (&self, &other) {
            (Self::Number(_), Self::Number(right)) if right.as_f64() == 0.0 => {
                refuse(&self, &other, "divided because the divisor is zero")
            }
            (Self::Number(left), Self::Number(right)) => Ok(Self::Number(left.combine(right, evenly, f64::div))),
            (Self::String(text), Self::String(separator)) if text.is_empty() || separator.is_empty() => {
                Ok(text.chars().map(|letter| letter.to_string().into()).collect())
            }
            (Self::String(text), Self::String(separator)) => {
                Ok(text.split(separator.as_str()).map(Self::from).collect())
            }
            _ => refuse(&self, &other, "divided"),
        }
    }
}

impl Rem for Value {
    type Output = Result;

    fn rem(self, other: Self) -> Result {
        let (Self::Number(left), Self::Number(right)) = (&self, &other) else {
            return refuse(&self, &other, "divided");
        };
        let truncated = |number: &Number| number.as_whole().unwrap_or(number.as_f64() as i128);
        match truncated(right) {
            _ if left.as_f64().is_nan() || right.as_f64().is_nan() => Ok(f64::NAN.into()),
            0 => refuse(&self, &other, "divided (remainder) because the divisor is zero"),
            divisor => Ok(Self::Number(Number::Whole(truncated(left).wrapping_rem(divisor)))),
        }
    }
}

impl Neg for Value {
    type Output = Result;

    fn neg(self) -> Result {
        match &self {
            Self::Number(number) => Ok(Self::Number(number.negated())),
            other => fail(format_args!("{} cannot be negated", other.described())),
        }
    }
}
