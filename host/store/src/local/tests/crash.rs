//! The store against a model, with a fault at every write and fsync in turn.
//! `NODEYARD_TEST_SEEDS` sets how many seeded workloads run.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use nodeyard_message::{Batch, Packed, kind};

use super::faulty_disk::{Fault, FaultyDisk};
use crate::local::{LocalStore, Tuning};
use crate::{Commit, LogConfig, Position, Read, Result, Start, Store};

const PARTITIONS: [(&str, u32); 3] = [("a", 0), ("a", 1), ("b", 0)];

#[derive(Debug, Clone, Default, PartialEq)]
struct Model {
    records: [Vec<String>; 3],
    values: BTreeMap<String, Vec<u8>>,
    document: Option<Vec<u8>>,
}

impl Model {
    /// Whether `found` is this, less at most the records that retention was told to remove.
    fn allows(&self, found: &Self, trimmed: &[usize; 3]) -> bool {
        let is_kept = |index: usize| {
            let all = &self.records[index];
            let kept = &found.records[index];
            all.ends_with(kept) && all.len() - kept.len() <= trimmed[index]
        };
        (0..3).all(is_kept) && self.values == found.values && self.document == found.document
    }
}

fn open(disk: &FaultyDisk) -> Result<LocalStore> {
    // With so few, some checkpoints sync their files at once and others afterwards.
    let tuning =
        Tuning { checkpoint_bytes: 2500, direct_bytes: 250, files_synced_at_checkpoint: 4, ..Tuning::default() };
    let mut notes = Vec::new();
    let store = LocalStore::open_on(Arc::new(disk.clone()), Path::new("/data"), tuning, &mut notes);
    assert_eq!(notes, [""; 0], "a crash is no damage");
    store
}

fn records(store: &LocalStore, (log, partition): (&str, u32)) -> Vec<(Position, String)> {
    let mut position = store.locate(log, partition, Start::Oldest).unwrap();
    let mut records = Vec::new();
    loop {
        position = match store.read(log, partition, position, 100).unwrap() {
            Read::Records(chunk) => {
                records.extend(chunk.records().map(|(position, record, _)| (position, record.value.to_owned())));
                chunk.end()
            }
            // A trim that was cut short can leave an older segment behind a removed one.
            Read::Gap(gap) => {
                records.clear();
                gap.to
            }
            Read::End => return records,
        }
    }
}

fn observe(store: &LocalStore) -> Model {
    Model {
        records: PARTITIONS.map(|partition| records(store, partition).into_iter().map(|(_, value)| value).collect()),
        values: store.scan("space", "", None, usize::MAX).unwrap().into_iter().collect(),
        document: store.document("topologies", "t.tsl").unwrap(),
    }
}

/// What may be found after a crash.
#[derive(Default)]
struct Expected {
    acknowledged: Model,
    /// With one write that failed and has had no success after it.
    in_doubt: Vec<Model>,
    trimmed: [usize; 3],
}

impl Expected {
    fn step(&mut self, store: &LocalStore, chance: &mut Rng) {
        let mut next = self.acknowledged.clone();
        let result = match chance.u8(..10) {
            0 => {
                let index = chance.usize(..3);
                let (log, partition) = PARTITIONS[index];
                let before = store.locate(log, partition, Start::Recent).unwrap();
                let kept = records(store, PARTITIONS[index]).iter().filter(|(position, _)| *position >= before).count();
                self.trimmed[index] = next.records[index].len() - kept;
                return drop(store.trim(log, partition, before.seg));
            }
            1 if store.log_config("b") != Ok(None) => {
                next.records[2].clear();
                // Once the log is off the record it is deleted, even if its folder could not be removed.
                store.delete_log("b").map(drop).or_else(|error| store.log_config("b")?.map_or(Ok(()), |_| Err(error)))
            }
            _ => commit(store, chance, &mut next),
        };
        match result {
            Ok(()) => (self.acknowledged, self.in_doubt) = (next, Vec::new()),
            Err(_) => self.in_doubt.push(next),
        }
    }

