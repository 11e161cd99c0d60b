//! What this server knows of the others on its store, and the way to tell them something. With a local store there
//! are none, and every question has the answer that a lone server would give.
//!
//! The threads that keep this knowledge fresh are in `cluster`.

mod assignment;
mod relay;
mod report;
mod said;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_graph::Signal;
use nodeyard_graph::node::Outgoing;
use nodeyard_store::{Commit, Store};
use parking_lot::Mutex;
use serde_json::Value;

use self::assignment::Assignment;
pub(crate) use self::assignment::Demand;
use self::relay::Relay;
pub(crate) use self::report::WorkerReport;
pub(crate) use self::said::{Heartbeat, Said, WorkerNews};
use crate::keys;
use crate::streams::{self, Audience, Caller, Switchboard};

pub(crate) const BEAT_EVERY: Duration = Duration::from_millis(500);
/// A server that has not been heard for this long has lost its workers.
pub(crate) const LEASE: Duration = Duration::from_secs(5);

struct Peer {
    heard_at: Instant,
    heartbeat: Heartbeat,
}

pub(crate) struct Peers {
    store: Arc<dyn Store>,
    switchboard: Switchboard,
    /// This server's own name.
    pub name: String,
    others: Mutex<BTreeMap<String, Peer>>,
    /// Streams that no server has told of yet, and when that was first noticed.
    unheard_streams: Mutex<HashMap<u64, Instant>>,
    /// When an older server with this one's name was last heard.
    twin_heard_at: Mutex<Option<Instant>>,
    /// Since when this server has been awake and connected. Before that, silence from others means nothing.
    listening_since: Mutex<Option<Instant>>,
    pub assignment: Assignment,
    pub relay: Relay,
    /// This is woken when the next heartbeat should not wait for its time.
    pub beat: Signal,
}

impl Peers {
    pub fn new(store: Arc<dyn Store>, switchboard: Switchboard, name: String) -> Self {
        Self {
            store,
            switchboard,
            name,
            others: Mutex::default(),
            unheard_streams: Mutex::default(),
            twin_heard_at: Mutex::default(),
            listening_since: Mutex::default(),
            assignment: Assignment::default(),
            relay: Relay::default(),
            beat: Signal::default(),
        }
    }

    pub fn is_clustered(&self) -> bool {
        self.store.cluster().is_some()
    }

    /// Says whether it could be sent.
    pub fn say(&self, said: &Said) -> bool {
        self.store.cluster().is_some_and(|cluster| serde_json::to_vec(said).is_ok_and(|bytes| cluster.say(bytes)))
    }

    /// Tells the other servers now, and not at the next beat, that this one's workers or streams have changed.
    pub fn announce_self(&self) {
        self.beat.wake();
    }

    pub fn announce_change(&self) {
        self.say(&Said::Changed);
    }

    /// Gives the same server's heartbeat before this one.
    pub fn remember(&self, heartbeat: Heartbeat) -> Option<Heartbeat> {
        let server = heartbeat.server.clone();
        let before = self.others.lock().insert(server, Peer { heard_at: Instant::now(), heartbeat });
        before.map(|peer| peer.heartbeat)
    }

    /// Gives the server's last heartbeat, if it was known.
    pub fn forget(&self, server: &str) -> Option<Heartbeat> {
        self.others.lock().remove(server).map(|peer| peer.heartbeat)
    }

    /// The servers whose lease has run out.
    pub fn silent_servers(&self) -> Vec<String> {
        let others = self.others.lock();
        others.iter().filter(|(_, peer)| peer.heard_at.elapsed() > LEASE).map(|(name, _)| name.clone()).collect()
    }

    pub fn note_twin(&self) {
        *self.twin_heard_at.lock() = Some(Instant::now());
    }

    /// Names are claimed at start, but a server that was paused or cut off then cannot answer for its own.
    /// Of two with one name the younger keeps silent and runs no workers.
    pub fn is_standing_down(&self) -> bool {
        self.twin_heard_at.lock().is_some_and(|heard| heard.elapsed() < LEASE)
    }

