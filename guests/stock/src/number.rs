use std::cmp::Ordering;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

/// Up to here a float holds every whole number.
const EXACT_FLOATS: f64 = (1_u64 << 53) as f64;

/// Whole numbers stay exact: ids beyond 2^53 must not compare equal to their neighbours.
#[derive(Debug, Clone, Copy)]
pub enum Number {
    Whole(i128),
    Decimal(f64),
}

impl Number {
    /// Reads a JSON number, or the content of a string.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(small) = text.parse::<i64>() {
            return Some(Self::Whole(small.into()));
        }
        let decimal = || text.parse::<f64>().ok().filter(|_| text.ends_with(|last: char| last.is_ascii_digit()));
        text.parse().ok().map(Self::Whole).or_else(|| decimal().map(Self::from))
    }

    pub fn as_f64(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Decimal(decimal) => decimal,
        }
    }

    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Whole(left), Self::Whole(right)) => Some(left.cmp(&right)),
            _ => self.as_f64().partial_cmp(&other.as_f64()),
        }
    }

    /// `None` if the sum is too large to hold.
    pub fn plus(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Whole(left), Self::Whole(right)) => left.checked_add(right).map(Self::Whole),
            _ => Some(self.as_f64() + other.as_f64()).filter(|sum| sum.is_finite()).map(Self::from),
        }
    }
}

impl From<f64> for Number {
    fn from(float: f64) -> Self {
        if float.fract() == 0.0 && float.abs() < EXACT_FLOATS {
            Self::Whole(float as i128)
        } else {
            Self::Decimal(float)
        }
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Whole(whole) if let Ok(small) = whole.try_into() => serializer.serialize_i64(small),
            Self::Whole(whole) => serializer.serialize_i128(whole),
            Self::Decimal(decimal) => serializer.serialize_f64(decimal),
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = Box::<RawValue>::deserialize(deserializer)?;
        Self::parse(written.get()).ok_or_else(|| serde::de::Error::custom("not a number"))
    }
}
