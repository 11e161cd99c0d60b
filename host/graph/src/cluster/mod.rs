//! Being one of several servers on a store. With a local store nothing here runs,
//! and every question has the answer that a lone server would give.
//!
//! Servers tell each other of themselves twice a second. One that has not been
//! heard for [`LEASE`] has lost its workers (`placement`). None of this is needed
//! for safety, which is the commits' conditions; it only decides who does the work.

mod placement;
mod relay;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use nodeyard_message::path;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::placement::Placement;
use self::relay::{Relay, Relayed};
use crate::notices::Notice;
use crate::signal::Signal;
use crate::worker::WorkerReport;
use crate::{Runtime, keys};

const BEAT_EVERY: Duration = Duration::from_millis(500);
const LEASE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
struct Heartbeat {
    server: String,
    /// When it started, in seconds since 1970. It tells two servers of one name apart.
    started_at: f64,
    /// Of the set of workers that it is able and meant to run.
    wanted: u32,
    /// Each with its nodes.
    workers: Vec<(WorkerReport, Value)>,
    /// Its open streams, and the workers whose output they want.
    streams: BTreeSet<u64>,
    subscribed: BTreeSet<String>,
}

#[derive(Serialize, Deserialize)]
enum Said {
    Heartbeat(Heartbeat),
    Leaving(String),
    /// Topologies or plugins have changed in the store.
    Changed,
    Restart(Vec<String>),
    KillRun(String, i32),
    Notice(Notice),
    Relayed(Relayed),
}

#[derive(Default)]
pub(crate) struct Peers {
    /// Each with when it was last heard.
    others: Mutex<BTreeMap<String, (Instant, Heartbeat)>>,
    /// Streams that no server has told of yet, and when that was first noticed.
    unheard_streams: Mutex<HashMap<u64, Instant>>,
    /// When an older server with this one's name was last heard.
    twin_heard: Mutex<Option<Instant>>,
    started_at: OnceLock<f64>,
    placement: Placement,
    relay: Relay,
    beat: Signal,
}

impl Peers {
    fn started_at(&self) -> f64 {
        *self.started_at.get_or_init(nodeyard_message::now)
    }

    /// Names are claimed at start, but a server that was paused or cut off then cannot answer for its own.
    /// Of two with one name the younger keeps silent and runs no workers.
    fn is_standing_down(&self) -> bool {
        self.twin_heard.lock().is_some_and(|heard| heard.elapsed() < LEASE)
    }
}

impl Runtime {
    pub(crate) fn is_clustered(&self) -> bool {
        self.store.cluster().is_some()
    }

    /// Says whether it could be sent.
    fn say(&self, said: &Said) -> bool {
        self.store.cluster().is_some_and(|cluster| serde_json::to_vec(said).is_ok_and(|bytes| cluster.say(bytes)))
    }

    pub(crate) fn join_cluster(self: &Arc<Self>) -> std::io::Result<()> {
        let Some(cluster) = self.store.cluster() else { return Ok(()) };
        let (hearing, telling) = (Arc::downgrade(self), Arc::downgrade(self));
        cluster.listen(Box::new(move |bytes| {
            hearing
                .upgrade()
                .zip(serde_json::from_slice(bytes).ok())
                .into_iter()
                .for_each(|(runtime, said)| runtime.hear(said))
        }));
        self.notices.pass_debug_to(Box::new(move |notice| {
            _ = telling.upgrade().map(|runtime| runtime.say(&Said::Notice(notice.clone())))
        }));
        self.spawn("heartbeat", |runtime| {
            runtime.beat();
            // A pause between beats, so that a thousand streams opening do not make a thousand.
            while runtime.peers.beat.pause(Duration::from_millis(20)) && runtime.peers.beat.rest(BEAT_EVERY) {
                runtime.beat();
            }
        })?;
        self.spawn("placement", |runtime| runtime.peers.placement.run(&runtime))?;
        self.spawn("relay", |runtime| runtime.peers.relay.run(&runtime))
    }

