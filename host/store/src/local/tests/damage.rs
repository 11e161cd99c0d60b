//! Real folders, changed behind the store's back.

use std::fs;
use std::path::{Path, PathBuf};

use nodeyard_message::{Batch, Packed, kind};
use tempfile::TempDir;

use crate::local::{LocalStore, doctor};
use crate::{Commit, LogConfig, Position, Read, Store, StoreError};

/// A folder whose log `a` has the numbers 0 to 2, committed one at a time, in 21 bytes each.
fn folder(close: bool) -> (TempDir, PathBuf) {
    let root = TempDir::new().unwrap();
    let store = LocalStore::open(root.path()).unwrap();
    (0..3).for_each(|number| append(&store, number));
    if close {
        store.close().unwrap();
    }
    let segment = root.path().join("logs/a.log/p0/0.log");
    (root, segment)
}

fn append(store: &LocalStore, number: u32) {
    store.ensure_log("a", LogConfig::default()).unwrap();
    let mut commit = Commit::default();
    commit.append("a", 0, Batch::from(Packed::new(kind::STRUCT, "0", &number.to_string())));
    store.commit(&commit).unwrap();
}

fn contents(store: &LocalStore, log: &str, partition: u32) -> Vec<String> {
    let mut position = Position::default();
    let mut seen = Vec::new();
    loop {
        let (next, values) = match store.read(log, partition, position, 1 << 20) {
            Ok(Read::Records(chunk)) => {
                (chunk.end(), chunk.records().map(|(_, record, _)| record.value.into()).collect())
            }
            Ok(Read::Gap(gap)) => (gap.to, vec!["gap".into()]),
            Ok(Read::End) => return seen,
            Err(StoreError::Damaged { offset, resume, .. }) => (resume, vec![format!("damage at {offset}")]),
            Err(error) => panic!("{error}"),
        };
        position = next;
        seen.extend(values);
    }
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn reopened(root: &TempDir) -> Vec<String> {
    let store = LocalStore::open(root.path()).unwrap();
    append(&store, 9);
    let seen = contents(&store, "a", 0);
    store.close().unwrap();
    seen
}

#[test]
fn a_torn_tail_is_cut_off() {
    for close in [false, true] {
        let (root, segment) = folder(close);
        edit(&segment, |bytes| bytes.extend(b"[16,0,\"\",\"to"));
        assert_eq!(reopened(&root), ["0", "1", "2", "9"]);
        assert_eq!(fs::read_to_string(segment).unwrap().lines().count(), 4);
    }
}

#[test]
fn a_lost_tail_comes_back_from_the_journal_or_is_a_gap() {
    for (close, third) in [(false, "2"), (true, "gap")] {
        let (root, segment) = folder(close);
        edit(&segment, |bytes| bytes.truncate(50));
        assert_eq!(reopened(&root), ["0", "1", third, "9"]);
        assert_eq!(reopened(&root), ["0", "1", third, "9", "9"]);
    }
}

#[test]
fn a_flipped_byte_is_located_and_doctor_turns_it_into_a_gap() {
    let (root, segment) = folder(true);
    edit(&segment, |bytes| bytes[39] ^= 4);
    let state_before = fs::read(root.path().join("state.redb")).unwrap();
    let findings = doctor(root.path(), false).unwrap().findings;
    assert_eq!(findings[0].problem, format!("{} is damaged between offsets 21 and 42", segment.display()));
    assert!(state_before == fs::read(root.path().join("state.redb")).unwrap());
    assert_eq!(reopened(&root), ["0", "damage at 21", "2", "9"]);
    assert!(doctor(root.path(), true).unwrap().findings[0].repaired);
    assert_eq!(doctor(root.path(), false).unwrap().findings, []);
    assert_eq!(reopened(&root), ["0", "gap", "2", "9", "9"]);
}

#[test]
fn no_flipped_checksum_byte_gives_a_wrong_record() {
    for index in 0..48 {
        let (root, segment) = folder(true);
        edit(&segment.with_extension("sum"), |bytes| bytes[index] ^= 0x41);
        doctor(root.path(), true).unwrap();
        let seen = reopened(&root);
        let numbers: Vec<_> = seen.iter().filter(|value| *value != "gap").collect();
        assert!(
            numbers.is_sorted_by(|one, next| one < next) && numbers.iter().all(|value| value.len() == 1),
            "{index}: {seen:?}"
        );
        assert!(numbers.len() == 4 || seen.contains(&"gap".into()), "{index}: {seen:?}");
    }
}

#[test]
fn damage_inside_the_journal_stops_the_start_until_it_is_repaired() {
    let (root, _) = folder(false);
    edit(&root.path().join("journal"), |bytes| {
        let second = memchr::memmem::find(bytes, b",1]").unwrap();
        bytes[second] ^= 1;
    });
    assert!(matches!(LocalStore::open(root.path()), Err(StoreError::Corrupt { .. })));
    assert!(doctor(root.path(), true).unwrap().findings[0].problem.contains("journal is damaged"));
    assert_eq!(reopened(&root), ["0", "9"]);
}

#[test]
fn logs_outlive_a_ruined_state_file() {
    let (root, _) = folder(true);
    edit(&root.path().join("state.redb"), |bytes| bytes[4096..].fill(0x55));
    assert!(doctor(root.path(), false).unwrap().findings[0].problem.contains("state.redb is damaged"));
    for file in ["state.redb", "journal"] {
        fs::remove_file(root.path().join(file)).unwrap();
    }
    assert_eq!(reopened(&root), ["0", "1", "2", "9"]);
}

#[test]
fn a_log_folder_that_was_copied_in_is_read() {
    let (root, _) = folder(false);
    let partition = root.path().join("logs/old.log/p1");
    fs::create_dir_all(&partition).unwrap();
    fs::write(partition.join("0.log"), "[1, 1.5, \"a\", \"\", 3, \"\", \"x\"]\r\nnot a message\n").unwrap();
    fs::write(partition.join("1.log"), r#"[16,null,"","","","",{"a":1}]"#).unwrap();
    for _ in 0..2 {
        let store = LocalStore::open(root.path()).unwrap();
        assert_eq!(store.log_config("old").unwrap().unwrap().partitions, 2);
        assert_eq!(contents(&store, "old", 1), ["\"x\"", "gap", "{\"a\":1}"]);
    }
}

#[test]
fn a_second_server_and_a_newer_format_are_refused() {
    let (root, _) = folder(true);
    let first = LocalStore::open(root.path()).unwrap();
    assert!(matches!(LocalStore::open(root.path()), Err(StoreError::Locked(_))));
    drop(first);
    fs::write(root.path().join("format"), format!("{}\n", crate::FORMAT_VERSION + 1)).unwrap();
    assert!(matches!(LocalStore::open(root.path()), Err(StoreError::Format { .. })));
}
