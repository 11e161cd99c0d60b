//! One suite for both back ends.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use nodeyard_message::{Batch, Packed, json, kind};
use nodeyard_store::local::LocalStore;
use nodeyard_store::nats::migrate;
use nodeyard_store::{Commit, LogConfig, Position, Read, Start, Store, StoreError};
use tempfile::TempDir;

use crate::nats_server::Nats;

struct Backend {
    nats: Option<Nats>,
    folder: TempDir,
}

impl Backend {
    fn new(is_nats: bool) -> Self {
        let mut nats = is_nats.then(|| Nats::start(1));
        nats.iter_mut().for_each(|nats| nats.options.settling_time = Some(Duration::ZERO));
        Self { nats, folder: TempDir::new().unwrap() }
    }

    /// On NATS each is another server; on disk the one before must be dropped first.
    fn open(&self) -> Arc<dyn Store> {
        match &self.nats {
            Some(nats) => Arc::new(nats.open(&fastrand::u64(..).to_string())),
            None => Arc::new(LocalStore::open(self.folder.path()).unwrap()),
        }
    }
}

pub fn appending(log: &str, partition: u32, values: impl IntoIterator<Item = impl ToString>) -> Commit {
    let mut commit = Commit::default();
    let mut batch = Batch::default();
    values.into_iter().for_each(|value| batch.push(Packed::new(kind::STRUCT, "0", &value.to_string())));
    commit.append(log, partition, batch);
    commit
}

pub fn records(store: &dyn Store, log: &str, partition: u32, max_bytes: usize) -> Vec<(Position, String)> {
    let mut from = store.locate(log, partition, Start::Oldest).unwrap();
    let mut records = Vec::new();
    while let Read::Records(chunk) = store.read(log, partition, from, max_bytes).unwrap() {
        records.extend(chunk.records().map(|(position, record, _)| (position, record.value.to_owned())));
        from = chunk.end();
    }
    records
}

pub fn values(store: &dyn Store, log: &str, partition: u32) -> Vec<String> {
    records(store, log, partition, 1 << 20).into_iter().map(|(_, value)| value).collect()
}

pub fn config(partitions: u32, segment_size: u64) -> LogConfig {
    LogConfig { partitions, segment_size, ..LogConfig::default() }
}

fn a_commit_is_whole_or_absent(backend: &Backend) {
    let store = backend.open();
    assert_eq!(store.ensure_log("a", config(2, 1 << 20)).unwrap().partitions, 2);
    assert_eq!(store.ensure_log("a", config(5, 1 << 20)).unwrap().partitions, 2);
    let mut commit = appending("a", 1, [1, 2]);
    commit.expect("guard", "key", None);
    commit.put("guard", "key", "taken");
    commit.put("other", "key", "first");
    store.commit(&commit).unwrap();
    commit.put("other", "key", "second");
    assert!(matches!(store.commit(&commit), Err(StoreError::Conflict { .. })));
    assert!(matches!(store.commit(&appending("a", 2, [3])), Err(StoreError::NoPartition { .. })));
    drop(store);
    let store = backend.open();
    assert_eq!(values(&*store, "a", 1), ["1", "2"]);
    assert_eq!(store.get("other", "key").unwrap().unwrap(), b"first");
    assert_eq!(store.logs().unwrap(), ["a"]);
    store.close().unwrap();
    assert_eq!(store.commit(&appending("a", 0, [4])), Err(StoreError::Closed));
}

fn a_position_names_one_record_for_ever(backend: &Backend) {
    let store = backend.open();
    store.ensure_log("a", config(1, 200_000)).unwrap();
    (0..40).for_each(|round| store.commit(&appending("a", 0, (0..round * 40).map(|n| round * 10_000 + n))).unwrap());
    let all = records(&*store, "a", 0, 5000);
    assert_eq!(all.len(), (0..40).sum::<usize>() * 40);
    assert!(store.segments("a", 0).unwrap().len() > 3);
    drop(store);
    let store = backend.open();
    assert_eq!(records(&*store, "a", 0, 1 << 20), all);
    for pair in all.windows(2).step_by(997) {
        let first = |from| match store.read("a", 0, from, 1).unwrap() {
            Read::Records(chunk) => chunk.records().map(|(position, ..)| position).collect::<Vec<_>>(),
            other => panic!("{other:?}"),
        };
        assert_eq!(first(pair[0].0), [pair[0].0]);
        assert_eq!(first(Position { off: pair[0].0.off + 1, ..pair[0].0 }), [pair[1].0]);
    }
}

