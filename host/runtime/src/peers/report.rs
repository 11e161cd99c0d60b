//! What a server tells operators and other servers about one of its workers.

use nodeyard_graph::held::Summary;
use nodeyard_graph::node::{Progress, Reader};
use nodeyard_store::{Result, Store};
use serde::{Deserialize, Serialize};

use crate::keys;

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
    /// What it has yet to read of files.
    #[serde(default)]
    pub unread_bytes: u64,
    pub readers: Vec<Reader>,
}

impl WorkerReport {
    pub fn name(&self) -> String {
        keys::worker_name(&self.topology, self.partition)
    }

    pub fn status(&self) -> &'static str {
        if self.is_running { "running" } else { "dead" }
    }

    /// What it has yet to read, and what its nodes still hold. `progress` is that of its readers.
    pub fn bytes_behind(&self, progress: &[Progress], store: &dyn Store) -> Result<u64> {
        let in_logs: u64 = progress.iter().map(|reader| reader.bytes_behind).sum();
        Ok(in_logs + self.unread_bytes + Summary::read(store, &self.topology, self.partition)?.bytes())
    }

    /// How far each of its readers has come.
    pub fn progress(&self, store: &dyn Store) -> Result<Vec<Progress>> {
        self.readers.iter().map(|reader| reader.progress(store, &self.topology)).collect()
    }
}
