//! Everything that runs on one server, and starting and stopping it.

use std::sync::Arc;
use std::time::Instant;

use nodeyard_message::{Limits, path};
use nodeyard_sandbox::{Sandbox, SandboxOptions};
use nodeyard_store::{BackupContents, Commit, Store, StoreError};
use serde_json::{Value, json};

use crate::cluster::Peers;
use crate::env::Dmesg;
use crate::events::Events;
use crate::guest::Mounts;
use crate::housekeeping::keep_house;
use crate::metrics::Metrics;
use crate::notices::Notices;
use crate::plugins::{Embedded, Plugins};
use crate::runs::Runs;
use crate::services::DeadLetterCount;
use crate::signal::Signal;
use crate::switchboard::{Slots, Switchboard};
use crate::topology::{Topologies, Topology};
use crate::worker::Supervisor;
use crate::{CommandError, DOCUMENT_FOLDERS, Settings, keys};

pub struct Runtime {
    pub store: Arc<dyn Store>,
    pub settings: Settings,
    pub switchboard: Switchboard,
    pub slots: Slots,
    pub notices: Notices,
    pub(crate) plugins: Plugins,
    pub(crate) mounts: Mounts,
    pub(crate) topologies: Topologies,
    pub(crate) supervisor: Supervisor,
    pub(crate) peers: Peers,
    pub(crate) events: Events,
    pub(crate) runs: Runs,
    pub(crate) metrics: Metrics,
    pub(crate) dead_letter_count: DeadLetterCount,
    /// Of everything that is not a worker.
    pub(crate) dmesg: Arc<Dmesg>,
    pub(crate) stopping: Arc<Signal>,
    pub(crate) housekeeping: Signal,
    pub(crate) began: Instant,
}

impl Runtime {
    /// Loads the embedded plugins. Nothing runs until [`start`](Self::start).
    pub fn new(store: Arc<dyn Store>, settings: Settings, embedded: Vec<Embedded>) -> Result<Arc<Self>, String> {
        // Room for the FROM and ID that a message of the largest size gains on its way to a guest.
        let messages =
            Limits { message_bytes: settings.messages.message_bytes + 2 * path::MAX_FROM_BYTES, ..settings.messages };
        let sandbox = Sandbox::new(SandboxOptions {
            cache: settings.cache.clone(),
            messages,
            little_address_space: settings.little_address_space,
        })?;
        let runtime = Arc::new(Self {
            plugins: Plugins::new(sandbox, embedded, &settings, store.cluster().is_some()),
            store,
            slots: Slots::new(settings.max_streams),
            settings,
            switchboard: Switchboard::default(),
            notices: Notices::new(),
            mounts: Mounts::default(),
            topologies: Topologies::default(),
            supervisor: Supervisor::default(),
            peers: Peers::default(),
            events: Events::default(),
            runs: Runs::default(),
            metrics: Metrics::default(),
            dead_letter_count: DeadLetterCount::default(),
            dmesg: Arc::default(),
            stopping: Arc::default(),
            housekeeping: Signal::default(),
            began: Instant::now(),
        });
        runtime.plugins.load_embedded(&runtime);
        Ok(runtime)
    }

    /// Loads the plugins folder and the topologies, and starts their workers.
    pub fn start(self: &Arc<Self>) -> Result<(), String> {
        let no_thread = |error| format!("cannot start a thread; raise `ulimit -v` or `ulimit -u`: {error}");
        self.events.publish("runtime.started", json!({"server": self.settings.server}));
        self.events.start(self).and_then(|()| self.plugins.start(self)).map_err(no_thread)?;
        if !self.is_clustered() {
            // On a full disk they stay, which is no reason not to start.
            let _ = self.topologies.forget_spawns(self, "");
        }
        self.topologies.reload(self).map_err(|error| error.to_string())?;
        self.join_cluster().map_err(no_thread)?;
        self.supervisor
            .start(self)
            .and_then(|()| self.spawn("housekeeping", |runtime| keep_house(&runtime)))
            .map_err(no_thread)
    }

