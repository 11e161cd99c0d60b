//! Reading the fields that a node's arguments name, and noticing when that cannot be what was meant.

use nodeyard_sdk::Field;
use nodeyard_sdk::prelude::*;

pub const FIELD_HELP: &str = "A field, such as `status`, `user.name` or `tags.0`.";
const TEXT_WARNING: &str = "lines of text are arriving, and they have no fields; if they are JSON, read them as \
    NDJSON (--format ndjson), or put `Parse json` in front";

struct Watched {
    path: String,
    was_seen: bool,
}

/// What stands for one of the watched fields.
#[derive(Clone, Copy)]
pub struct FieldId(usize);

/// This is kept in memory only: a topology with state cannot change its number of workers.
#[derive(Default)]
pub struct Fields {
    watched: Vec<Watched>,
    has_had_struct: bool,
    has_had_text: bool,
    status: Option<String>,
}

impl Fields {
    pub fn watch(&mut self, path: &str) -> FieldId {
        let known = self.watched.iter().position(|watched| watched.path == path);
        FieldId(known.unwrap_or_else(|| {
            self.watched.push(Watched { path: path.into(), was_seen: false });
            self.watched.len() - 1
        }))
    }

    pub fn path(&self, id: FieldId) -> &str {
        &self.watched[id.0].path
    }

    /// Call it for each message. It looks for the fields that have not turned up yet, whether or not they are needed.
    #[inline]
    pub fn notice(&mut self, message: &Message) {
        if message.json().starts_with('"') {
            self.has_had_text = true;
            return;
        }
        self.has_had_struct = true;
        for watched in self.watched.iter_mut().filter(|watched| !watched.was_seen) {
            watched.was_seen = message.field(&watched.path).is_some();
        }
    }

    pub fn require<'a>(&self, id: FieldId, message: &Message<'a>) -> Result<Field<'a>> {
        message.require(self.path(id))
    }

    fn warning(&self) -> Option<String> {
        let unseen = self.watched.iter().find(|watched| !watched.was_seen && self.has_had_struct);
        match unseen {
            _ if self.has_had_text && !self.watched.is_empty() => Some(TEXT_WARNING.into()),
            Some(Watched { path, .. }) => Some(format!("no message has had the field {path:?}")),
            None => None,
        }
    }

    /// Call it after each batch. `other` is the node's own warning, which is shown if there is none about fields.
    pub fn report(&mut self, other: Option<String>, cx: &mut Context) {
        let status = self.warning().or(other).unwrap_or_default();
        if self.status.as_ref() != Some(&status) {
            cx.set_status(Level::Warn, &status);
            self.status = Some(status);
        }
    }
}

/// The keys under which 0.1.0, which grouped by spelling, may have kept the group that this value belongs to.
pub fn former_keys(value: Field) -> Vec<String> {
    if value.is_string() {
        return Vec::new();
    }
    let key = value.group_key();
    let mut spellings = vec![value.json().to_owned()];
    if key.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-') {
        spellings.push(format!("{key}.0"));
    }
    spellings.dedup();
    spellings.retain(|spelling| *spelling != key);
    spellings
}
