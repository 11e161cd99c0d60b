use std::time::Duration;

use nodeyard_graph::CommitObserver;
use nodeyard_store::{Result, StoreError};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::Histogram;

const COMMIT_BUCKETS: [f64; 9] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5];

/// How the store has served this server since it started.
pub(crate) struct StoreFigures {
    pub(super) commit_seconds: Histogram,
    pub(super) failed_commits: Counter,
    pub(super) losses: Counter,
}

impl Default for StoreFigures {
    fn default() -> Self {
        Self {
            commit_seconds: Histogram::new(COMMIT_BUCKETS),
            failed_commits: Counter::default(),
            losses: Counter::default(),
        }
    }
}

impl StoreFigures {
    pub fn count_loss(&self) {
        self.losses.inc();
    }
}

impl CommitObserver for StoreFigures {
    fn observe(&self, time: Duration, outcome: &Result<()>) {
        self.commit_seconds.observe(time.as_secs_f64());
        if !matches!(outcome, Ok(()) | Err(StoreError::Conflict { .. })) {
            self.failed_commits.inc();
        }
    }
}
