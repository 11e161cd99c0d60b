use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use nodeyard_graph::Dmesg;
use nodeyard_graph::node::Reader;
use parking_lot::Mutex;
use serde_json::Value;

/// What outlasts a worker's restarts.
#[derive(Default)]
pub(super) struct WorkerHistory {
    pub dmesg: Arc<Dmesg>,
    pub messages: AtomicU64,
    pub dead_letters: AtomicU64,
    /// What its sources have yet to read, of inputs that are not logs.
    pub unread_bytes: AtomicU64,
    /// How much to read at once, as learnt so far; 0 before anything is.
    pub read_bytes: AtomicUsize,
    pub snapshot: Mutex<Snapshot>,
    pub error: Mutex<Option<String>>,
}

/// A worker's graph as it was a moment ago.
#[derive(Default)]
pub(super) struct Snapshot {
    pub readers: Vec<Reader>,
    pub nodes: Value,
    /// Each is a node and a path. The next run takes them over, so that a deploy leaves no gap in them.
    pub taps: Vec<(String, String)>,
}
