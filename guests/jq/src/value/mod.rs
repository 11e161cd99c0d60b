//! JSON values, with jq's rules for them.

mod arithmetic;
mod json;
mod number;
mod paths;
mod traits;

use std::cmp::Ordering;
use std::fmt::{self, Display};
use std::rc::Rc;

use indexmap::IndexMap;

pub use self::number::Number;

pub type Members = IndexMap<Rc<String>, Value, foldhash::fast::RandomState>;
pub type Error = jaq_core::Error<Value>;
pub type Result<T = Value> = std::result::Result<T, Error>;

/// An error shows this much of a value.
const EXCERPT_CHARACTERS: usize = 11;

#[derive(Debug, Clone, Default)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    Number(Number),
    String(Rc<String>),
    Array(Rc<Vec<Value>>),
    Object(Rc<Members>),
}

pub fn fail<T>(message: impl Display) -> Result<T> {
    Err(Error::str(message))
}

impl Value {
    pub fn type_name(&self) -> &'static str {
        ["null", "boolean", "number", "string", "array", "object"][self.rank()]
    }

    fn rank(&self) -> usize {
        match self {
            Self::Null => 0,
            Self::Bool(_) => 1,
            Self::Number(_) => 2,
            Self::String(_) => 3,
            Self::Array(_) => 4,
            Self::Object(_) => 5,
        }
    }

    /// Such as `string ("abc")`, for an error.
    pub fn described(&self) -> String {
        let json = self.to_json();
        match json.char_indices().nth(EXCERPT_CHARACTERS) {
            Some((cut, _)) if json.len() > cut + 3 => format!("{} ({}...)", self.type_name(), &json[..cut]),
            _ => format!("{} ({json})", self.type_name()),
        }
    }

    /// A string's content, or else the JSON.
    pub fn to_text(&self) -> String {
        if let Self::String(text) = self { text.to_string() } else { self.to_json() }
    }

    pub fn text(&self) -> Result<&str> {
        if let Self::String(text) = self {
            Ok(text)
        } else {
            fail(format_args!("{} is not a string", self.described()))
        }
    }

    pub fn elements(&self) -> Result<&[Self]> {
        if let Self::Array(elements) = self {
            Ok(elements)
        } else {
            fail(format_args!("{} is not an array", self.described()))
        }
    }

    pub fn number(&self) -> Result<&Number> {
        if let Self::Number(number) = self {
            Ok(number)
        } else {
            fail(format_args!("{} number required", self.described()))
        }
    }

    pub fn object<'a>(members: impl IntoIterator<Item = (&'a str, Self)>) -> Self {
        Self::Object(Rc::new(members.into_iter().map(|(name, value)| (Rc::new(name.into()), value)).collect()))
    }
}

fn sorted(members: &Members) -> Vec<(&Rc<String>, &Value)> {
    let mut sorted: Vec<_> = members.iter().collect();
    sorted.sort_by_key(|&(name, _)| name);
    sorted
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Bool(left), Self::Bool(right)) => left.cmp(right),
            (Self::Number(left), Self::Number(right)) => left.compare(right),
            (Self::String(left), Self::String(right)) => left.cmp(right),
            (Self::Array(left), Self::Array(right)) => left.cmp(right),
            (Self::Object(left), Self::Object(right)) => {
                let [left, right] = [left, right].map(|members| sorted(members));
                let by_names = left.iter().map(|(name, _)| name).cmp(right.iter().map(|(name, _)| name));
                by_names.then_with(|| left.cmp(&right))
            }
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(number), _) if number.as_f64().is_nan() => false,
            (Self::Object(left), Self::Object(right)) => left == right,
            _ => self.cmp(other).is_eq(),
        }
    }
}

impl Eq for Value {}

impl Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.to_json())
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Bool(truth)
    }
}

impl From<isize> for Value {
    fn from(whole: isize) -> Self {
        Self::Number(Number::Whole(whole as i128))
    }
}

impl From<usize> for Value {
    fn from(whole: usize) -> Self {
        Self::Number(Number::Whole(whole as i128))
    }
}

impl From<f64> for Value {
    fn from(float: f64) -> Self {
        Self::Number(float.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::String(Rc::new(text))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl FromIterator<Self> for Value {
    fn from_iter<I: IntoIterator<Item = Self>>(elements: I) -> Self {
        Self::Array(Rc::new(elements.into_iter().collect()))
    }
}