fn what_retention_took_is_a_gap(backend: &Backend) {
    let store = backend.open();
    store.ensure_log("a", config(1, 64)).unwrap();
    (0..4).for_each(|round| store.commit(&appending("a", 0, [round; 3])).unwrap());
    store.trim("a", 0, 2).unwrap();
    let read = |seg, off| store.read("a", 0, Position { seg, off }, 1000).unwrap();
    assert!(matches!(read(0, 21), Read::Gap(gap) if gap.to == Position { seg: 2, off: 0 }));
    assert!(matches!(read(1, 63), Read::Records(_)), "a reader at the end of what went has missed nothing");
    assert!(matches!(read(9, 0), Read::Gap(gap) if gap.to == Position { seg: 3, off: 63 }));
    store.trim("a", 0, 99).unwrap();
    drop(store);
    assert_eq!(values(&*backend.open(), "a", 0), ["3"; 3]);
}

fn the_largest_message_and_value_fit(backend: &Backend) {
    let store = backend.open();
    let large = json::quote(&"é".repeat(5 << 20));
    store.ensure_log("a", LogConfig::default()).unwrap();
    let mut commit = appending("a", 0, ["1", &large, "2"]);
    commit.put("space", "large", large.clone());
    store.commit(&commit).unwrap();
    drop(store);
    let store = backend.open();
    assert!(values(&*store, "a", 0) == ["1", &large, "2"]);
    assert!(store.get("space", "large").unwrap().unwrap() == large.as_bytes());
}

/// Enough is written over the same keys for checkpoints on disk, and compactions in NATS.
fn values_match_a_model(backend: &Backend) {
    let mut model = std::collections::BTreeMap::new();
    let mut chance = fastrand::Rng::with_seed(3);
    // It falls behind by several compactions, so it must start again from what is left.
    let bystander = backend.nats.as_ref().map(|_| backend.open());
    for round in 0..3 {
        let store = backend.open();
        for _ in 0..40 {
            let mut commit = Commit::default();
            for key in (0..20).map(|_| format!("{}/{}", chance.u8(..3), chance.u8(..30))).collect::<Vec<_>>() {
                let value = (chance.u8(..4) > 0).then(|| vec![chance.u8(..); chance.usize(..20_000)]);
                commit.space("worker/a.p0").insert(key.clone(), value.clone());
                model.remove(&key);
                model.extend(value.map(|value| (key, value)));
            }
            store.commit(&commit).unwrap();
        }
        for reader in bystander.iter().filter(|_| round != 1).chain([&store]) {
            reader.refresh().unwrap();
            let mut seen = nodeyard_store::Entries::new();
            while let page @ [_, ..] =
                &reader.scan("worker/a.p0", "1/", seen.last().map(|(key, _)| key.as_str()), 7).unwrap()[..]
            {
                seen.extend_from_slice(page);
            }
            assert!(seen == Vec::from_iter(model.clone().into_iter().filter(|(key, _)| key.starts_with("1/"))));
            assert_eq!(reader.scan("worker/a", "", None, 9).unwrap(), []);
        }
    }
}

fn rivals_never_both_win(backend: &Backend) {
    let first = backend.open();
    let second = backend.nats.as_ref().map_or(first.clone(), |_| backend.open());
    first.ensure_log("a", LogConfig::default()).unwrap();
    let increment = |store: &dyn Store| loop {
        store.refresh().unwrap();
        let before = store.get("space", "counter").unwrap();
        let next = before.as_ref().map_or(0, |bytes| bytes[0] + 1);
        let mut commit = appending("a", 0, [next]);
        commit.expect("space", "counter", before);
        commit.put("space", "counter", [next]);
        match store.commit(&commit) {
            Err(StoreError::Conflict { .. }) => {}
            other => return other.unwrap(),
        }
    };
    std::thread::scope(|threads| {
        for store in [&first, &first, &second, &second] {
            threads.spawn(|| (0..25).for_each(|_| increment(&**store)));
        }
    });
    first.refresh().unwrap();
    assert_eq!(values(&*first, "a", 0), (0..100).map(|number| number.to_string()).collect::<Vec<_>>());
}

