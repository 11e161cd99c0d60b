//! Receipts, which make the retry of an ingest safe, and sweeping the old ones away.

use std::time::{Duration, Instant};

use nodeyard_message::path;
use nodeyard_store::{Result, Store, delete_where};
use serde::{Deserialize, Serialize};

use crate::keys;

/// How long an idempotency key is remembered.
const KEY_LIFE_SECONDS: f64 = 86_400.0;
/// Senders of webhooks retry for days.
const DELIVERY_LIFE_SECONDS: f64 = 7.0 * KEY_LIFE_SECONDS;
/// After a long outage, senders get this long to retry before their keys are swept.
const FIRST_SWEEP_AFTER: Duration = Duration::from_secs(30);
const SWEEP_EVERY: Duration = Duration::from_secs(3600);
/// A sweep goes on in steps of about this long, so that it does not hold up retention.
const STEP_TIME: Duration = Duration::from_millis(200);

#[derive(Serialize, Deserialize)]
pub(super) struct Receipt {
    pub digest: String,
    pub appended: usize,
    pub at: f64,
    /// The log's first segment, which tells the log from a later one of the same name.
    #[serde(default)]
    pub first_segment: u64,
}

impl Receipt {
    pub fn read(stored: &[u8]) -> Option<Self> {
        serde_json::from_slice(stored).ok()
    }
}

pub(crate) struct ReceiptSweep {
    due: Instant,
    next_shard: u8,
}

impl ReceiptSweep {
    pub fn new() -> Self {
        Self { due: Instant::now() + FIRST_SWEEP_AFTER, next_shard: 0 }
    }

    /// Goes on with the sweep for a moment, if one is due.
    pub fn step(&mut self, store: &dyn Store) -> Result<()> {
        let began = Instant::now();
        let now = nodeyard_message::now();
        let is_old = |key: &str, stored: &[u8]| {
            // Only a webhook's log is internal.
            let life = if path::is_name(path::split(key).0) { KEY_LIFE_SECONDS } else { DELIVERY_LIFE_SECONDS };
            Receipt::read(stored).is_some_and(|receipt| receipt.at < now - life)
        };
        while self.due <= began && began.elapsed() < STEP_TIME {
            let shard = self.next_shard;
            // A shard that fails waits for the next sweep, and does not keep the others from this one.
            self.next_shard = shard.wrapping_add(1);
            if shard == u8::MAX {
                self.due = began + SWEEP_EVERY;
            }
            delete_where(store, &keys::ingest(shard), "", is_old)?;
        }
        Ok(())
    }
}

/// Forgets the keys of a log that has been deleted. Those of a new log of the same name stay.
pub(super) fn forget_keys_of(store: &dyn Store, log: &str) -> Result<()> {
    let deleted_at = nodeyard_message::now();
    let successor = store.log_config(log)?.map(|config| config.first_segment);
    let is_old = |_: &str, stored: &[u8]| {
        Receipt::read(stored).is_none_or(|receipt| receipt.at < deleted_at && Some(receipt.first_segment) != successor)
    };
    for shard in 0..=u8::MAX {
        delete_where(store, &keys::ingest(shard), &format!("{log}/"), is_old)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use nodeyard_store::Commit;
    use nodeyard_store::local::LocalStore;

    use super::*;

    #[test]
    fn the_first_sweep_comes_soon_after_the_start_and_takes_only_old_keys() {
        let folder = tempfile::tempdir().unwrap();
        let store = LocalStore::open(folder.path()).unwrap();
        let mut commit = Commit::default();
        for shard in [0, 77, 255] {
            for (key, age) in [("log/old", KEY_LIFE_SECONDS + 60.0), ("log/young", KEY_LIFE_SECONDS - 600.0)] {
                let at = nodeyard_message::now() - age;
                let receipt = Receipt { digest: String::new(), appended: 1, at, first_segment: 0 };
                commit.put(&keys::ingest(shard), key, serde_json::to_vec(&receipt).unwrap());
            }
        }
        store.commit(&commit).unwrap();

        let mut sweep = ReceiptSweep::new();
        assert!(sweep.due <= Instant::now() + Duration::from_secs(60));
        sweep.due = Instant::now();
        while sweep.due <= Instant::now() {
            sweep.step(&store).unwrap();
        }
        for shard in [0, 77, 255] {
            let left = store.scan(&keys::ingest(shard), "", None, 9).unwrap();
            assert_eq!(left.iter().map(|(key, _)| key.as_str()).collect::<Vec<_>>(), ["log/young"]);
        }
    }
}