    /// Asks workers and runs to stop. Requests that are under way can still commit.
    pub fn begin_stopping(self: &Arc<Self>) {
        self.stopping.stop();
        self.housekeeping.stop();
        self.runs.kill_all();
        self.supervisor.pass(self);
    }

    /// Waits for workers until the deadline, and closes the store. A turn that is not committed by then is redone at the next start.
    pub fn stop(self: &Arc<Self>, deadline: Instant) -> Result<(), StoreError> {
        self.begin_stopping();
        self.supervisor.stop(self, deadline);
        self.runs.wait_for_all(deadline);
        self.leave_cluster();
        self.events.publish("runtime.stopped", json!({"server": self.settings.server}));
        self.events.stop(&*self.store);
        self.store.close()
    }

    pub(crate) fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(Arc<Self>) + Send + 'static,
    ) -> std::io::Result<()> {
        let runtime = self.clone();
        std::thread::Builder::new().name(name.into()).spawn(move || work(runtime)).map(drop)
    }

    pub(crate) fn commit(&self, commit: &Commit) -> Result<(), StoreError> {
        let (began, result) = (Instant::now(), self.store.commit(commit));
        self.metrics.count_commit(began.elapsed(), !matches!(result, Ok(()) | Err(StoreError::Conflict { .. })));
        result
    }

    /// Takes in changed plugins and topologies now, and waits a little for the workers to follow.
    pub(crate) fn reload_topologies(self: &Arc<Self>) {
        if let Err(error) = self.topologies.reload(self) {
            tracing::warn!("cannot load the topologies: {error}");
        }
        self.supervisor.settle();
    }

    /// How many workers a topology has; `None` if there is no such topology, or it cannot run.
    pub fn partitions_of(&self, topology: &str) -> Option<u32> {
        Some(self.topologies.all().get(topology)?.plan.as_ref()?.partitions)
    }

    pub fn has_worker(&self, topology: &str, partition: u32) -> bool {
        self.partitions_of(topology).is_some_and(|partitions| partition < partitions)
    }

    /// Whether the worker is meant to run, or has run and may return.
    pub fn worker_is_known(&self, topology: &str, partition: u32) -> Result<bool, StoreError> {
        let is_wanted = |found: &Topology| found.is_active() || found.spawned.contains(&partition);
        Ok(self.has_worker(topology, partition)
            && (self.topologies.all().get(topology).is_some_and(is_wanted)
                || self.store.has_keys(&keys::worker(topology, partition))?))
    }

    /// Writes an archive of the store and the plugins, as of one commit.
    pub fn back_up(&self, out: &mut dyn std::io::Write) -> Result<(), StoreError> {
        self.store.back_up(&BackupContents { documents: &DOCUMENT_FOLDERS, plugins: &self.settings.plugins }, out)
    }

    pub fn has_class(&self, name: &str) -> bool {
        self.plugins.catalog().class(name).is_some()
    }

    /// Starts a worker unless it is running.
    pub fn spawn_worker(self: &Arc<Self>, topology: &str, partition: u32) -> Result<(), StoreError> {
        self.topologies.spawn(self, topology, partition)?;
        self.supervisor.hurry(topology, partition);
        self.supervisor.pass(self);
        self.supervisor.settle();
        Ok(())
    }

    /// One pass of the supervisor, and what it found.
    pub fn supervise(self: &Arc<Self>) -> Result<Value, CommandError> {
        let spawned = self.supervisor.pass(self);
        self.topologies.reload(self)?;
        let workers = self.worker_reports();
        Ok(
            json!({"status": "ok", "spawned": spawned, "workers": workers.len(), "stale": workers.iter().filter(|worker| worker.is_stale).count()}),
        )
    }
}
