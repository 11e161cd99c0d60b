//! Two servers on a real NATS against a model, through quotas, cut tails, restores and restarts.
//!
//! The seed chooses the commits, the faults and their moments; the threads' timing is the machine's.
//! `NODEYARD_TEST_SEEDS` sets how many seeds run.

mod history;
mod load;

use std::collections::BTreeMap;
use std::fs;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use nodeyard_store::nats::NatsStore;
use nodeyard_store::{Commit, Gap, LogConfig, Loss, Position, Read, Result, Start, Store};

use self::history::{History, LOG, Outcome, PARTITIONS, WIDE_LOG, WIDE_PARTITIONS};
use self::load::{COPY, copy_once, copy_until, head_of, write_until};
use crate::nats_server::{Nats, eventually};

const WRITERS: [&str; 2] = ["one", "two"];
/// Retention is applied to this partition of [`LOG`].
const TRIMMED: u32 = PARTITIONS - 1;
const CHECKED: [(&str, u32); 6] =
    [(LOG, 0), (LOG, 1), (LOG, TRIMMED), (WIDE_LOG, 0), (WIDE_LOG, WIDE_PARTITIONS - 1), (COPY, 0)];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    Quota,
    RestartOfOneNats,
    RestartOfAllNats,
    Restore,
    CutTail,
    RestartOfNodeyard,
}

/// All that can be read of a partition.
#[derive(Default, PartialEq)]
struct Contents {
    records: Vec<(Position, String)>,
    gaps: Vec<Gap>,
}

fn contents(store: &dyn Store, log: &str, partition: u32) -> Result<Contents> {
    let mut found = Contents::default();
    let mut from = Position::default();
    loop {
        from = match store.read(log, partition, from, 1 << 20)? {
            Read::End => return Ok(found),
            Read::Gap(gap) => found.gaps.push_mut(gap).to,
            Read::Records(chunk) => {
                found.records.extend(chunk.records().map(|(position, record, _)| (position, record.value.into())));
                chunk.end()
            }
        };
    }
}

/// All that one server can read.
#[derive(PartialEq)]
struct Observed {
    heads: Vec<Option<usize>>,
    values: Vec<Vec<(String, Vec<u8>)>>,
    partitions: Vec<Contents>,
}

fn observe(store: &dyn Store) -> Result<Observed> {
    store.refresh()?;
    Ok(Observed {
        heads: WRITERS.iter().map(|writer| head_of(store, writer)).collect::<Result<_>>()?,
        values: WRITERS.iter().map(|writer| store.scan(writer, "", None, usize::MAX)).collect::<Result<_>>()?,
        partitions: CHECKED.iter().map(|(log, number)| contents(store, log, *number)).collect::<Result<_>>()?,
    })
}

/// Enough of a value to tell it from any other.
fn label(value: &str) -> &str {
    value.trim_end_matches(['x', '"'])
}

struct World {
    /// One for each writer.
    stores: Vec<NatsStore>,
    histories: Vec<History>,
    nats: Nats,
    chance: Rng,
    /// What each position has ever held, by its index in [`CHECKED`].
    named: BTreeMap<(usize, Position), String>,
    /// The first segment of [`TRIMMED`] that retention has not been asked to delete.
    first_kept: u64,
    acknowledged_and_lost: usize,
}

impl World {
    fn new(replicas: usize, seed: u64, settling_time: Option<Duration>) -> Self {
        let mut nats = Nats::start(replicas);
        nats.options.settling_time = settling_time;
        let stores: Vec<_> = WRITERS.iter().map(|name| nats.open(name)).collect();
        for (log, partitions) in [(LOG, PARTITIONS), (WIDE_LOG, WIDE_PARTITIONS), (COPY, 1)] {
            let config = LogConfig { partitions, segment_size: 300_000, ..LogConfig::default() };
            eventually("a log is made", || stores[0].ensure_log(log, config).ok());
        }
        Self {
            stores,
            histories: WRITERS.map(|writer| History { writer, attempts: Vec::new() }).into(),
            nats,
            chance: Rng::with_seed(seed),
            named: BTreeMap::new(),
            first_kept: 0,
            acknowledged_and_lost: 0,
        }
    }