    /// Once its workers have stopped: lets the others take them at once.
    pub(crate) fn leave_cluster(&self) {
        if self.is_clustered() && !self.peers.is_standing_down() {
            self.peers.beat.stop();
            self.say(&Said::Leaving(self.settings.server.clone()));
            self.peers.placement.give_up_all(self);
        }
    }

    fn beat(&self) {
        if self.peers.is_standing_down() {
            return;
        }
        let with_nodes = |report: WorkerReport| {
            let nodes = self.supervisor.own_snapshot(&report.topology, report.partition).unwrap_or_default();
            (report, nodes)
        };
        let (streams, subscribed) = self.switchboard.streams();
        let workers = self.supervisor.own_reports(self).into_iter().map(with_nodes).collect();
        self.say(&Said::Heartbeat(Heartbeat {
            server: self.settings.server.clone(),
            started_at: self.peers.started_at(),
            wanted: self.peers.placement.wanted_digest(),
            workers,
            streams,
            subscribed,
        }));
        let silent: Vec<_> = self
            .peers
            .others
            .lock()
            .iter()
            .filter(|(_, (heard, _))| heard.elapsed() > LEASE)
            .map(|(name, _)| name.clone())
            .collect();
        silent.iter().for_each(|server| self.hear(Said::Leaving(server.clone())));
        self.peers.unheard_streams.lock().retain(|_, since| since.elapsed() < LEASE * 100);
    }

    fn hear(&self, said: Said) {
        match said {
            Said::Heartbeat(twin) if twin.server == self.settings.server => self.hear_twin(&twin),
            Said::Heartbeat(heartbeat) => {
                for (worker, nodes) in &heartbeat.workers {
                    let statuses = nodes
                        .as_object()
                        .into_iter()
                        .flatten()
                        .filter(|_| !self.peers.placement.is_placed(&worker.name()));
                    statuses.for_each(|(node, all)| self.notices.copy_status(&worker.name(), node, &all["status"]));
                }
                let (server, now) = (
                    heartbeat.server.clone(),
                    heartbeat.workers.iter().map(|(worker, _)| worker.name()).collect::<BTreeSet<_>>(),
                );
                let before = self.peers.others.lock().insert(server.clone(), (Instant::now(), heartbeat));
                match before {
                    Some((_, before)) => self.forget_statuses(
                        before.workers.iter().map(|(worker, _)| worker.name()).filter(|name| !now.contains(name)),
                    ),
                    None => {
                        tracing::info!("the server {server} is in the cluster");
                        self.announce_self();
                    }
                }
            }
            Said::Leaving(server) => {
                let Some((_, last)) = self.peers.others.lock().remove(&server) else { return };
                tracing::info!("the server {server} has left the cluster");
                self.forget_statuses(last.workers.iter().map(|(worker, _)| worker.name()));
                self.peers.placement.signal.wake();
            }
            Said::Changed => self.housekeeping.wake(),
            Said::Restart(workers) => self.restart_own(&workers),
            Said::KillRun(id, signal) => self.runs.kill_own(&id, signal),
            Said::Notice(notice) => self.notices.post(notice),
            Said::Relayed(relayed) => relayed.deliver(&self.switchboard),
        }
    }

    fn hear_twin(&self, twin: &Heartbeat) {
        if twin.started_at > self.peers.started_at() {
            return;
        } else if !self.peers.is_standing_down() {
            let name = &twin.server;
            tracing::error!(
                "another server is named {name}, so this one runs no workers; restart it to get a new name"
            );
        }
        *self.peers.twin_heard.lock() = Some(Instant::now());
        self.peers.placement.signal.wake();
    }

    fn forget_statuses(&self, workers: impl Iterator<Item = String>) {
        workers
            .filter(|name| !self.peers.placement.is_placed(name))
            .for_each(|name| self.notices.clear_statuses(&name));
    }

