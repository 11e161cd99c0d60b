//! What the model test does not reach: what the stream keeps, and messages that vanish from its middle.

use std::time::Duration;

use nodeyard_store::nats::NatsStore;
use nodeyard_store::{Commit, Loss, Position, Read, Store};
use serde_json::json;

use crate::contract::{appending, config, records, values};
use crate::nats_server::{Nats, eventually};

fn purging_at_once() -> Nats {
    let mut nats = Nats::start(1);
    nats.options.settling_time = Some(Duration::ZERO);
    nats
}

fn putting(space: &str, key: &str, value: Option<Vec<u8>>) -> Commit {
    let mut commit = Commit::default();
    commit.space(space).insert(key.into(), value);
    commit
}

fn delete_first_message(nats: &Nats, subject: &str) {
    let first = nats.ask("STREAM.MSG.GET.test", json!({"seq": 1, "next_by_subj": format!("test.data.{subject}")}));
    assert_eq!(nats.ask("STREAM.MSG.DELETE.test", json!({"seq": first["message"]["seq"]}))["success"], true);
}

#[test]
fn a_server_that_joins_after_old_commits_were_purged_has_the_same_positions() {
    let nats = purging_at_once();
    let first = nats.open("first");
    first.ensure_log("a", config(1, 2000)).unwrap();
    (0..800).for_each(|number| first.commit(&appending("a", 0, [number])).unwrap());
    eventually("manifests are purged", || (nats.count("manifests") < 1200).then_some(()));
    let all = records(&first, "a", 0, 1 << 20);
    assert_eq!(all.len(), 800);
    assert_eq!(records(&nats.open("second"), "a", 0, 1 << 20), all);
}

#[test]
fn a_stream_that_has_lost_its_beginning_and_its_snapshots_is_refused() {
    let nats = purging_at_once();
    let store = nats.open("first");
    (0..300).for_each(|_| store.commit(&putting("space", "key", Some(vec![1]))).unwrap());
    eventually("manifests are purged", || (nats.count("manifests") < 300).then_some(()));
    drop(store);
    nats.ask("STREAM.PURGE.test", json!({"filter": "test.data.snapshot.parts"}));
    let error = NatsStore::open(&nats.options, tempfile::tempdir().unwrap().path()).err().unwrap();
    assert!(error.to_string().contains("restore it from a backup"), "{error}");
}

#[test]
fn state_that_is_replaced_or_deleted_leaves_the_stream() {
    let nats = purging_at_once();
    let store = nats.open("first");
    (0..200).for_each(|number| store.commit(&putting("space", "key", Some(vec![number; 20_000]))).unwrap());
    eventually("old changes are purged", || (nats.count("space.space") < 40).then_some(()));
    assert_eq!(nats.open("second").get("space", "key").unwrap(), Some(vec![199; 20_000]));
    store.commit(&putting("space", "key", None)).unwrap();
    assert!(!store.has_keys("space").unwrap());
    eventually("the subject is gone", || (nats.count("space.space") == 0).then_some(()));
}

#[test]
fn an_index_of_many_messages_is_saved_and_loaded() {
    let mut nats = purging_at_once();
    nats.limit_payload(8192);
    let store = nats.open("first");
    store.ensure_log("a", config(2000, 1 << 20)).unwrap();
    let mut wide = Commit::default();
    (0..2000).for_each(|partition| wide.appends.extend(appending("a", partition, [partition]).appends));
    store.commit(&wide).unwrap();
    (0..2100).for_each(|number| store.commit(&appending("a", 0, [number])).unwrap());
    eventually("manifests are purged", || (nats.count("manifests") < 2000).then_some(()));
    assert!(nats.count("snapshot.parts") > 1);
    assert_eq!(values(&nats.open("second"), "a", 1999), ["1999"]);
}

#[test]
fn records_that_nats_no_longer_has_are_a_gap() {
    let nats = Nats::start(1);
    let store = nats.open("first");
    store.ensure_log("a", config(1, 1 << 20)).unwrap();
    (0..3).for_each(|number| store.commit(&appending("a", 0, [number])).unwrap());
    delete_first_message(&nats, "log.a.p0");
    let Read::Gap(gap) = store.read("a", 0, Position::default(), 1000).unwrap() else { panic!("it is no gap") };
    assert_eq!((gap.to, gap.reason), (Position { seg: 0, off: 21 }, "lost by NATS"));
    assert!(matches!(store.read("a", 0, gap.to, 1000).unwrap(), Read::Records(chunk) if chunk.records().count() == 2));
}

#[test]
fn changes_that_nats_no_longer_has_are_reported() {
    let nats = Nats::start(1);
    let store = nats.open("first");
    ["gone", "kept"].iter().for_each(|key| store.commit(&putting("space", key, Some(vec![1]))).unwrap());
    delete_first_message(&nats, "space.space");
    let newcomer = nats.open("second");
    assert_eq!(newcomer.scan("space", "", None, 9).unwrap(), [("kept".into(), vec![1])]);
    assert_eq!(newcomer.take_losses(), [Loss::Changes { space: "space".into() }]);
}