    /// Lets `disturb` strike at a random moment of the work, which goes on for a while after it.
    fn under_load(&mut self, disturb: impl FnOnce(&mut Nats, &[NatsStore])) {
        struct Ending<'a>(&'a AtomicBool);
        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                self.0.store(true, Relaxed);
            }
        }
        let Self { stores, histories, nats, chance, .. } = self;
        let is_over = &AtomicBool::new(false);
        std::thread::scope(|threads| {
            let _ending = Ending(is_over);
            for (store, history) in stores.iter().zip(histories) {
                let chance = chance.fork();
                threads.spawn(move || write_until(is_over, store, history, chance));
                // Both servers copy, as when a worker changes hands.
                threads.spawn(move || copy_until(is_over, store));
            }
            std::thread::sleep(Duration::from_millis(chance.u64(..300)));
            disturb(nats, stores);
            std::thread::sleep(Duration::from_millis(chance.u64(100..400)));
        });
    }

    /// Gives the number of attempts of each writer that the fault must not have touched, if it loses data.
    fn strike(&mut self, fault: Fault) -> Option<Vec<usize>> {
        let victim = self.chance.usize(..self.nats.servers.len());
        match fault {
            Fault::Quota => self.fill_up(),
            Fault::RestartOfOneNats => self.under_load(|nats, stores| {
                nats.servers[victim].kill();
                nats.servers[victim].start();
                wait_for_writes(stores);
            }),
            Fault::RestartOfAllNats => self.under_load(|nats, stores| restart_all(nats, stores, |_| ())),
            Fault::RestartOfNodeyard => {
                self.under_load(|_, _| ());
                self.restart_nodeyard(|_| ());
            }
            Fault::Restore => return Some(self.restore()),
            Fault::CutTail => return Some(self.cut_tail(victim)),
        }
        None
    }

    fn fill_up(&mut self) {
        let room = self.chance.u64(..600_000);
        self.under_load(|nats, stores| {
            nats.leave_room(Some(room));
            eventually("NATS is full", || stores.iter().find_map(Store::fault));
        });
        self.trim();
        self.under_load(|nats, stores| {
            nats.leave_room(None);
            eventually("there is room", || stores.iter().all(|store| store.fault().is_none()).then_some(()));
        });
    }

    fn trim(&mut self) {
        let store = &self.stores[self.chance.usize(..2)];
        self.first_kept = self.first_kept.max(store.locate(LOG, TRIMMED, Start::Recent).unwrap().seg);
        let _ = store.trim(LOG, TRIMMED, self.first_kept);
    }

    fn restart_nodeyard(&mut self, meanwhile: impl FnOnce(&mut Nats)) {
        self.stores.clear();
        meanwhile(&mut self.nats);
        self.stores = WRITERS.iter().map(|name| self.nats.open(name)).collect();
    }

    fn attempts_so_far(&self) -> Vec<usize> {
        self.histories.iter().map(|history| history.attempts.len()).collect()
    }

    fn restore(&mut self) -> Vec<usize> {
        let safe = self.attempts_so_far();
        if self.nats.servers.len() == 1 {
            self.under_load(|nats, stores| restart_all(nats, stores, Nats::back_up));
        } else {
            // A busy cluster's files hold writes that it has yet to agree on, and it may decide otherwise after a restore.
            restart_all(&mut self.nats, &self.stores, Nats::back_up);
            self.under_load(|_, _| ());
        }
        self.check(None);
        if self.chance.bool() {
            self.under_load(|nats, stores| restart_all(nats, stores, Nats::restore));
        } else {
            self.restart_nodeyard(|nats| restart_all(nats, &[], Nats::restore));
        }
        safe
    }

    /// One NATS server loses the end of its last file, as in a power cut.
    fn cut_tail(&mut self, victim: usize) -> Vec<usize> {
        let safe = self.attempts_so_far();
        let block = self.nats.servers[victim].last_block();
        let synced = fs::read(&block).unwrap();
        let share_kept = self.chance.f64();
        self.under_load(|nats, stores| {
            let server = &mut nats.servers[victim];
            server.kill();
            let last = server.last_block();
            let written = fs::read(&last).unwrap();
            // A file that was rewritten for a purge has no tail that could be told from the rest.
            let least = if last != block {
                0
            } else if written.starts_with(&synced) {
                synced.len()
            } else {
                written.len()
            };
            fs::write(&last, &written[..least + ((written.len() - least) as f64 * share_kept) as usize]).unwrap();
            server.start();
            wait_for_writes(stores);
        });
        safe
    }

    /// Compares the store with the model. `safe` is what [`strike`](Self::strike) gave.
    fn check(&mut self, safe: Option<Vec<usize>>) {
        // A commit whose fate is open lands before these do, or never.
        wait_for_writes(&self.stores);
        eventually("the copy is complete", || copy_once(&self.stores[0]).ok().filter(|had_any| !had_any));
        let newcomer = self.nats.open(&format!("newcomer{}", self.chance.u64(..)));
        let found = eventually("a new server reads", || observe(&newcomer).ok());
        for store in &self.stores {
            assert!(eventually("a server reads", || observe(store).ok()) == found, "the servers disagree");
        }
        assert_eq!(newcomer.take_losses(), []);
        for writer in 0..WRITERS.len() {
            self.check_commits(writer, &found, safe.as_ref().map(|safe| safe[writer]));
            self.check_contents(writer, &found);
        }
        let values = |index: usize| found.partitions[index].records.iter().map(|(_, value)| value);
        assert!(values(0).eq(values(CHECKED.len() - 1)), "the copy is not exact");
        self.check_positions(&found);
    }

    /// What was acknowledged is there, unless its loss was reported. What was refused is not.
    fn check_commits(&mut self, writer: usize, found: &Observed, first_at_risk: Option<usize>) {
        let history = &mut self.histories[writer];
        let chain = history.chain(found.heads[writer]);
        let losses = self.stores[writer].take_losses();
        assert!(losses.iter().all(|loss| matches!(loss, Loss::Commits { .. })), "{losses:?}");
        assert!(first_at_risk.is_some() || losses.is_empty(), "nothing was lost, but: {losses:?}");
        for (number, attempt) in history.attempts.iter_mut().enumerate() {
            attempt.outcome = match (attempt.outcome, chain.binary_search(&number).is_ok()) {
                (Outcome::Acknowledged | Outcome::Uncertain, true) => Outcome::Acknowledged,
                (outcome, true) => panic!("commit {number} is in the store, but was {outcome:?}"),
                (Outcome::Acknowledged, false) => {
                    assert!(first_at_risk.is_some_and(|first| number >= first), "commit {number} is gone");
                    assert!(!losses.is_empty(), "commit {number} is gone, and that was not reported");
                    self.acknowledged_and_lost += 1;
                    Outcome::Lost
                }
                (outcome, false) => outcome,
            };
        }
    }

    fn check_contents(&self, writer: usize, found: &Observed) {
        let history = &self.histories[writer];
        let chain = history.chain(found.heads[writer]);
        assert!(found.values[writer] == history.values(&chain), "the values of {} differ", history.writer);
        for (&(log, partition), contents) in CHECKED.iter().zip(&found.partitions).filter(|(place, _)| place.0 != COPY)
        {
            let own = contents.records.iter().filter(|(_, value)| value[1..].starts_with(history.writer));
            let own: Vec<&str> = own.map(|(_, value)| value.as_str()).collect();
            let expected = history.records(&chain, log, partition);
            let is_right = if (log, partition) == (LOG, TRIMMED) { expected.ends_with(&own) } else { expected == own };
            let labels = |values: &[&str]| values.iter().map(|value| label(value).to_owned()).collect::<Vec<_>>();
            assert!(is_right, "{log}.p{partition} has {:?}, not {:?}", labels(&own), labels(&expected));
        }
    }

    /// A position that has named a record names it still, or lies in a gap.
    fn check_positions(&mut self, found: &Observed) {
        for (index, contents) in found.partitions.iter().enumerate() {
            let now: BTreeMap<_, _> = contents.records.iter().map(|(at, value)| (*at, label(value))).collect();
            for ((_, at), before) in self.named.iter().filter(|((of, _), _)| *of == index) {
                let is_in_gap = contents.gaps.iter().any(|gap| (gap.from..gap.to).contains(at));
                assert!(
                    is_in_gap || now.get(at) == Some(&before.as_str()),
                    "{:?} had {before} at {at}, and now has {:?}, with the gaps {:?}",
                    CHECKED[index],
                    now.range(..=at).next_back(),
                    contents.gaps
                );
            }
            for gap in contents.gaps.iter().filter(|gap| gap.reason != "lost by NATS") {
                assert!(CHECKED[index] == (LOG, TRIMMED) && gap.to <= Position::start_of(self.first_kept), "{gap:?}");
            }
            self.named.extend(now.into_iter().map(|(at, label)| ((index, at), label.to_owned())));
        }
    }
}

