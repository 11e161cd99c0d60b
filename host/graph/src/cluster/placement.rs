//! Which server runs which worker.
//!
//! The store says who owns each. A server changes that only by a conditional
//! commit: it takes workers that have no living owner, and gives some up when
//! another server has clearly fewer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_store::{Commit, Result};
use parking_lot::Mutex;

use super::{BEAT_EVERY, LEASE};
use crate::signal::Signal;
use crate::{Runtime, keys};

/// After this long, a worker that nobody with fewer has taken goes to whoever can run it.
const UNCLAIMED_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
struct Seen {
    /// From the supervisor: the workers that should run anywhere, and those that do here.
    wanted: BTreeSet<String>,
    running: BTreeSet<String>,
    /// For the supervisor.
    placed: BTreeSet<String>,
    /// Since when this server has been awake and connected. Before that, silence from others means nothing.
    listening_since: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Placement {
    seen: Mutex<Seen>,
    pub signal: Signal,
}

/// How many workers to take, or if negative to give up. `others` are the counts of the servers that could run the same.
fn adjustment(own: usize, others: &[usize], free: usize, is_overdue: bool) -> isize {
    let (total, servers) = (own + others.iter().sum::<usize>() + free, others.len() + 1);
    let fewest = others.iter().copied().min().unwrap_or(own);
    match free {
        0 if own >= fewest + 2 => -(own.saturating_sub(total.div_ceil(servers)).max(1) as isize),
        0 => 0,
        _ if is_overdue => free as isize,
        _ => (total / servers).saturating_sub(own).max(usize::from(own <= fewest)).min(free) as isize,
    }
}

fn owners(runtime: &Runtime) -> Result<BTreeMap<String, String>> {
    let pages = keys::pages(&*runtime.store, keys::PLACEMENT, "").collect::<Result<Vec<_>>>()?;
    Ok(pages.into_iter().flatten().map(|(worker, owner)| (worker, String::from_utf8_lossy(&owner).into())).collect())
}

/// Gives workers to this server, or to nobody, unless their owner has changed.
fn hand_over<'a>(
    runtime: &Runtime,
    owners: &BTreeMap<String, String>,
    workers: impl Iterator<Item = &'a String>,
    take: bool,
) -> Result<()> {
    let mut commit = Commit::default();
    for worker in workers {
        commit.expect(keys::PLACEMENT, worker, owners.get(worker).cloned().map(Vec::from));
        commit.space(keys::PLACEMENT).insert(worker.clone(), take.then(|| runtime.settings.server.clone().into()));
    }
    if commit.is_empty() { Ok(()) } else { runtime.store.commit(&commit) }
}

impl Placement {
    pub fn update(&self, wanted: BTreeSet<String>, running: BTreeSet<String>) -> BTreeSet<String> {
        let mut seen = self.seen.lock();
        if (&seen.wanted, &seen.running) != (&wanted, &running) {
            (seen.wanted, seen.running) = (wanted, running);
            self.signal.wake();
        }
        seen.placed.clone()
    }

    pub fn is_placed(&self, worker: &str) -> bool {
        self.seen.lock().placed.contains(worker)
    }

    pub fn wanted_digest(&self) -> u32 {
        crc32fast::hash(self.seen.lock().wanted.iter().flat_map(|worker| [worker, " "]).collect::<String>().as_bytes())
    }

    pub fn knows_everyone(&self) -> bool {
        self.seen.lock().listening_since.is_some_and(|since| since.elapsed() > LEASE)
    }

    pub fn run(&self, runtime: &Arc<Runtime>) {
        let (mut leaving, mut free_since) = (BTreeSet::new(), None);
        loop {
            let resting_since = Instant::now();
            if !self.signal.rest(BEAT_EVERY) || runtime.stopping.is_stopped() {
                return;
            }
            let was_deaf = resting_since.elapsed() > BEAT_EVERY * 4
                || !runtime.store.cluster().is_some_and(|cluster| cluster.is_connected());
            let mut seen = self.seen.lock();
            seen.listening_since = Some(seen.listening_since.filter(|_| !was_deaf).unwrap_or_else(Instant::now));
            drop(seen);
            if let Err(error) = self.rebalance(runtime, &mut leaving, &mut free_since) {
                tracing::debug!("placing workers: {error}");
            }
        }
    }

    /// `leaving` are workers that are being stopped, to be given up once they have.
    fn rebalance(
        &self,
        runtime: &Arc<Runtime>,
        leaving: &mut BTreeSet<String>,
        free_since: &mut Option<Instant>,
    ) -> Result<()> {
        if runtime.peers.is_standing_down() {
            self.seen.lock().placed.clear();
            runtime.supervisor.pass(runtime);
            return Ok(());
        }
        let (owners, me) = (owners(runtime)?, &runtime.settings.server);
        let Seen { wanted, running, .. } = self.seen.lock().clone();
        let owned_by = |server: &String| {
            wanted.iter().filter(|&worker| owners.get(worker) == Some(server)).cloned().collect::<BTreeSet<_>>()
        };
        leaving.retain(|worker| owners.get(worker) == Some(me));
        let mut placed = &owned_by(me) - leaving;

        let is_free = |worker: &&String| {
            owners.get(*worker).is_none_or(|owner| owner != me && !runtime.is_other_live_server(owner))
        };
        let mut free: Vec<_> = wanted.iter().filter(is_free).collect();
        // In no order, so that servers which choose at the same moment mostly choose differently.
        fastrand::shuffle(&mut free);
        *free_since = (!free.is_empty()).then(|| free_since.unwrap_or_else(Instant::now));
        let digest = self.wanted_digest();
        let others: Vec<_> = runtime
            .peers
            .others
            .lock()
            .iter()
            .map(|(server, (_, other))| (owned_by(server).len(), other.wanted == digest))
            .collect();
        // One that wants other workers may only be a moment behind, so it is left its share, but given nothing.
        let counts: Vec<_> =
            others.iter().filter(|(_, is_alike)| *is_alike || !free.is_empty()).map(|(count, _)| *count).collect();
        let change = adjustment(
            placed.len(),
            &counts,
            free.len(),
            free_since.is_some_and(|since| since.elapsed() > UNCLAIMED_PATIENCE),
        );
        if change < 0 && leaving.is_empty() {
            leaving.extend((0..-change).filter_map(|_| placed.pop_last()));
        }
        let taken = &free[..change.max(0) as usize];
        let claimed = hand_over(runtime, &owners, taken.iter().copied(), true);
        placed.extend(taken.iter().filter(|_| claimed.is_ok()).map(|&worker| worker.clone()));
        if std::mem::replace(&mut self.seen.lock().placed, placed.clone()) != placed {
            runtime.supervisor.pass(runtime);
            runtime.announce_self();
        }
        let is_done_with = |&(worker, owner): &(&String, &String)| match owner == me {
            true => !placed.contains(worker) && !running.contains(worker),
            false => !wanted.contains(worker) && !runtime.is_other_live_server(owner),
        };
        claimed.and(hand_over(runtime, &owners, owners.iter().filter(is_done_with).map(|(worker, _)| worker), false))
    }

    pub fn give_up_all(&self, runtime: &Runtime) {
        self.signal.stop();
        let is_mine = |(_, owner): &(&String, &String)| **owner == runtime.settings.server;
        // If this fails, they are taken when the lease runs out.
        let _ = owners(runtime).and_then(|owners| {
            hand_over(runtime, &owners, owners.iter().filter(is_mine).map(|(worker, _)| worker), false)
        });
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