fn an_append_wakes_watchers(backend: &Backend) {
    let reader = backend.open();
    let (sender, woken) = mpsc::channel();
    let writer = backend.nats.as_ref().map_or(reader.clone(), |_| backend.open());
    writer.ensure_log("a", LogConfig::default()).unwrap();
    let _watch = reader.watch("a", Arc::new(move || _ = sender.send(())));
    writer.commit(&appending("a", 0, [1])).unwrap();
    woken.recv_timeout(Duration::from_secs(60)).unwrap();
    assert_eq!(values(&*reader, "a", 0), ["1"]);
}

fn documents_are_replaced_and_deleted(backend: &Backend) {
    let store = backend.open();
    for (name, content) in [
        ("b.tsl", Some(&b"one"[..])),
        ("a.tsl", Some(b"")),
        ("b.tsl", Some(b"two")),
        ("c.tsl", Some(b"x")),
        ("c.tsl", None),
    ] {
        store.put_document("topologies", name, content).unwrap();
    }
    assert_eq!(store.documents("topologies").unwrap(), ["a.tsl", "b.tsl"]);
    assert_eq!(store.document("topologies", "b.tsl").unwrap().unwrap(), b"two");
    assert_eq!(store.document("layouts", "b.tsl").unwrap(), None);
}

fn no_position_in_a_deleted_log_is_one_in_the_next(backend: &Backend) {
    let store = backend.open();
    store.ensure_log("a", config(2, 64)).unwrap();
    (0..3).for_each(|round| store.commit(&appending("a", 1, [round; 3])).unwrap());
    let old = records(&*store, "a", 1, 1000);
    assert_eq!((store.delete_log("a"), store.delete_log("a")), (Ok(true), Ok(false)));
    assert_eq!(store.logs().unwrap(), [""; 0]);
    assert_eq!(store.read("a", 1, old[1].0, 1000), Ok(Read::End));
    assert!(matches!(store.commit(&appending("a", 0, [1])), Err(StoreError::NoPartition { .. })));
    drop(store);

    let store = backend.open();
    assert_eq!(store.ensure_log("a", config(3, 64)).unwrap().partitions, 3);
    (10..15).for_each(|round| store.commit(&appending("a", 1, [round; 3])).unwrap());
    let new = records(&*store, "a", 1, 1000);
    assert_eq!(new.len(), 15);
    for (position, _) in &old[1..] {
        assert!(matches!(store.read("a", 1, *position, 1000), Ok(Read::Gap(gap)) if gap.to == new[0].0));
    }
    assert!(matches!(store.read("a", 1, Position::default(), 1), Ok(Read::Records(chunk)) if chunk.start == new[0].0));
}

/// Appends three rounds of records in seconds of their own. Gives a time before each, and the position of its first.
fn rounds_apart(store: &dyn Store) -> Vec<(u64, Position)> {
    store.ensure_log("timed", config(1, 300_000)).unwrap();
    let round = |_| {
        let time = nodeyard_message::now() as u64 + 1;
        while nodeyard_message::now() < time as f64 + 0.05 {
            std::thread::sleep(Duration::from_millis(10));
        }
        let before = records(store, "timed", 0, 1 << 20).len();
        (0..10).for_each(|_| store.commit(&appending("timed", 0, 0..1000)).unwrap());
        (time, records(store, "timed", 0, 1 << 20)[before].0)
    };
    (0..3).map(round).collect()
}

