//! Which server runs which worker.
//!
//! The store says who owns each. A server changes that only by a conditional
//! commit: it takes workers that have no living owner, and gives some up when
//! another server has clearly fewer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_graph::Facilities;
use nodeyard_store::{Commit, Result, Store};

use crate::keys;
use crate::peers::{BEAT_EVERY, Demand, Peers};
use crate::workers::Supervisor;

/// After this long, a worker that nobody with fewer has taken goes to whoever can run it.
const UNCLAIMED_PATIENCE: Duration = Duration::from_secs(2);

/// The owning server of each worker that has one.
type Owners = BTreeMap<String, String>;

/// How many workers to take, or if negative to give up. `others` are the counts of the servers that could run the same.
fn adjustment(own: usize, others: &[usize], free: usize, is_overdue: bool) -> isize {
    let total = own + others.iter().sum::<usize>() + free;
    let servers = others.len() + 1;
    let fewest = others.iter().copied().min().unwrap_or(own);
    match free {
        0 if own >= fewest + 2 => -(own.saturating_sub(total.div_ceil(servers)).max(1) as isize),
        0 => 0,
        _ if is_overdue => free as isize,
        _ => (total / servers).saturating_sub(own).max(usize::from(own <= fewest)).min(free) as isize,
    }
}

fn owners(store: &dyn Store) -> Result<Owners> {
    let stored = store.scan_all(keys::PLACEMENT, "")?;
    Ok(stored.into_iter().map(|(worker, owner)| (worker, String::from_utf8_lossy(&owner).into())).collect())
}

/// Gives workers to a server, or with `None` to nobody, unless their owner has changed.
fn hand_over<'a>(
    store: &dyn Store,
    owners: &Owners,
    workers: impl Iterator<Item = &'a String>,
    to: Option<&str>,
) -> Result<()> {
    let mut commit = Commit::default();
    for worker in workers {
        commit.expect(keys::PLACEMENT, worker, owners.get(worker).cloned().map(Vec::from));
        commit.space(keys::PLACEMENT).insert(worker.clone(), to.map(Vec::from));
    }
    if commit.is_empty() { Ok(()) } else { store.commit(&commit) }
}

pub(super) fn give_up_all(store: &dyn Store, peers: &Peers) {
    peers.assignment.signal.stop();
    // If any of this fails, the workers are taken when the lease runs out.
    let Ok(owners) = owners(store) else { return };
    let own = owners.iter().filter(|(_, owner)| **owner == peers.name).map(|(worker, _)| worker);
    let _ = hand_over(store, &owners, own, None);
}

pub(super) struct Placement {
    facilities: Arc<Facilities>,
    peers: Arc<Peers>,
    supervisor: Arc<Supervisor>,
    /// Workers that are being stopped, to be given up once they have.
    leaving: BTreeSet<String>,
    /// Since when some worker has had no living owner.
    free_since: Option<Instant>,
}

impl Placement {
    pub fn new(facilities: Arc<Facilities>, peers: Arc<Peers>, supervisor: Arc<Supervisor>) -> Self {
        Self { facilities, peers, supervisor, leaving: BTreeSet::new(), free_since: None }
    }

    /// Runs until the server stops.
    pub fn run(mut self) {
        loop {
            let resting_since = Instant::now();
            if !self.peers.assignment.signal.rest(BEAT_EVERY) || self.facilities.stopping.is_stopped() {
                return;
            }
            let was_paused = resting_since.elapsed() > BEAT_EVERY * 4;
            let is_connected = self.facilities.store.cluster().is_some_and(|cluster| cluster.is_connected());
            self.peers.note_listening(was_paused || !is_connected);
            if self.peers.is_standing_down() {
                self.peers.assignment.place(&BTreeSet::new());
                self.supervisor.pass();
            } else if let Err(error) = self.rebalance() {
                tracing::debug!("placing workers: {error}");
            }
        }
    }

    fn rebalance(&mut self) -> Result<()> {
        let store = &*self.facilities.store;
        let peers = &self.peers;
        let me = &peers.name;
        let owners = owners(store)?;
        let Demand { wanted, running } = peers.assignment.demand();
        let owned_by = |server: &String| -> BTreeSet<String> {
            wanted.iter().filter(|&worker| owners.get(worker) == Some(server)).cloned().collect()
        };
        self.leaving.retain(|worker| owners.get(worker) == Some(me));
        let mut placed = &owned_by(me) - &self.leaving;

        let is_free = |worker: &&String| {
            owners.get(*worker).is_none_or(|owner| owner != me && !peers.is_other_live_server(owner))
        };
        let mut free: Vec<_> = wanted.iter().filter(is_free).collect();
        // In no order, so that servers which choose at the same moment mostly choose differently.
        fastrand::shuffle(&mut free);
        self.free_since = (!free.is_empty()).then(|| self.free_since.unwrap_or_else(Instant::now));
        let is_overdue = self.free_since.is_some_and(|since| since.elapsed() > UNCLAIMED_PATIENCE);

        // A server that wants other workers may only be a moment behind, so it is left its share, but given nothing.
        let own_digest = peers.assignment.wanted_digest();
        let mut others = peers.wanted_digests();
        others.retain(|_, digest| *digest == own_digest || !free.is_empty());
        let counts: Vec<usize> = others.keys().map(|server| owned_by(server).len()).collect();

        let change = adjustment(placed.len(), &counts, free.len(), is_overdue);
        if change < 0 && self.leaving.is_empty() {
            self.leaving.extend((0..-change).filter_map(|_| placed.pop_last()));
        }
        let taken = &free[..change.max(0) as usize];
        let claimed = hand_over(store, &owners, taken.iter().copied(), Some(me));
        if claimed.is_ok() {
            placed.extend(taken.iter().map(|&worker| worker.clone()));
        }
        if peers.assignment.place(&placed) {
            self.supervisor.pass();
            peers.announce_self();
        }

        let is_done_with = |&(worker, owner): &(&String, &String)| match owner == me {
            true => !placed.contains(worker) && !running.contains(worker),
            false => !wanted.contains(worker) && !peers.is_other_live_server(owner),
        };
        let released = owners.iter().filter(is_done_with).map(|(worker, _)| worker);
        claimed.and(hand_over(store, &owners, released, None))
    }
}

#[cfg(test)]
mod tests {
    use super::adjustment;

    #[test]
    fn any_start_settles_with_counts_within_one_of_each_other() {
        let mut chance = fastrand::Rng::with_seed(9);
        for _ in 0..500 {
            let mut counts: Vec<usize> =
                (0..chance.usize(1..6)).map(|_| chance.usize(..3) * chance.usize(..8)).collect();
            let mut free = chance.usize(..10);
            for _ in 0..400 {
                let own = counts.swap_remove(chance.usize(..counts.len()));
                let change = adjustment(own, &counts, free, false);
                free = free.checked_add_signed(-change).unwrap();
                counts.push(own.checked_add_signed(change).unwrap());
            }
            assert!(free == 0 && counts.iter().max().unwrap() - counts.iter().min().unwrap() <= 1, "{counts:?} {free}");
        }
    }
}
