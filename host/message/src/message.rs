//! An owned message, for commands and replies. Data travels as a [`Batch`].

use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Batch, Packed, json};

/// Seconds since 1970, to the microsecond.
pub fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as f64 / 1e6
}

/// `from` and `to` are plain text. The other slots are JSON, so that a reply
/// copies them exactly.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub kind: u32,
    pub timestamp: String,
    pub from: String,
    pub to: String,
    pub id: String,
    pub key: String,
    pub value: String,
}

impl Message {
    pub fn new(kind: u32, value: String) -> Self {
        Self { value, ..Packed::new(kind, &now().to_string(), "").into() }
    }

    /// The answer that `sender` gives to this message.
    pub fn reply(&self, kind: u32, sender: &str, value: String) -> Self {
        Self {
            from: sender.to_owned(),
            to: self.from.clone(),
            id: self.id.clone(),
            key: self.key.clone(),
            ..Self::new(kind, value)
        }
    }

    pub fn batch(&self) -> Batch {
        let from = json::quote(&self.from);
        let to = json::quote(&self.to);
        let Self { kind, timestamp, id, key, value, .. } = self;
        Packed { kind: *kind, timestamp, from: &from, to: &to, id, key, value }.into()
    }

    /// The packed line, without a newline.
    pub fn line(&self) -> String {
        let mut line = self.batch().into_text();
        line.pop();
        line
    }
}

impl From<Packed<'_>> for Message {
    fn from(packed: Packed<'_>) -> Self {
        Self {
            kind: packed.kind,
            timestamp: packed.timestamp.to_owned(),
            from: json::text(packed.from).into_owned(),
            to: json::text(packed.to).into_owned(),
            id: packed.id.to_owned(),
            key: packed.key.to_owned(),
            value: packed.value.to_owned(),
        }
    }
}