fn assert_times(store: &dyn Store, rounds: &[(u64, Position)]) {
    let first_at = |time| match store.read("timed", 0, store.position_at("timed", 0, time).unwrap(), 1).unwrap() {
        Read::Records(chunk) => Some(chunk.start),
        Read::End => None,
        Read::Gap(gap) => panic!("{gap:?}"),
    };
    for (number, &(time, position)) in rounds.iter().enumerate() {
        assert_eq!(first_at(time), Some(position));
        let next_round = rounds.get(number + 1).map_or(u64::MAX, |(time, _)| *time);
        assert!((time..next_round).contains(&store.arrival("timed", 0, position).unwrap().unwrap()));
    }
    assert_eq!((first_at(0), first_at(u64::MAX)), (Some(rounds[0].1), None));
    assert_eq!(store.arrival("timed", 0, store.locate("timed", 0, Start::End).unwrap()), Ok(None));
}

fn a_time_of_arrival_gives_a_position_and_back(backend: &Backend) {
    let rounds = rounds_apart(&*backend.open());
    assert_times(&*backend.open(), &rounds);
}

fn a_commit_may_reach_thousands_of_partitions(backend: &Backend) {
    let store = backend.open();
    store.ensure_log("a", config(2500, 1 << 20)).unwrap();
    let mut commit = Commit::default();
    (0..2500).for_each(|partition| commit.appends.extend(appending("a", partition, [partition]).appends));
    commit.expect("guard", "key", None);
    commit.put("guard", "key", "taken");
    store.commit(&commit).unwrap();
    assert!(matches!(store.commit(&commit), Err(StoreError::Conflict { .. })));
    drop(store);
    let store = backend.open();
    (0..2500).for_each(|partition| assert_eq!(values(&*store, "a", partition), [partition.to_string()]));
}

macro_rules! on_both {
    ($($test:ident),*) => {
        mod local {
            $(#[test] fn $test() { super::$test(&super::Backend::new(false)) })*
        }
        mod nats {
            $(#[test] fn $test() { super::$test(&super::Backend::new(true)) })*
        }
    };
}

on_both!(
    a_commit_is_whole_or_absent,
    a_position_names_one_record_for_ever,
    what_retention_took_is_a_gap,
    the_largest_message_and_value_fit,
    values_match_a_model,
    rivals_never_both_win,
    an_append_wakes_watchers,
    documents_are_replaced_and_deleted,
    no_position_in_a_deleted_log_is_one_in_the_next,
    a_time_of_arrival_gives_a_position_and_back,
    a_commit_may_reach_thousands_of_partitions
);

#[test]
fn migration_keeps_positions_times_values_and_documents() {
    let local = Backend::new(false);
    let nats = Backend::new(true);
    let source = local.open();
    for deleted in ["a", "gone"] {
        source.ensure_log(deleted, LogConfig::default()).unwrap();
        source.delete_log(deleted).unwrap();
    }
    let rounds = rounds_apart(&*source);
    source.ensure_log("a", config(2, 100)).unwrap();
    let mut commit = appending("a", 1, 0..50);
    commit.put("cursors/t/p1", "a/in", "5:21");
    source.commit(&commit).unwrap();
    source.trim("a", 1, 3).unwrap();
    source.put_document("topologies", "t.tsl", Some(b"make_node Null n")).unwrap();
    let expected = records(&*source, "a", 1, 1000);
    drop(source);
    let run = || {
        migrate(
            local.folder.path(),
            &nats.nats.as_ref().unwrap().options,
            &["topologies"],
            TempDir::new().unwrap().path(),
        )
    };
    run().unwrap();
    let target = nats.open();
    assert_eq!(records(&*target, "a", 1, 1000), expected);
    assert_eq!(target.get("cursors/t/p1", "a/in").unwrap().unwrap(), b"5:21");
    assert_times(&*target, &rounds);
    assert_eq!(target.log_config("a").unwrap().unwrap().first_segment, 1);
    assert_eq!(target.ensure_log("gone", LogConfig::default()).unwrap().first_segment, 1);
    assert_eq!(target.documents("topologies").unwrap(), ["t.tsl"]);
    assert!(run().unwrap_err().to_string().contains("holds data already"));
}
