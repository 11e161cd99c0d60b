//! Being one of several servers on a store. With a local store nothing here runs.
//!
//! Servers tell each other of themselves twice a second. One that has not been heard for a while has lost its workers
//! (`placement`). None of this is needed for safety, which is the commits' conditions; it only decides who does the work.

mod placement;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_graph::{Facilities, Signal};

use self::placement::Placement;
use crate::peers::{BEAT_EVERY, Heartbeat, Peers, Said, WorkerNews, WorkerReport};
use crate::runs::Runs;
use crate::streams::Switchboard;
use crate::threads;
use crate::workers::Supervisor;

/// A thousand streams that open at once must not make a thousand heartbeats.
const LEAST_TIME_BETWEEN_BEATS: Duration = Duration::from_millis(20);
const RELAY_RETRY: Duration = Duration::from_millis(50);

pub(crate) struct Membership {
    pub facilities: Arc<Facilities>,
    pub peers: Arc<Peers>,
    pub supervisor: Arc<Supervisor>,
    pub runs: Arc<Runs>,
    pub switchboard: Switchboard,
    pub housekeeping: Arc<Signal>,
    /// When this server started, in seconds since 1970.
    pub started_at: f64,
}

impl Membership {
    pub fn join(self: &Arc<Self>) -> std::io::Result<()> {
        let Some(cluster) = self.facilities.store.cluster() else { return Ok(()) };
        // The store and the notices keep these callbacks, which must not keep them alive in turn.
        let hearing = Arc::downgrade(self);
        cluster.listen(Box::new(move |bytes| {
            if let Some(membership) = hearing.upgrade()
                && let Ok(said) = serde_json::from_slice(bytes)
            {
                membership.hear(said);
            }
        }));
        let telling = Arc::downgrade(&self.peers);
        self.facilities.notices.pass_debug_to(Box::new(move |notice| {
            if let Some(peers) = telling.upgrade() {
                peers.say(&Said::Notice(notice.clone()));
            }
        }));

        let beating = self.clone();
        threads::spawn("heartbeat", move || beating.keep_beating())?;
        let placement = Placement::new(self.facilities.clone(), self.peers.clone(), self.supervisor.clone());
        threads::spawn("placement", move || placement.run())?;
        let relaying = self.clone();
        threads::spawn("relay", move || relaying.keep_relaying())
    }

    /// Lets the others take this server's workers at once. They must have stopped.
    pub fn leave(&self) {
        if self.peers.is_clustered() && !self.peers.is_standing_down() {
            self.peers.beat.stop();
            self.peers.say(&Said::Leaving { server: self.peers.name.clone() });
            placement::give_up_all(&*self.facilities.store, &self.peers);
        }
    }

    fn keep_beating(&self) {
        self.beat();
        while self.peers.beat.pause(LEAST_TIME_BETWEEN_BEATS) && self.peers.beat.rest(BEAT_EVERY) {
            self.beat();
        }
    }

    fn keep_relaying(&self) {
        loop {
            let said = Said::Relayed(self.peers.relay.next());
            while !self.peers.say(&said) && self.facilities.stopping.pause(RELAY_RETRY) {}
        }
    }

    fn beat(&self) {
        if self.peers.is_standing_down() {
            return;
        }
        let with_nodes = |report: WorkerReport| {
            let nodes = self.supervisor.nodes(&report.topology, report.partition).unwrap_or_default();
            WorkerNews { read_until: self.facilities.upstream.read_until(&report.name()), report, nodes }
        };
        self.peers.say(&Said::Heartbeat(Heartbeat {
            server: self.peers.name.clone(),
            started_at: self.started_at,
            open: self.switchboard.open_streams(),
            workers: self.supervisor.reports().into_iter().map(with_nodes).collect(),
            wanted: self.peers.assignment.wanted_digest(),
        }));
        for server in self.peers.silent_servers() {
            self.see_off(&server);
        }
        self.peers.forget_old_streams();
    }

    fn hear(&self, said: Said) {
        match said {
            Said::Heartbeat(twin) if twin.server == self.peers.name => self.hear_twin(&twin),
            Said::Heartbeat(heartbeat) => self.hear_heartbeat(heartbeat),
            Said::Leaving { server } => self.see_off(&server),
            Said::Changed => self.housekeeping.wake(),
            Said::Restart { workers } => self.supervisor.restart(&workers),
            Said::KillRun { id, signal } => self.runs.kill_own(&id, signal),
            Said::Notice(notice) => self.facilities.notices.post(notice),
            Said::Relayed(relayed) => relayed.deliver(&self.switchboard),
        }
    }

    fn hear_heartbeat(&self, heartbeat: Heartbeat) {
        for WorkerNews { report, nodes, read_until } in &heartbeat.workers {
            let worker = report.name();
            if self.peers.assignment.is_placed(&worker) {
                continue;
            }
            self.facilities.upstream.note_read_until(&worker, *read_until);
            for (node, known) in nodes.as_object().into_iter().flatten() {
                self.facilities.notices.copy_status(&worker, node, &known["status"]);
            }
        }
        let server = heartbeat.server.clone();
        let workers: BTreeSet<String> = heartbeat.worker_names().collect();
        match self.peers.remember(heartbeat) {
            Some(before) => self.forget_statuses(before.worker_names().filter(|name| !workers.contains(name))),
            None => {
                tracing::info!("the server {server} is in the cluster");
                self.peers.announce_self();
            }
        }
    }

    fn hear_twin(&self, twin: &Heartbeat) {
        if twin.started_at > self.started_at {
            return;
        }
        if !self.peers.is_standing_down() {
            let name = &twin.server;
            tracing::error!(
                "another server is named {name}, so this one runs no workers; restart it to get a new name"
            );
        }
        self.peers.note_twin();
        self.peers.assignment.signal.wake();
    }

    fn see_off(&self, server: &str) {
        let Some(last) = self.peers.forget(server) else { return };
        tracing::info!("the server {server} has left the cluster");
        self.forget_statuses(last.worker_names());
        self.peers.assignment.signal.wake();
    }

    fn forget_statuses(&self, workers: impl Iterator<Item = String>) {
        for worker in workers.filter(|worker| !self.peers.assignment.is_placed(worker)) {
            self.facilities.notices.clear_statuses(&worker);
        }
    }
}
