//! What servers say to each other.

use nodeyard_graph::notices::Notice;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::relay::Relayed;
use super::report::WorkerReport;
use crate::streams::OpenStreams;

#[derive(Serialize, Deserialize)]
pub(crate) enum Said {
    Heartbeat(Heartbeat),
    Leaving {
        server: String,
    },
    /// Topologies, plugins or a log's settings have changed in the store.
    Changed,
    Restart {
        workers: Vec<String>,
    },
    KillRun {
        id: String,
        signal: i32,
    },
    Notice(Notice),
    Relayed(Relayed),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Heartbeat {
    pub server: String,
    /// When the server started, in seconds since 1970. It tells two servers of one name apart.
    pub started_at: f64,
    /// A digest of the set of workers that it is able and meant to run.
    pub wanted: u32,
    pub workers: Vec<WorkerNews>,
    pub open: OpenStreams,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct WorkerNews {
    pub report: WorkerReport,
    /// All that is known of each of its nodes, by name.
    pub nodes: Value,
    /// It has committed all that its files held at this time.
    pub read_until: f64,
}

impl Heartbeat {
    pub fn worker_names(&self) -> impl Iterator<Item = String> {
        self.workers.iter().map(|worker| worker.report.name())
    }
}