    /// Checks a store that has just recovered, and goes on from what it holds.
    fn settle(&mut self, store: &LocalStore, context: &str) {
        let found = observe(store);
        let mut candidates = [self.acknowledged.clone()].into_iter().chain(std::mem::take(&mut self.in_doubt));
        let Some(model) = candidates.find(|model| model.allows(&found, &self.trimmed)) else {
            panic!("{context}\nfound {found:?}\nacknowledged {:?}", self.acknowledged);
        };
        self.acknowledged = model;
    }
}

fn commit(store: &LocalStore, chance: &mut Rng, model: &mut Model) -> Result<()> {
    let mut commit = Commit::default();
    for _ in 0..chance.usize(1..4) {
        let index = chance.usize(..3);
        let (log, partition) = PARTITIONS[index];
        store.ensure_log(log, LogConfig { partitions: 2, segment_size: 400, ..LogConfig::default() })?;
        let values: Vec<String> = (0..chance.usize(1..9)).map(|_| chance.u64(..).to_string()).collect();
        commit.append(
            log,
            partition,
            values.iter().map(|value| Packed::new(kind::STRUCT, "0", value)).collect::<Batch>(),
        );
        model.records[index].extend(values);
        let key = format!("k{}", chance.u8(..8));
        let value = vec![chance.u8(..); chance.usize(..200)];
        if chance.u8(..4) == 0 {
            commit.delete("space", &key);
            model.values.remove(&key);
        } else {
            commit.put("space", &key, value.clone());
            model.values.insert(key, value);
        }
    }
    store.commit(&commit)
}

/// Two lives of a server, the first ending cleanly.
fn workload(disk: &FaultyDisk, seed: u64, expected: &mut Expected, is_over: impl Fn() -> bool) {
    let mut chance = Rng::with_seed(seed);
    for is_last in [false, true] {
        let Ok(store) = open(disk) else { continue };
        // While the disk still fails, the state file may not open for reading either.
        while !is_over() && store.get("space", "").is_err() {}
        if !is_over() {
            expected.settle(&store, "after reopening");
        }
        for _ in 0..10 {
            if is_over() {
                return;
            }
            expected.step(&store, &mut chance);
        }
        if !is_last {
            let _ = store.close();
        } else {
            disk.fail_at(disk.operations() + 1, Fault::PowerCut);
        }
    }
}

fn with_a_fault_at_every_operation(fault: Fault) {
    let seeds = std::env::var("NODEYARD_TEST_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let healthy = FaultyDisk::default();
        workload(&healthy, seed, &mut Expected::default(), || false);
        assert!(healthy.operations() > 200);
        for at in 1..=healthy.operations() {
            let disk = FaultyDisk::default();
            let mut expected = Expected::default();
            let mut chance = Rng::with_seed(seed << 32 | at);
            disk.fail_at(at, fault);
            // After errors the store goes on for a while, and then loses power too.
            let end = if fault == Fault::PowerCut { at } else { at + chance.u64(1..120) };
            workload(&disk, seed, &mut expected, || disk.operations() >= end);

            // The power also fails during recovery.
            let disk = disk.reboot(&mut chance);
            disk.fail_at(chance.u64(1..40), Fault::PowerCut);
            drop(open(&disk));
            let disk = disk.reboot(&mut chance);

            let context = format!("seed {seed}, {fault:?} at operation {at}");
            let store = open(&disk).unwrap_or_else(|error| panic!("{context}: {error}"));
            expected.settle(&store, &context);
            commit(&store, &mut chance, &mut expected.acknowledged).unwrap();
            expected.settle(&open(&disk.reboot(&mut chance)).unwrap(), &context);
        }
    }
}

#[test]
fn a_power_cut_anywhere_keeps_exactly_what_was_acknowledged() {
    with_a_fault_at_every_operation(Fault::PowerCut);
}

#[test]
fn one_failed_write_or_fsync_anywhere_loses_nothing() {
    with_a_fault_at_every_operation(Fault::Errors(1));
}

