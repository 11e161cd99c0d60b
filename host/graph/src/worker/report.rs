//! What is known about a worker from outside its thread.

use nodeyard_store::{Position, Result, Segment, Start, Store, lag};
use serde::{Deserialize, Serialize};

use crate::keys;
use crate::node::Reader;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct WorkerReport {
    pub topology: String,
    pub partition: u32,
    pub server: String,
    pub is_running: bool,
    pub is_stale: bool,
    pub restart_pending: bool,
    pub started_at: f64,
    pub heartbeat_at: f64,
    pub restarts: u64,
    /// Why it last died, until it runs well again.
    pub error: Option<String>,
    /// Messages read and committed, and dead letters made, since the server started.
    pub messages: u64,
    pub dead_letters: u64,
    pub readers: Vec<Reader>,
}

/// How far a reader has come.
#[derive(Default)]
pub(crate) struct Progress {
    pub position: Position,
    pub segments: Vec<Segment>,
    pub bytes_behind: u64,
}

impl Progress {
    pub fn of(store: &dyn Store, topology: &str, reader: &Reader) -> Result<Self> {
        let space = keys::cursors(topology, reader.partition);
        let start = keys::parsed(store.get(&space, &reader.cursor)?).map_or(Start::Oldest, Start::At);
        let (position, segments) =
            (store.locate(&reader.log, reader.partition, start)?, store.segments(&reader.log, reader.partition)?);
        Ok(Self { position, bytes_behind: lag(&segments, position).0, segments })
    }
}

impl WorkerReport {
    pub fn name(&self) -> String {
        keys::worker_name(&self.topology, self.partition)
    }

    pub fn status(&self) -> &'static str {
        if self.is_running { "running" } else { "dead" }
    }

    /// For each of its readers.
    pub fn progress(&self, store: &dyn Store) -> Result<Vec<Progress>> {
        self.readers.iter().map(|reader| Progress::of(store, &self.topology, reader)).collect()
    }
}
