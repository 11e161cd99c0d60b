use std::borrow::Cow;

use nodeyard_message::{Limits, Packed, json, kind};
use serde::Deserialize;

use crate::{Error, Result};

/// One incoming message. Nothing in it is parsed until you ask.
#[derive(Debug, Clone, Copy)]
pub struct Message<'a> {
    pub(crate) line: &'a str,
    pub(crate) slots: Packed<'a>,
}

impl<'a> Message<'a> {
    pub(crate) fn split(line: &'a str) -> Result<Self> {
        Ok(Self { line, slots: Packed::split(line).ok_or_else(|| Error::new("not a packed message"))? })
    }

    /// The TYPE bits; see [`kind`].
    pub fn kind(&self) -> u32 {
        self.slots.kind
    }

    pub fn is_struct(&self) -> bool {
        self.slots.kind & kind::STRUCT != 0
    }

    /// Seconds since 1970; 0 if the message has no time.
    pub fn timestamp(&self) -> f64 {
        self.slots.timestamp.parse().unwrap_or(0.0)
    }

    pub fn from(&self) -> Cow<'a, str> {
        json::text(self.slots.from)
    }

    pub fn to(&self) -> Cow<'a, str> {
        json::text(self.slots.to)
    }

    pub fn id(&self) -> Cow<'a, str> {
        json::text(self.slots.id)
    }

    pub fn key(&self) -> Cow<'a, str> {
        json::text(self.slots.key)
    }

    /// VALUE as text. A line keeps its `\n`; a struct is its JSON.
    pub fn text(&self) -> Cow<'a, str> {
        json::text(self.slots.value)
    }

    /// VALUE as the JSON text it arrived as.
    pub fn json(&self) -> &'a str {
        self.slots.value
    }

    /// VALUE as a type of yours, or as a [`Value`](crate::Value).
    pub fn value<T: Deserialize<'a>>(&self) -> Result<T> {
        Field(self.slots.value).parse()
    }

    /// One field of a struct, found without parsing the others. `a.b` reaches inside `a`, and `tags.1` into an array.
    /// A name may have dots of its own, at any depth.
    pub fn field(&self, path: &str) -> Option<Field<'a>> {
        json::field(self.slots.value, path).map(Field)
    }

    /// Gives `take` each member of a struct that is an object, with its name. A repeated name comes each time.
    pub fn each_member(&self, mut take: impl FnMut(Cow<'a, str>, Field<'a>)) {
        json::each_member(self.slots.value, |name, value| take(json::text(name), Field(value)));
    }

    /// Like [`field`](Self::field), with an error that names a missing one.
    pub fn require(&self, path: &str) -> Result<Field<'a>> {
        self.field(path).ok_or_else(|| Error::new(format_args!("the message has no field {path:?}")))
    }
}

/// A field's value, still as JSON text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field<'a>(&'a str);

impl<'a> Field<'a> {
    /// `None` unless the text is one JSON value.
    pub fn from_json(text: &'a str) -> Option<Self> {
        json::validate(text, Limits::default().json_depth).is_ok().then(|| Self(text.trim_ascii()))
    }

    pub fn json(self) -> &'a str {
        self.0
    }

    /// A string's content, or else the JSON.
    pub fn text(self) -> Cow<'a, str> {
        json::text(self.0)
    }

    /// The text to group by, or to use as a KEY. Equal values have the same, such as `1`, `1.0` and `"1"`.
    pub fn group_key(self) -> Cow<'a, str> {
        json::group_key(self.0)
    }

    pub fn is_string(self) -> bool {
        self.0.starts_with('"')
    }

    /// `None` unless it is a JSON number.
    pub fn number(self) -> Option<f64> {
        self.0.parse().ok()
    }

    pub fn parse<T: Deserialize<'a>>(self) -> Result<T> {
        Ok(serde_json::from_str(self.0)?)
    }
}
