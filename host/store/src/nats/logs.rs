//! Making, trimming and deleting logs. The last two must work when NATS is full, and so purge first if they have to.

use std::time::{Duration, Instant};

use super::manifest::Entry;
use super::write::Extras;
use super::{Shared, subjects};
use crate::local::{LOGS, to_json};
use crate::{Commit, LogConfig, Result, StoreError};

/// A cluster counts its usage anew only now and then, so it may refuse a write for this long after a purge.
const ROOM_PATIENCE: Duration = Duration::from_secs(5);

impl Shared {
    /// Stores what `decide` makes of the log's settings, unless that is what they are. Gives what they are then.
    pub fn settle_log(&self, log: &str, decide: impl Fn(Option<LogConfig>) -> LogConfig) -> Result<LogConfig> {
        loop {
            let stored = self.reading(LOGS, |copy| self.spaces.get(copy, log))?;
            let existing = self.log_config(log)?;
            let config = decide(existing);
            if existing == Some(config) {
                return Ok(config);
            }
            let mut commit = Commit::default();
            commit.expect(LOGS, log, stored);
            commit.put(LOGS, log, to_json(&config));
            match self.write(&commit, &Extras::default()) {
                Ok(()) => return Ok(self.log_config(log)?.unwrap_or(config)),
                Err(StoreError::Conflict { .. }) => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub fn trim(&self, partition: &str, segment: u64) -> Result<()> {
        let view = self.follower.view.read();
        let oldest_of_several =
            view.index.partitions.get(partition).and_then(|own| own.segments.iter().rev().skip(1).next_back());
        if oldest_of_several.is_none_or(|oldest| oldest.id >= segment) {
            return Ok(());
        }
        drop(view);
        let record = || self.write_entries(vec![Entry::Trim { partition: partition.into(), segment }]);
        self.with_room(record, || self.purge_partition(partition, Some(segment)))
    }

    pub fn delete_log(&self, log: &str) -> Result<bool> {
        self.catch_up()?;
        let Some(config) = self.log_config(log)? else { return Ok(false) };
        let mut commit = Commit::default();
        commit.delete(LOGS, log);
        let entry = Entry::DeleteLog { log: log.into(), next_segment: config.first_segment + 1 };
        let extras = Extras { entries: vec![entry], ..Extras::default() };
        let purge = || {
            let partitions = self.follower.view.read().index.partitions_of(log);
            partitions.iter().try_for_each(|partition| self.purge_partition(partition, None))
        };
        self.with_room(|| self.write(&commit, &extras), purge)?;
        // The log is deleted either way. What this leaves is swept in the background.
        let _ = self.sweep();
        Ok(true)
    }

    fn with_room(&self, record: impl Fn() -> Result<()>, purge: impl FnOnce() -> Result<()>) -> Result<()> {
        match record() {
            Err(StoreError::Full { .. }) => purge()?,
            other => return other,
        }
        let began = Instant::now();
        loop {
            match record() {
                Err(StoreError::Full { .. }) if began.elapsed() < ROOM_PATIENCE => {
                    std::thread::sleep(Duration::from_millis(250));
                }
                other => return other,
            }
        }
    }

    /// Purges a partition's segments before `first_kept`, or all, while the index still has them.
    fn purge_partition(&self, partition: &str, first_kept: Option<u64>) -> Result<()> {
        let subject = subjects::of_partition(partition);
        let view = self.follower.view.read();
        let first_needed = view.index.partitions.get(partition).and_then(|own| own.first_needed(first_kept?));
        let before = first_needed.unwrap_or(u64::MAX).min(view.index.first_undecided(&subject));
        let rebuilds = view.rebuilds;
        drop(view);
        self.purge_unless_rebuilt(&subject, before, rebuilds)
    }
}
