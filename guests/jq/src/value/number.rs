use std::cmp::Ordering;
use std::fmt::{self, Display};
use std::rc::Rc;

/// Up to here a float holds every whole number.
const EXACT_FLOATS: f64 = (1_u64 << 53) as f64;

#[derive(Debug, Clone)]
pub enum Number {
    /// Unlike in jq these stay exact through arithmetic, so that ids and nanoseconds are not rounded.
    Whole(i128),
    Float(f64),
    /// It is written as it was read, until something is computed with it.
    Literal(f64, Rc<str>),
}

impl Number {
    /// Reads digits with a sign, a point and an exponent, in JSON's form or a looser one such as `+007.`.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(whole) = text.parse::<i64>() {
            return Some(Self::Whole(whole.into()));
        } else if let Ok(whole) = text.parse() {
            return Some(Self::Whole(whole));
        }
        let float = text.parse().ok().filter(|_| text.bytes().any(|byte| byte.is_ascii_digit()))?;
        let is_json = serde_json::from_str::<&serde_json::value::RawValue>(text).is_ok();
        Some(if is_json { Self::Literal(float, text.into()) } else { float.into() })
    }

    pub fn as_f64(&self) -> f64 {
        match *self {
            Self::Whole(whole) => whole as f64,
            Self::Float(float) | Self::Literal(float, _) => float,
        }
    }

    pub fn as_whole(&self) -> Option<i128> {
        match self {
            Self::Whole(whole) => Some(*whole),
            other => Some(other.as_f64())
                .filter(|float| float.fract() == 0.0 && float.abs() < EXACT_FLOATS)
                .map(|float| float as i128),
        }
    }

    /// This is a total order, as sorting needs. NaN comes first.
    pub fn compare(&self, other: &Self) -> Ordering {
        let exact = |number: &Self| if let Self::Whole(whole) = number { *whole } else { number.as_f64() as i128 };
        let [left, right] = [self, other].map(Self::as_f64);
        match left.partial_cmp(&right) {
            Some(order) => order.then_with(|| exact(self).cmp(&exact(other))),
            None => right.is_nan().cmp(&left.is_nan()),
        }
    }

    pub fn combine(
        &self,
        other: &Self,
        of_wholes: fn(i128, i128) -> Option<i128>,
        of_floats: fn(f64, f64) -> f64,
    ) -> Self {
        let exact = self.as_whole().zip(other.as_whole()).and_then(|(left, right)| of_wholes(left, right));
        exact.map_or_else(|| of_floats(self.as_f64(), other.as_f64()).into(), Self::Whole)
    }

    pub fn rounded(&self, round: fn(f64) -> f64) -> Self {
        if let Self::Whole(_) = self { self.clone() } else { round(self.as_f64()).into() }
    }

    pub fn negated(&self) -> Self {
        match self {
            Self::Whole(whole) => whole.checked_neg().map_or(Self::Float(-self.as_f64()), Self::Whole),
            Self::Float(float) => Self::Float(-float),
            Self::Literal(float, text) => {
                Self::Literal(-float, text.strip_prefix('-').map_or_else(|| format!("-{text}").into(), Rc::from))
            }
        }
    }
}

impl From<f64> for Number {
    fn from(float: f64) -> Self {
        Self::Float(float).as_whole().map_or(Self::Float(float), Self::Whole)
    }
}

impl Display for Number {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(whole) => write!(out, "{whole}"),
            Self::Literal(_, text) => out.write_str(text),
            Self::Float(float) if float.is_nan() => out.write_str("null"),
            Self::Float(float) if (1e-4..1e17).contains(&float.abs()) || *float == 0.0 => write!(out, "{float}"),
            Self::Float(float) => {
                let written = format!("{:e}", float.clamp(f64::MIN, f64::MAX));
                let (digits, exponent) = written.split_once('e').ok_or(fmt::Error)?;
                write!(out, "{digits}e{:+03}", exponent.parse::<i32>().map_err(|_| fmt::Error)?)
            }
        }
    }
}
