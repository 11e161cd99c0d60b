//! `FIELD OP VALUE`, as `Where` and `Switch` take it.

use std::cmp::Ordering;

use nodeyard_sdk::Field;
use nodeyard_sdk::prelude::*;

use crate::number::Number;

pub const OPERATORS: [&str; 6] = ["==", "!=", "<", "<=", ">", ">="];

pub struct Condition {
    field: String,
    /// Whether less, equal and greater pass.
    passes: [bool; 3],
    text: String,
    number: Option<Number>,
}

impl Condition {
    pub fn new(field: &str, operator: &str, value: &str) -> Result<Self> {
        if !OPERATORS.contains(&operator) {
            return Err(Error::new(format_args!(
                "after {field} comes one of {}, not {operator:?}",
                OPERATORS.join(" ")
            )));
        }
        let passes =
            if operator == "!=" { [true, false, true] } else { ['<', '=', '>'].map(|sign| operator.contains(sign)) };
        Ok(Self { field: field.into(), passes, number: Number::parse(value), text: value.into() })
    }

    fn is_ordering(&self) -> bool {
        self.passes[0] != self.passes[2]
    }

    /// `None` if the two have no order, as a number and a word.
    fn compare(&self, field: Field) -> Option<Ordering> {
        let text = field.text();
        match self.number {
            // "007" is not 7, but "1000" is more than 999.
            Some(number) if self.is_ordering() || !field.is_string() => Number::parse(&text)?.compare(number),
            _ if self.is_ordering() && !field.is_string() => None,
            _ if *text == self.text => Some(Ordering::Equal),
            _ if !field.is_string() => Some((*field.group_key()).cmp(&self.text)),
            _ => Some((*text).cmp(&self.text)),
        }
    }

    /// A message without the field meets no condition.
    #[inline]
    pub fn holds_for(&self, message: &Message) -> bool {
        message.field(&self.field).is_some_and(|field| match self.compare(field) {
            Some(order) => self.passes[(order as i8 + 1) as usize],
            None => self.passes == [true, false, true],
        })
    }
}