fn wait_for_writes(stores: &[NatsStore]) {
    for store in stores {
        let mut commit = Commit::default();
        commit.put("signs-of-life", "last", []);
        eventually("a commit succeeds", || store.commit(&commit).ok());
    }
}

fn restart_all(nats: &mut Nats, stores: &[NatsStore], meanwhile: impl FnOnce(&Nats)) {
    nats.kill_all();
    meanwhile(nats);
    nats.start_all();
    wait_for_writes(stores);
}

fn run(replicas: usize, faults: &[Fault], settling_time: Option<Duration>) {
    for seed in 0..std::env::var("NODEYARD_TEST_SEEDS").map_or(1, |seeds| seeds.parse().unwrap()) {
        let mut world = World::new(replicas, seed, settling_time);
        let mut faults = faults.to_vec();
        world.chance.shuffle(&mut faults);
        for fault in faults {
            println!("seed {seed}: {fault:?}");
            let safe = world.strike(fault);
            world.check(safe);
            world.trim();
        }
        assert!(world.acknowledged_and_lost > 0, "no fault lost anything, so the test showed little");
        println!("seed {seed}: {:?} commits, {} lost", world.attempts_so_far(), world.acknowledged_and_lost);
    }
}

#[test]
fn with_one_replica() {
    use Fault::{CutTail, Quota, RestartOfAllNats, RestartOfNodeyard, Restore};
    run(1, &[Quota, Quota, CutTail, CutTail, CutTail, Restore, Restore, RestartOfAllNats, RestartOfNodeyard], None);
}

/// A purge that has not waited is not safe from a cut tail, so there is none here.
#[test]
fn with_one_replica_and_purges_that_do_not_wait() {
    use Fault::{Quota, RestartOfAllNats, RestartOfNodeyard, Restore};
    run(1, &[Quota, Restore, Restore, RestartOfAllNats, RestartOfNodeyard, RestartOfNodeyard], Some(Duration::ZERO));
}

#[test]
fn with_three_replicas() {
    use Fault::{CutTail, Quota, RestartOfNodeyard, RestartOfOneNats, Restore};
    run(3, &[Quota, CutTail, Restore, RestartOfOneNats, RestartOfOneNats, RestartOfNodeyard], Some(Duration::ZERO));
}
