//! `FIELD OP VALUE`, as `Where` and `Switch` take it.

use std::cell::OnceCell;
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
    /// The first value that was written like a number and is none, such as `1,5` or `12ms`.
    misfit: OnceCell<String>,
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
        Ok(Self {
            field: field.into(),
            passes,
            number: Number::parse(value),
            text: value.into(),
            misfit: OnceCell::new(),
        })
    }

    fn is_ordering(&self) -> bool {
        self.passes[0] != self.passes[2]
    }

    #[inline]
    fn number_in(&self, text: &str) -> Option<Number> {
        Number::parse(text).or_else(|| Number::parse(text.trim())).or_else(|| {
            if self.is_ordering() && text.contains(|letter: char| letter.is_ascii_digit()) {
                self.misfit.get_or_init(|| text.chars().take(40).collect());
            }
            None
        })
    }

    pub fn warning(&self) -> Option<String> {
        let misfit = self.misfit.get()?;
        Some(format!("the field {:?} has been {misfit:?}, which is not a number, and so meets no < or >", self.field))
    }

    /// `None` if the two have no order, as a number and a word.
    fn compare(&self, field: Field) -> Option<Ordering> {
        let text = field.text();
        match self.number {
            // "007" is not 7, but "1000" is more than 999.
            Some(number) if self.is_ordering() || !field.is_string() => self.number_in(&text)?.compare(number),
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
