//! What goes on while the faults strike: writers that commit, and a worker that copies one log to another.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use nodeyard_message::Batch;
use nodeyard_store::{Commit, Position, Read, Result, Store, StoreError};

use super::history::{HEAD, History, LOG, Outcome};

/// The copy of the first partition of [`LOG`].
pub const COPY: &str = "out";
const COPIER: &str = "copier";

fn stored<T: std::str::FromStr<Err: std::fmt::Debug>>(store: &dyn Store, space: &str, key: &str) -> Result<Option<T>> {
    Ok(store.get(space, key)?.map(|text| String::from_utf8(text).unwrap().parse().unwrap()))
}

pub fn head_of(store: &dyn Store, writer: &str) -> Result<Option<usize>> {
    stored(store, writer, HEAD)
}

/// No fault in this test is an excuse for any other error.
fn expect_passing(error: &StoreError) {
    use StoreError::{Conflict, Full, Rebuilt, Unavailable, Uncertain};
    assert!(matches!(error, Conflict { .. } | Full { .. } | Rebuilt | Unavailable(_) | Uncertain(_)), "{error}");
    std::thread::sleep(Duration::from_millis(20));
}

pub fn write_until(is_over: &AtomicBool, store: &dyn Store, history: &mut History, mut chance: Rng) {
    while !is_over.load(Relaxed) {
        let Ok(head) = head_of(store, history.writer).inspect_err(expect_passing) else { continue };
        let (number, commit) = history.draw(head, &mut chance);
        history.attempts[number].outcome = match store.commit(&commit).inspect_err(expect_passing) {
            Ok(()) => Outcome::Acknowledged,
            Err(StoreError::Uncertain(_)) => Outcome::Uncertain,
            Err(_) => Outcome::Refused,
        };
        std::thread::sleep(Duration::from_millis(chance.u64(..10)));
    }
}

/// Copies one read, with its cursor in the same commit. Says whether there was anything to copy.
pub fn copy_once(store: &dyn Store) -> Result<bool> {
    let mut commit = Commit { rebuilds: Some(store.rebuilds()), ..Commit::default() };
    let cursor: Option<Position> = stored(store, COPIER, "cursor")?;
    let next = match store.read(LOG, 0, cursor.unwrap_or_default(), 200_000)? {
        Read::End => return Ok(false),
        Read::Gap(gap) => gap.to,
        Read::Records(chunk) => {
            commit.append(COPY, 0, chunk.records().map(|(_, record, _)| record).collect::<Batch>());
            chunk.end()
        }
    };
    commit.expect(COPIER, "cursor", cursor.map(|cursor| cursor.to_string().into()));
    commit.put(COPIER, "cursor", next.to_string());
    store.commit(&commit).map(|()| true)
}

pub fn copy_until(is_over: &AtomicBool, store: &dyn Store) {
    while !is_over.load(Relaxed) {
        let _ = copy_once(store).inspect_err(expect_passing);
        std::thread::sleep(Duration::from_millis(15));
    }
}
