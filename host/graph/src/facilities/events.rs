//! Runtime and plugin events. They are records of an internal log, which makes
//! them resumable, and lets a plugin's commit with the call that published them.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use nodeyard_message::{Batch, Packed, json, kind};
use nodeyard_store::{Commit, LogConfig, Position, Result, Store};
use parking_lot::Mutex;
use serde_json::Value;

use crate::signal::Signal;

pub const LOG: &str = "runtime.events";
const CONFIG: LogConfig = LogConfig { segment_size: 4 << 20, num_segments: 8, max_lifespan: 0, ..LogConfig::DEFAULT };
const OFFSET_BITS: u32 = 24;
/// While the store refuses writes, later events are dropped.
const MAX_WAITING: usize = 10_000;

/// An event's id is the position just after it, as one number.
pub fn id_of(after: Position) -> u64 {
    after.seg << OFFSET_BITS | after.off
}

pub fn position_after(id: u64) -> Position {
    Position { seg: id >> OFFSET_BITS, off: id & ((1 << OFFSET_BITS) - 1) }
}

/// Adds one event to a batch. `data` is JSON on one line.
pub(crate) fn write(batch: &mut Batch, source: &str, kind: &str, tags: &[String], data: &str) {
    let time = humantime::format_rfc3339_millis(SystemTime::now());
    let source = json::quote(source);
    let name = json::quote(kind);
    let tags = Value::from(tags);
    let value = format!(r#"{{"time":"{time}","source":{source},"type":{name},"tags":{tags},"data":{data}}}"#);
    batch.push(Packed::new(kind::STRUCT, &nodeyard_message::now().to_string(), &value));
}

pub(crate) fn append(store: &dyn Store, commit: &mut Commit, events: Batch) -> Result<()> {
    if !events.is_empty() {
        store.ensure_log(LOG, CONFIG)?;
        commit.append(LOG, 0, events);
    }
    Ok(())
}

/// The runtime's own events, which a thread commits so that nobody waits for them.
pub struct Events {
    store: Arc<dyn Store>,
    waiting: Mutex<Batch>,
    /// This is held while committing, to keep the order.
    writing: Mutex<()>,
    signal: Signal,
}

impl Events {
    pub(super) fn new(store: Arc<dyn Store>) -> Self {
        Self { store, waiting: Mutex::default(), writing: Mutex::default(), signal: Signal::default() }
    }

    /// The members of `data` that name a plugin, topology, worker, log or run become its tags.
    pub fn publish(&self, kind: &str, data: Value) {
        let tag = |name: &&str| Some(format!("{name}:{}", data[name].as_str()?));
        let tags: Vec<_> = ["plugin", "topology", "worker", "log", "run"].iter().filter_map(tag).collect();
        let mut waiting = self.waiting.lock();
        if waiting.len() < MAX_WAITING {
            write(&mut waiting, "runtime", kind, &tags, &data.to_string());
        }
        self.signal.wake();
    }

    /// Commits events as they are published, until [`stop`](Self::stop).
    pub fn keep_committing(&self) {
        while !self.signal.is_stopped() {
            match self.flush() {
                Ok(()) => self.signal.wait(None),
                Err(_) => _ = self.signal.pause(Duration::from_secs(1)),
            }
        }
    }

    fn flush(&self) -> Result<()> {
        let _alone = self.writing.lock();
        let events = self.waiting.lock().clone();
        let count = events.len();
        if count > 0 {
            let mut commit = Commit::default();
            append(&*self.store, &mut commit, events)?;
            self.store.commit(&commit)?;
            let mut waiting = self.waiting.lock();
            *waiting = waiting.iter().skip(count).collect();
        }
        Ok(())
    }

    /// Commits what is still waiting.
    pub fn stop(&self) {
        self.signal.stop();
        let _ = self.flush();
    }
}
