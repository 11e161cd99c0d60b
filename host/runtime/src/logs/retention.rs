//! Deleting old segments, but not those that something active has yet to read.

use nodeyard_graph::DEAD_LETTERS;
use nodeyard_message::path;
use nodeyard_store::{LogConfig, Position, Result, Segment, StoreError};
use serde_json::json;

use super::Logs;
use super::inventory::{partitions_of, size_of};
use super::readers::KnownReader;
use crate::{dead_letters, keys};

/// The first segment to keep. `needed` is the first that a reader has not finished.
fn first_kept(segments: &[Segment], config: LogConfig, needed: u64, max_size: u64, now: u64) -> Option<u64> {
    let mut size = size_of(segments);
    let goes = |(index, segment): &(usize, &Segment)| {
        let is_expired = segments.len() - index > config.num_segments as usize
            && now.saturating_sub(segment.mtime) >= config.max_lifespan;
        let goes = index + 1 < segments.len() && ((is_expired && segment.id < needed) || size > max_size);
        size -= segment.size;
        goes
    };
    let gone = segments.iter().enumerate().take_while(goes).count();
    (gone > 0).then(|| segments[gone].id)
}

/// How many bytes each partition may keep, for all of them together to have at most `max_size`. The oldest segments of
/// any partition go first, and the newest of each stays.
fn shares_of(max_size: u64, partitions: &[Vec<Segment>]) -> Vec<u64> {
    let mut shares: Vec<u64> = partitions.iter().map(|segments| size_of(segments)).collect();
    let mut total: u64 = shares.iter().sum();
    let older = partitions.iter().enumerate().flat_map(|(partition, segments)| {
        segments.iter().rev().skip(1).map(move |segment| (segment.mtime, segment.id, partition, segment.size))
    });
    let mut older: Vec<_> = older.collect();
    older.sort_unstable();
    for (_, _, partition, size) in older {
        if total <= max_size {
            break;
        }
        shares[partition] -= size;
        total -= size;
    }
    shares
}

/// The worker whose input a log is.
fn worker_of(log: &str) -> Option<(&str, u32)> {
    log.strip_suffix(".input").and_then(path::split_partition)
}

impl Logs {
    /// Gives the errors that it met. None of them keeps it from the other logs and partitions.
    pub(crate) fn apply_retention(&self) -> Vec<StoreError> {
        let logs = match self.store().logs() {
            Ok(logs) => logs,
            Err(error) => return vec![error],
        };
        let is_first_server = self.fleet.peers.is_first_server();
        // How far a worker has read its input is among its state, which other servers do not download.
        let is_own_input = |log: &str| {
            worker_of(log).is_some_and(|(topology, number)| self.store().is_at_hand(&keys::worker(topology, number)))
        };
        let readers = self.readers_by_log();
        let retain = |log: &String| match self.store().log_config(log)? {
            Some(config) => self.retain(log, config, readers.get(log).map_or(&[], Vec::as_slice)),
            None => Ok(()),
        };
        logs.iter().filter(|log| is_first_server || is_own_input(log)).map(retain).filter_map(Result::err).collect()
    }

    /// Applies these settings to one log now, whatever its own are.
    pub(super) fn retain_log(&self, log: &str, config: LogConfig) -> Result<()> {
        self.retain(log, config, self.readers_by_log().get(log).map_or(&[], Vec::as_slice))
    }

    fn retain(&self, log: &str, config: LogConfig, readers: &[KnownReader]) -> Result<()> {
        let now = nodeyard_message::now() as u64;
        let partitions = partitions_of(self.store(), log)?;
        let shares = config.max_size.map(|max_size| shares_of(max_size, &partitions));
        let retain_partition = |partition: u32, segments: &[Segment]| {
            let share = shares.as_ref().map_or(u64::MAX, |shares| shares[partition as usize]);
            let max_size = share.min(self.max_partition_size);
            let first_kept = |needed| first_kept(segments, config, needed, max_size, now);
            if first_kept(u64::MAX).is_none() {
                return Ok(());
            }
            let needed = self.oldest_needed(log, partition, readers)?;
            let Some(kept) = first_kept(needed) else { return Ok(()) };
            self.store().trim(log, partition, kept)?;
            if kept > needed {
                let limit = if max_size == share { "its log's max_size" } else { "max-log-size" };
                tracing::warn!("{log}.p{partition} is past {limit}: deleting segments that have not been read");
                self.facilities.events.publish("log.overflowed", json!({"log": log, "partition": partition}));
            }
            Ok(())
        };
        let outcomes = (0..).zip(&partitions).map(|(partition, segments)| retain_partition(partition, segments));
        outcomes.fold(Ok(()), Result::and)
    }

    fn oldest_needed(&self, log: &str, partition: u32, readers: &[KnownReader]) -> Result<u64> {
        let store = self.store();
        let mut positions: Vec<Position> = Vec::new();
        if let Some((topology, number)) = worker_of(log) {
            let space = keys::worker(topology, number);
            let stored = if store.is_at_hand(&space) { store.get(&space, keys::INPUT)? } else { None };
            positions.push(keys::parsed(stored).unwrap_or_default());
        } else if log == DEAD_LETTERS {
            positions.push(dead_letters::first_open(store)?);
        } else if !self.plugins.catalog().compiling.is_empty() {
            // A plugin that is still compiling may ship a topology that reads this.
            return Ok(0);
        }
        for known in readers.iter().filter(|known| known.is_active && known.reader.partition == partition) {
            positions.push(known.reader.progress(store, &known.topology)?.position);
        }
        // A topology that cannot load is still meant to run, and has only its cursors to speak for it.
        for (name, _) in self
            .fleet
            .topologies
            .all()
            .iter()
            .filter(|(_, topology)| topology.plan.is_none() && topology.activation != Some(false))
        {
            let cursors = store.scan(&keys::cursors(name, partition), &format!("{log}/"), None, usize::MAX)?;
            positions.extend(cursors.into_iter().filter_map(|(_, cursor)| keys::parsed::<Position>(Some(cursor))));
        }
        Ok(positions.iter().map(|position| position.seg).min().unwrap_or(u64::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_goes_when_it_is_surplus_old_and_read_or_else_over_the_cap() {
        let segments: Vec<_> = (0..5).map(|id| Segment { id, size: 10, mtime: id * 100 }).collect();
        let config = LogConfig { num_segments: 2, max_lifespan: 250, ..LogConfig::default() };
        let kept = |needed, max_size, now| first_kept(&segments, config, needed, max_size, now);
        assert_eq!(kept(u64::MAX, 99, 9999), Some(3));
        assert_eq!(kept(u64::MAX, 99, 400), Some(2));
        assert_eq!(kept(1, 99, 9999), Some(1));
        assert_eq!(kept(0, 99, 9999), None);
        assert_eq!(kept(0, 30, 0), Some(2));
        assert_eq!(kept(0, 1, 0), Some(4));
    }

    #[test]
    fn a_size_limit_takes_the_oldest_segments_of_any_partition() {
        let written_at = |times: &[u64]| (0..).zip(times).map(|(id, &mtime)| Segment { id, size: 10, mtime }).collect();
        let partitions = [written_at(&[1, 2, 9]), written_at(&[5, 6, 7]), written_at(&[0]), Vec::new()];
        assert_eq!(shares_of(70, &partitions), [30, 30, 10, 0]);
        assert_eq!(shares_of(55, &partitions), [10, 30, 10, 0]);
        assert_eq!(shares_of(40, &partitions), [10, 20, 10, 0]);
        assert_eq!(shares_of(1, &partitions), [10, 10, 10, 0]);
    }
}
