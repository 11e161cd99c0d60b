//! One packed message, split into its slots but not parsed further.

use serde_json::value::RawValue;

use crate::json::{self, JsonError};
use crate::strings::push_short_text;
use crate::{masks, recognise};

/// What a message from outside is held to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    pub message_bytes: usize,
    pub json_depth: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { message_bytes: 10 << 20, json_depth: 128 }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PackError {
    #[error(transparent)]
    Json(#[from] JsonError),
    #[error("a message is an array of 7 slots, [TYPE, TIMESTAMP, FROM, TO, ID, KEY, VALUE]")]
    Shape,
    #[error("{slot} must be {expected}")]
    Slot { slot: &'static str, expected: &'static str },
    #[error("message is larger than the limit of {0} bytes (max-message-size)")]
    TooLarge(usize),
}

/// A message whose slots are still JSON text. Change one with struct update
/// syntax; what goes in must be JSON too, as from [`json::quote`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Packed<'a> {
    pub kind: u32,
    pub timestamp: &'a str,
    pub from: &'a str,
    pub to: &'a str,
    pub id: &'a str,
    pub key: &'a str,
    pub value: &'a str,
}

impl<'a> Packed<'a> {
    /// An empty FROM, TO, ID or KEY.
    pub const EMPTY: &'static str = "\"\"";

    pub fn new(kind: u32, timestamp: &'a str, value: &'a str) -> Self {
        let empty = Self::EMPTY;
        Self { kind, timestamp, from: empty, to: empty, id: empty, key: empty, value }
    }

    /// Validates a line from outside.
    pub fn parse(line: &'a str, limits: Limits) -> Result<Self, PackError> {
        if line.len() > limits.message_bytes {
            return Err(PackError::TooLarge(limits.message_bytes));
        }
        let slots = match serde_json::from_str::<[&RawValue; 7]>(line) {
            Ok(slots) => slots.map(RawValue::get),
            Err(_) => return Err(json::validate(line, usize::MAX / 2).map_or_else(Into::into, |()| PackError::Shape)),
        };
        let [kind, timestamp, from, to, id, key, value] = slots;
        let is_string = |json: &str| json.starts_with('"');
        let is_number = |json: &str| json.starts_with(|first: char| first == '-' || first.is_ascii_digit());
        let require =
            |holds: bool, slot, expected| if holds { Ok(()) } else { Err(PackError::Slot { slot, expected }) };
        let kind =
            kind.parse().map_err(|_| PackError::Slot { slot: "TYPE", expected: "a whole number of flag bits" })?;
        require(is_number(timestamp) || timestamp == "null", "TIMESTAMP", "a number or null")?;
        require(is_string(from), "FROM", "a string")?;
        require(is_string(to), "TO", "a string")?;
        require(is_string(id) || is_number(id), "ID", "a string or a number")?;
        require(is_string(key) || is_number(key), "KEY", "a string or a number")?;
        json::check_depth(value, limits.json_depth)?;
        Ok(Self { kind, timestamp, from, to, id, key, value })
    }

    /// The valid message that `text` begins with, if that is spelt just as [`write`](Self::write) would.
    #[inline]
    pub(crate) fn recognise(text: &'a str, limits: Limits) -> Option<Self> {
        let bytes = text.as_bytes();
        let mut at = 0;
        let mut slot = |separator: u8, may_be_string: bool, may_be_number: bool| {
            let start = if *bytes.get(at)? == separator { at + 1 } else { return None };
            at = match *bytes.get(start)? {
                b'"' if may_be_string => recognise::string(bytes, start)?,
                _ if may_be_number => recognise::number(bytes, start)?,
                _ => return None,
            };
            text.get(start..at)
        };
        let kind = slot(b'[', false, true)?.parse().ok()?;
        let timestamp = slot(b',', false, true)?;
        let from = slot(b',', true, false)?;
        let to = slot(b',', true, false)?;
        let id = slot(b',', true, true)?;
        let key = slot(b',', true, true)?;
        let end =
            if *bytes.get(at)? == b',' { recognise::value(bytes, at + 1, limits.json_depth)? } else { return None };
        let is_whole = bytes.get(end..end + 2)? == b"]\n" && end < limits.message_bytes;
        is_whole.then_some(Self { kind, timestamp, from, to, id, key, value: text.get(at + 1..end)? })
    }

