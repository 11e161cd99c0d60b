use std::collections::BTreeMap;
use std::sync::Arc;

use nodeyard_message::Batch;

/// New values by key; `None` deletes.
pub type Changes = BTreeMap<String, Option<Vec<u8>>>;

/// Packed messages, one a line.
#[derive(Debug, Clone)]
pub enum PackedLines {
    Indexed(Arc<Batch>),
    /// The text of batches without their index, which for short messages is larger than they are.
    Plain(Arc<String>),
}

impl PackedLines {
    pub fn text(&self) -> &str {
        match self {
            Self::Indexed(batch) => batch.text(),
            Self::Plain(text) => text,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Append {
    pub log: String,
    pub partition: u32,
    pub lines: PackedLines,
}

/// A condition on a commit: what a key must hold just before it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Expectation {
    pub space: String,
    pub key: String,
    pub value: Option<Vec<u8>>,
}

/// Everything that must become durable together.
#[derive(Debug, Clone, Default)]
pub struct Commit {
    pub expectations: Vec<Expectation>,
    /// By space.
    pub changes: BTreeMap<String, Changes>,
    pub appends: Vec<Append>,
    /// If set, the commit fails with `Rebuilt` unless [`Store::rebuilds`](crate::Store::rebuilds) is still this.
    /// It is for a writer that keeps in memory what it has committed before.
    pub rebuilds: Option<u64>,
}

impl Commit {
    /// The log must exist by the time of the commit.
    pub fn append(&mut self, log: &str, partition: u32, batch: impl Into<Arc<Batch>>) {
        self.append_lines(log, partition, PackedLines::Indexed(batch.into()));
    }

    pub fn append_lines(&mut self, log: &str, partition: u32, lines: PackedLines) {
        if !lines.text().is_empty() {
            self.appends.push(Append { log: log.into(), partition, lines });
        }
    }

    pub fn put(&mut self, space: &str, key: &str, value: impl Into<Vec<u8>>) {
        self.space(space).insert(key.into(), Some(value.into()));
    }

    pub fn delete(&mut self, space: &str, key: &str) {
        self.space(space).insert(key.into(), None);
    }

    pub fn space(&mut self, space: &str) -> &mut Changes {
        self.changes.entry(space.into()).or_default()
    }

    /// Makes the commit fail with `Conflict` unless the key holds `value`.
    pub fn expect(&mut self, space: &str, key: &str, value: Option<Vec<u8>>) {
        self.expectations.push(Expectation { space: space.into(), key: key.into(), value });
    }

    pub fn is_empty(&self) -> bool {
        self.appends.is_empty() && self.changes.values().all(Changes::is_empty)
    }
}