    /// `was_deaf` says that this server may have missed heartbeats since the last call.
    pub fn note_listening(&self, was_deaf: bool) {
        let mut since = self.listening_since.lock();
        if was_deaf || since.is_none() {
            *since = Some(Instant::now());
        }
    }

    fn knows_everyone(&self) -> bool {
        self.listening_since.lock().is_some_and(|since| since.elapsed() > LEASE)
    }

    /// The names of all servers, sorted.
    pub fn servers(&self) -> BTreeSet<String> {
        self.others.lock().keys().cloned().chain([self.name.clone()]).collect()
    }

    /// Chores that one server is enough for are done by the first.
    pub fn is_first_server(&self) -> bool {
        !self.is_clustered() || (self.knows_everyone() && self.servers().first() == Some(&self.name))
    }

    /// This is also true while it is too early to tell.
    pub fn is_other_live_server(&self, server: &str) -> bool {
        self.is_clustered()
            && server != self.name
            && (!self.knows_everyone() || self.others.lock().contains_key(server))
    }

    /// For each other server, the digest of the workers that it wants to run.
    pub fn wanted_digests(&self) -> BTreeMap<String, u32> {
        self.others.lock().iter().map(|(name, peer)| (name.clone(), peer.heartbeat.wanted)).collect()
    }

    /// The workers of the other servers.
    pub fn worker_reports(&self) -> Vec<WorkerReport> {
        let others = self.others.lock();
        others.values().flat_map(|peer| &peer.heartbeat.workers).map(|worker| worker.report.clone()).collect()
    }

    /// The nodes of another server's worker, as of its last heartbeat.
    pub fn worker_nodes(&self, topology: &str, partition: u32) -> Option<Value> {
        let others = self.others.lock();
        let mut workers = others.values().flat_map(|peer| &peer.heartbeat.workers);
        let found = workers.find(|worker| worker.report.topology == topology && worker.report.partition == partition);
        found.map(|worker| worker.nodes.clone())
    }

    /// Those of the wanted workers which are this server's to run.
    pub fn place_workers(&self, demand: Demand) -> BTreeSet<String> {
        if self.is_clustered() { self.assignment.update(demand) } else { demand.wanted }
    }

    /// Makes a commit depend on the worker still being this server's.
    pub fn expect_lease(&self, commit: &mut Commit, worker: &str) {
        if self.is_clustered() {
            commit.expect(keys::PLACEMENT, worker, Some(self.name.clone().into()));
        }
    }

    /// Whether a stream is open on any server.
    pub fn is_stream_open(&self, pid: u64) -> bool {
        let is_there = |peer: &Peer| peer.heartbeat.open.streams.contains(&pid);
        if self.switchboard.is_open(pid) || self.others.lock().values().any(is_there) {
            return true;
        }
        // Its command may have come before word of it did.
        self.is_clustered()
            && self.unheard_streams.lock().entry(pid).or_insert_with(Instant::now).elapsed() < BEAT_EVERY * 4
    }

    pub fn forget_old_streams(&self) {
        self.unheard_streams.lock().retain(|_, since| since.elapsed() < LEASE * 100);
    }

    /// Hands what left a worker's graph to the streams that want it, here and on other servers.
    pub fn deliver(&self, worker: &str, outgoing: Vec<Outgoing>, caller: Option<Caller>) {
        for (audience, item) in streams::address(worker, outgoing, caller) {
            let may_be_elsewhere = match audience {
                Audience::Listener(pid) => self.is_clustered() && !self.switchboard.is_open(pid),
                Audience::Subscribers => {
                    self.others.lock().values().any(|peer| peer.heartbeat.open.subscribed.contains(worker))
                }
            };
            if may_be_elsewhere {
                self.relay.put(worker, audience, item.clone());
            }
            self.switchboard.put(worker, audience, item);
        }
    }
}