    /// Tells the other servers now, and not at the next beat, that this one's workers or streams have changed.
    pub fn announce_self(&self) {
        self.peers.beat.wake();
    }

    pub(crate) fn announce_change(&self) {
        self.say(&Said::Changed);
    }

    /// The workers of every server.
    pub(crate) fn worker_reports(&self) -> Vec<WorkerReport> {
        let theirs: Vec<_> = self
            .peers
            .others
            .lock()
            .values()
            .flat_map(|(_, other)| other.workers.iter().map(|(worker, _)| worker.clone()))
            .collect();
        let mut reports = [theirs, self.supervisor.own_reports(self)].concat();
        // While a worker changes hands, two servers may tell of it.
        reports.sort_by(|one, other| {
            (&one.topology, one.partition)
                .cmp(&(&other.topology, other.partition))
                .then(other.started_at.total_cmp(&one.started_at))
        });
        reports.dedup_by_key(|report| report.name());
        reports
    }

    /// A worker's nodes as of a moment ago, wherever it runs.
    pub(crate) fn worker_snapshot(&self, topology: &str, partition: u32) -> Option<Value> {
        let is_it = |(worker, _): &&(WorkerReport, Value)| worker.topology == topology && worker.partition == partition;
        let theirs = || {
            self.peers
                .others
                .lock()
                .values()
                .find_map(|(_, other)| other.workers.iter().find(is_it).map(|(_, nodes)| nodes.clone()))
        };
        self.supervisor.own_snapshot(topology, partition).or_else(theirs)
    }

    /// The names of all servers, sorted.
    pub(crate) fn servers(&self) -> BTreeSet<String> {
        self.peers.others.lock().keys().cloned().chain([self.settings.server.clone()]).collect()
    }

    /// Chores that one server is enough for are done by the first.
    pub(crate) fn is_first_server(&self) -> bool {
        !self.is_clustered()
            || (self.peers.placement.knows_everyone() && self.servers().first() == Some(&self.settings.server))
    }

    /// Also true while it is too early to tell.
    pub(crate) fn is_other_live_server(&self, server: &str) -> bool {
        self.is_clustered()
            && server != self.settings.server
            && (!self.peers.placement.knows_everyone() || self.peers.others.lock().contains_key(server))
    }

    pub(crate) fn is_stream_open(&self, pid: u64) -> bool {
        if self.switchboard.is_open(pid)
            || self.peers.others.lock().values().any(|(_, other)| other.streams.contains(&pid))
        {
            return true;
        }
        // Its command may have come before word of it did.
        self.is_clustered()
            && self.peers.unheard_streams.lock().entry(pid).or_insert_with(Instant::now).elapsed() < BEAT_EVERY * 4
    }

    fn restart_own(&self, workers: &[String]) {
        self.supervisor.restart(|topology, partition| {
            workers.iter().any(|name| path::split_partition(name) == Some((topology, partition)))
        });
    }

    pub(crate) fn restart_workers(self: &Arc<Self>, workers: Vec<String>) {
        self.restart_own(&workers);
        self.say(&Said::Restart(workers));
        self.reload_topologies();
    }

    pub(crate) fn kill_run_anywhere(&self, id: &str, signal: i32) {
        self.runs.kill_own(id, signal);
        self.say(&Said::KillRun(id.into(), signal));
    }

    /// Those of the workers that should run which are this server's to run.
    pub(crate) fn place_workers(&self, wanted: BTreeSet<String>, running: BTreeSet<String>) -> BTreeSet<String> {
        if self.is_clustered() { self.peers.placement.update(wanted, running) } else { wanted }
    }

    /// Makes a commit depend on the worker still being this server's.
    pub(crate) fn expect_lease(&self, commit: &mut nodeyard_store::Commit, worker: &str) {
        if self.is_clustered() {
            commit.expect(keys::PLACEMENT, worker, Some(self.settings.server.clone().into()));
        }
    }
}