#[test]
fn a_spell_of_failures_anywhere_loses_nothing() {
    with_a_fault_at_every_operation(Fault::Errors(7));
}

#[test]
fn a_segment_whose_trim_was_cut_short_does_not_come_back_as_damage() {
    let disk = FaultyDisk::default();
    let store = open(&disk).unwrap();
    store.ensure_log("a", LogConfig { segment_size: 100, ..LogConfig::default() }).unwrap();
    for _ in 0..2 {
        append(&store, 0, 100).unwrap();
    }
    // Its lines are removed, and its checksums are not.
    disk.fail_at(disk.operations() + 3, Fault::Errors(1));
    assert!(store.trim("a", 0, 1).is_err());
    store.close().unwrap();
    for seed in 0..20 {
        let store = open(&disk.reboot(&mut Rng::with_seed(seed))).unwrap();
        assert_eq!(records(&store, ("a", 0)).len(), 1);
    }
}

fn append(store: &LocalStore, partition: u32, digits: usize) -> Result<()> {
    let mut commit = Commit::default();
    commit.append("a", partition, Batch::from_iter([Packed::new(kind::STRUCT, "0", &"1".repeat(digits))]));
    store.commit(&commit)
}

#[test]
fn a_trimmed_segment_comes_back_whole_or_not_at_all() {
    let disk = FaultyDisk::default();
    let store = open(&disk).unwrap();
    store.ensure_log("a", LogConfig { segment_size: 200, ..LogConfig::default() }).unwrap();
    append(&store, 0, 50).unwrap();
    store.close().unwrap();
    let store = open(&disk).unwrap();
    for digits in [51, 152] {
        append(&store, 0, digits).unwrap();
    }
    // Its lines are removed, but their folder is not synced. Only the journal has its second record.
    disk.fail_at(disk.operations() + 2, Fault::Errors(1));
    assert!(store.trim("a", 0, 1).is_err());
    drop(store);
    open(&disk).unwrap().close().unwrap();
    for seed in 0..20 {
        let store = open(&disk.reboot(&mut Rng::with_seed(seed))).unwrap();
        let lengths: Vec<_> = records(&store, ("a", 0)).iter().map(|(_, value)| value.len()).collect();
        assert!(lengths == [152] || lengths == [50, 51, 152], "{lengths:?}");
    }
}

#[test]
fn a_large_append_outlives_a_failing_sync_of_its_file_on_another_thread() {
    let disk = FaultyDisk::default();
    let store = open(&disk).unwrap();
    store.ensure_log("a", LogConfig { partitions: 3, ..LogConfig::default() }).unwrap();
    for partition in 0..3 {
        append(&store, partition, 10).unwrap();
    }
    disk.fail_slowly_to_sync("/data/logs/a.log/p0/0.log");
    // A value this large brings on a checkpoint, which has too many files to sync at once.
    let mut commit = Commit::default();
    commit.put("space", "key", vec![0; 30_000]);
    store.commit(&commit).unwrap();
    while !disk.is_syncing_slowly() {
        std::thread::yield_now();
    }
    append(&store, 0, 300).unwrap();
    for seed in 0..20 {
        let store = open(&disk.reboot(&mut Rng::with_seed(seed))).unwrap();
        assert_eq!(records(&store, ("a", 0)).len(), 2);
    }
}

#[test]
fn a_document_is_old_or_new_after_a_power_cut() {
    for at in 1..10 {
        for seed in 0..20 {
            let disk = FaultyDisk::default();
            let store = open(&disk).unwrap();
            store.put_document("topologies", "t.tsl", Some(b"old")).unwrap();
            disk.fail_at(disk.operations() + at, Fault::PowerCut);
            let saved = store.put_document("topologies", "t.tsl", Some(b"the new one"));
            let found = observe(&open(&disk.reboot(&mut Rng::with_seed(seed))).unwrap()).document.unwrap();
            assert!(found == b"the new one" || (found == b"old" && saved.is_err()), "{found:?}");
        }
    }
}
