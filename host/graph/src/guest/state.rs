//! A guest's keys and values on their way to the commit.
//!
//! A write goes through three layers: the call, which may yet be taken back; the turn; and the graph's pending commit.
//! A key that many calls of a turn change costs the commit's sorted map, and the store's, only once.

use std::sync::Arc;

use nodeyard_store::{Changes, Entries, Result};

use crate::context::{GraphContext, scan_over};
use crate::keys;

/// The sizes of this many keys that were only read are remembered, and only of short ones.
const MAX_READ_KEYS: usize = 1 << 17;
const MAX_READ_KEY_BYTES: usize = 128;

type HashMap<K, V> = std::collections::HashMap<K, V, foldhash::fast::RandomState>;
type Value = Option<Vec<u8>>;

enum Known {
    /// How long its value is, if it has one.
    Read(Option<usize>),
    Written(Value),
}

/// Keys are the guest's own, without the prefix.
pub(super) struct GuestState {
    graph: Arc<GraphContext>,
    prefix: String,
    usage_key: String,
    call: HashMap<String, Value>,
    /// The call's writes from before its last scan, under their whole keys.
    scanned: Changes,
    turn: HashMap<String, Known>,
    has_turn_written: bool,
    /// The size of all its keys and values, if that has been read in this turn.
    usage: Option<u64>,
}

/// What keeping a call's writes has done.
pub(super) struct Kept {
    pub keys: usize,
    /// How much it adds to the commit.
    pub bytes: usize,
}

impl GuestState {
    pub fn new(graph: &Arc<GraphContext>, node: &str) -> Self {
        Self {
            graph: graph.clone(),
            prefix: keys::state(node),
            usage_key: keys::about(node, "usage"),
            call: HashMap::default(),
            scanned: Changes::new(),
            turn: HashMap::default(),
            has_turn_written: false,
            usage: None,
        }
    }

    fn whole(&self, key: &str) -> String {
        [&self.prefix, key].concat()
    }

    pub fn get(&mut self, key: &str) -> Result<Value> {
        let scanned = || (!self.scanned.is_empty()).then(|| self.scanned.get(&self.whole(key))).flatten();
        if let Some(value) = self.call.get(key).or_else(scanned) {
            return Ok(value.clone());
        } else if let Some(Known::Written(value)) = self.turn.get(key) {
            return Ok(value.clone());
        }
        let value = self.graph.get(&self.whole(key))?;
        // A key is often read just before it is written, when its old size is needed.
        if self.turn.len() < MAX_READ_KEYS && key.len() <= MAX_READ_KEY_BYTES {
            self.turn.insert(key.into(), Known::Read(value.as_ref().map(Vec::len)));
        }
        Ok(value)
    }

    pub fn put(&mut self, key: String, value: Value) {
        self.call.insert(key, value);
    }

    pub fn scan(&mut self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries> {
        if self.has_turn_written {
            self.end_turn();
        }
        for (key, value) in std::mem::take(&mut self.call) {
            self.scanned.insert(self.whole(&key), value);
        }
        let prefix = self.whole(prefix);
        let after = after.map(|after| self.whole(after));
        let page = scan_over(Some(&self.scanned), &prefix, after.as_deref(), limit, |after| {
            self.graph.scan(&prefix, after, limit)
        })?;
        Ok(without_prefix(&self.prefix, page))
    }

    pub fn discard_call(&mut self) {
        self.call.clear();
        self.scanned.clear();
    }

    /// Keeps nothing, and gives `None`, if the state would grow past `max_usage`.
    pub fn keep_call(&mut self, max_usage: u64) -> Result<Option<Kept>> {
        for (key, value) in std::mem::take(&mut self.scanned) {
            self.call.entry(key[self.prefix.len()..].into()).or_insert(value);
        }
        let mut kept = Kept { keys: self.call.len(), bytes: 0 };
        if kept.keys == 0 {
            return Ok(Some(kept));
        }
        let before = self.usage()?;
        let mut usage = before;
        for (key, value) in &self.call {
            let size = |length: Option<usize>| length.map_or(0, |length| (key.len() + length) as u64);
            let new_size = size(value.as_ref().map(Vec::len));
            let (old_size, size_in_turn) = match self.turn.get(key) {
                Some(Known::Read(length)) => (size(*length), None),
                Some(Known::Written(old)) => (size(old.as_ref().map(Vec::len)), Some(size(old.as_ref().map(Vec::len)))),
                None => (size(self.graph.get(&self.whole(key))?.as_ref().map(Vec::len)), None),
            };
            usage = (usage + new_size).saturating_sub(old_size);
            let whole_size = (self.prefix.len() as u64 + new_size).max(key.len() as u64);
            kept.bytes += size_in_turn.map_or(whole_size, |earlier| new_size.saturating_sub(earlier)) as usize;
        }
        if usage > max_usage && usage > before {
            self.call.clear();
            return Ok(None);
        }
        self.turn.extend(self.call.drain().map(|(key, value)| (key, Known::Written(value))));
        self.usage = Some(usage);
        self.has_turn_written = true;
        Ok(Some(kept))
    }

    /// Moves what was kept into the graph's pending commit.
    pub fn end_turn(&mut self) {
        let usage = self.usage.take();
        if !std::mem::take(&mut self.has_turn_written) {
            return self.turn.clear();
        }
        let written = self.turn.drain().filter_map(|(key, known)| match known {
            Known::Written(value) => Some(([&self.prefix, key.as_str()].concat(), value)),
            Known::Read(_) => None,
        });
        let mut changes: Changes = written.collect();
        changes.insert(self.usage_key.clone(), usage.map(|usage| usage.to_string().into()));
        let mut pending = self.graph.pending.lock();
        let earlier = pending.space(&self.graph.space);
        // Appending goes through both maps, which a few keys are not worth.
        if changes.len() * 8 < earlier.len() { earlier.extend(changes) } else { earlier.append(&mut changes) }
    }

    pub fn usage(&self) -> Result<u64> {
        self.usage.map_or_else(|| Ok(keys::parsed(self.graph.get(&self.usage_key)?).unwrap_or(0)), Ok)
    }
}

pub(super) fn without_prefix(prefix: &str, mut page: Entries) -> Entries {
    page.iter_mut().for_each(|(key, _)| drop(key.drain(..prefix.len())));
    page
}