    /// Splits a line that was validated earlier, without reading its VALUE.
    #[inline]
    pub fn split(line: &'a str) -> Option<Self> {
        let inner = line.trim_ascii().strip_prefix('[')?.strip_suffix(']')?;
        let bytes = inner.as_bytes();
        if masks::ARE_FAST
            && let Some([kind, timestamp, from, to, id, key]) = masks::six_commas(bytes)
        {
            // SAFETY: every cut is next to a comma, which is never part of a longer character.
            let part = |from: usize, to: usize| Some(unsafe { str::from_utf8_unchecked(bytes.get(from..to)?) });
            return Some(Self {
                kind: part(0, kind)?.parse().ok()?,
                timestamp: part(kind + 1, timestamp)?,
                from: part(timestamp + 1, from)?,
                to: part(from + 1, to)?,
                id: part(to + 1, id)?,
                key: part(id + 1, key)?,
                value: part(key + 1, bytes.len())?.trim_ascii(),
            });
        }
        let mut at = 0;
        let mut slots = [""; 6];
        for slot in &mut slots {
            let start = json::skip_space(bytes, at);
            let end = json::value_end(bytes, start)?;
            *slot = inner.get(start..end)?;
            at = json::skip_space(bytes, end) + 1;
        }
        let [kind, timestamp, from, to, id, key] = slots;
        Some(Self { kind: kind.parse().ok()?, timestamp, from, to, id, key, value: inner.get(at..)?.trim_ascii() })
    }

    /// Appends the packed line, with its newline.
    #[inline]
    pub fn write(&self, out: &mut String) {
        out.reserve(self.size() + 1);
        self.write_head(out);
        push_short_text(out, self.value);
        out.push_str("]\n");
    }

    /// Appends the packed line up to its VALUE.
    #[inline]
    pub fn write_head(&self, out: &mut String) {
        out.push('[');
        push_short_text(out, itoa::Buffer::new().format(self.kind));
        for slot in [self.timestamp, self.from, self.to, self.id, self.key] {
            out.push(',');
            push_short_text(out, slot);
        }
        out.push(',');
    }

    /// The packed line, without a newline.
    pub fn line(&self) -> String {
        let mut line = String::new();
        self.write(&mut line);
        line.pop();
        line
    }

    /// The length of the packed line, without a newline.
    #[inline]
    pub fn size(&self) -> usize {
        let digits = self.kind.checked_ilog10().unwrap_or(0) as usize + 1;
        digits + 8 + self.slots().iter().map(|slot| slot.len()).sum::<usize>()
    }

    /// The slots after TYPE.
    #[inline]
    pub(crate) fn slots(&self) -> [&'a str; 6] {
        [self.timestamp, self.from, self.to, self.id, self.key, self.value]
    }

    #[inline]
    pub fn has_to(&self) -> bool {
        self.to != Self::EMPTY
    }

    /// VALUE as a line for a person or a file: text as it is, anything else as JSON and a newline.
    pub fn printable(&self) -> String {
        let mut text = String::with_capacity(self.value.len() + 1);
        self.print_to(&mut text);
        text
    }

    /// Appends [`printable`](Self::printable).
    pub fn print_to(&self, out: &mut String) {
        if self.kind & crate::kind::STRUCT == 0 && self.value.starts_with('"') {
            out.push_str(&json::text(self.value));
        } else {
            out.push_str(self.value);
            out.push('\n');
        }
    }

    /// FROM as it is once the boundary `name` has stamped it, written into `buffer`.
    /// The name must need no JSON escape.
    #[inline]
    pub fn stamped_from<'b>(&self, name: &str, buffer: &'b mut String) -> &'b str {
        buffer.clear();
        buffer.push('"');
        buffer.push_str(name);
        if self.from != Self::EMPTY {
            buffer.push('/');
        }
        buffer.push_str(self.from.get(1..).unwrap_or("\""));
        buffer
    }
}
