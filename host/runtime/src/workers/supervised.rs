//! One worker as the supervisor sees it, alive or dead.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nodeyard_graph::node::Halt;
use nodeyard_graph::{Catalog, Plan};
use nodeyard_message::now;
use nodeyard_store::StoreError;
use parking_lot::Mutex;

use super::history::WorkerHistory;
use super::worker::WorkerControl;
use crate::keys;
use crate::peers::WorkerReport;

const MAX_BACKOFF: Duration = Duration::from_secs(15);
/// A store that is away is not the worker's fault, and work should resume as soon as it is back.
const MAX_BACKOFF_FOR_STORE: Duration = Duration::from_millis(500);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WorkerId {
    pub topology: String,
    pub partition: u32,
}

impl WorkerId {
    pub fn new(topology: &str, partition: u32) -> Self {
        Self { topology: topology.into(), partition }
    }

    pub fn name(&self) -> String {
        keys::worker_name(&self.topology, self.partition)
    }
}

/// What a worker is to run.
#[derive(Clone)]
pub(super) struct Job {
    pub plan: Arc<Plan>,
    pub catalog: Arc<Catalog>,
}

pub(super) struct Supervised {
    /// What it runs, or last ran.
    pub job: Job,
    pub history: Arc<WorkerHistory>,
    /// There is none while the worker is dead.
    pub control: Option<Arc<WorkerControl>>,
    pub next_try: Instant,
    /// Deaths in a row, with no data committed between.
    pub failures: u32,
    started_at: f64,
    died_at: f64,
    restarts: u64,
    messages_at_start: u64,
}

impl Supervised {
    /// A worker that is about to start, with the history of the one `before` it.
    pub fn starting(job: Job, before: Option<Self>) -> Self {
        let restarts = before.as_ref().map_or(0, |before| before.restarts + 1);
        let failures = before.as_ref().map_or(0, |before| before.failures);
        let history = before.map(|before| before.history).unwrap_or_default();
        if failures == 0 {
            *history.error.lock() = None;
        }
        let control = WorkerControl { catalog: Mutex::new(Some(job.catalog.clone())), ..WorkerControl::default() };
        Self {
            job,
            messages_at_start: history.messages.load(Relaxed),
            history,
            control: Some(Arc::new(control)),
            next_try: Instant::now(),
            failures,
            started_at: now(),
            died_at: 0.0,
            restarts,
        }
    }

    pub fn is_running(&self) -> bool {
        self.control.is_some()
    }

    pub fn heartbeat_at(&self) -> f64 {
        match self.control.as_ref().map(|control| control.heartbeat.load(Relaxed)) {
            None => self.died_at,
            // It is waiting for work, which is as alive as a worker gets.
            Some(0) => now(),
            Some(microseconds) => microseconds as f64 / 1e6,
        }
    }

    pub fn is_stale(&self) -> bool {
        let plan = &self.job.plan;
        let call_time = |name| Some(plan.catalog.plugins.get(name)?.compiled()?.config.limits.call_time);
        let longest_call = plan.plugins.iter().filter_map(call_time).max().unwrap_or_default();
        // A guest call has a limit of its own, and must be given the time to reach it.
        let allowed = plan.stale_timeout.max(longest_call.saturating_mul(3));
        !self.is_running() || now() - self.heartbeat_at() > allowed.as_secs_f64()
    }

    /// Whether it is stopping, starting, or taking in new plugins.
    pub fn is_changing(&self) -> bool {
        self.control.as_ref().is_some_and(|control| {
            control.signal.is_stopped() || !control.is_built.load(Relaxed) || control.catalog.lock().is_some()
        })
    }

    pub fn note_death(&mut self, halt: &Halt) {
        self.control = None;
        self.died_at = now();
        let is_failure = !matches!(halt, Halt::Stopped | Halt::TooMuch);
        if !is_failure || self.history.messages.load(Relaxed) > self.messages_at_start {
            self.failures = 0;
        }
        if is_failure {
            self.failures += 1;
            *self.history.error.lock() = Some(halt.to_string());
        }
        let backoff =
            self.failures.checked_sub(2).map_or(Duration::ZERO, |doublings| Duration::from_secs(1 << doublings.min(8)));
        let longest = match halt {
            Halt::Store(StoreError::Unavailable(_) | StoreError::Uncertain(_) | StoreError::Rebuilt) => {
                MAX_BACKOFF_FOR_STORE
            }
            _ => MAX_BACKOFF,
        };
        self.next_try = Instant::now() + backoff.min(longest);
    }

    pub fn report(&self, id: &WorkerId, server: &str) -> WorkerReport {
        let readers = match &self.control {
            Some(control) if control.is_built.load(Relaxed) => self.history.snapshot.lock().readers.clone(),
            _ => self.job.plan.readers[id.partition as usize].clone(),
        };
        WorkerReport {
            topology: id.topology.clone(),
            partition: id.partition,
            server: server.into(),
            is_running: self.is_running(),
            is_stale: self.is_stale(),
            restart_pending: self.control.as_ref().is_none_or(|control| control.signal.is_stopped()),
            started_at: self.started_at,
            heartbeat_at: self.heartbeat_at(),
            restarts: self.restarts,
            error: self.history.error.lock().clone(),
            messages: self.history.messages.load(Relaxed),
            dead_letters: self.history.dead_letters.load(Relaxed),
            unread_bytes: self.history.unread_bytes.load(Relaxed),
            readers,
        }
    }
}
