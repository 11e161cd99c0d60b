//! Deleting old segments, but not those that something active has yet to read.

use std::collections::HashMap;

use nodeyard_message::path;
use nodeyard_store::{LogConfig, Position, Result, Segment};
use serde_json::json;

use crate::node::Reader;
use crate::worker::Progress;
use crate::{DEAD_LETTERS, Runtime, keys, services};

/// The first segment to keep. `needed` is the first that a reader has not finished.
fn first_kept(segments: &[Segment], config: LogConfig, needed: u64, max_size: u64, now: u64) -> Option<u64> {
    let mut size: u64 = segments.iter().map(|segment| segment.size).sum();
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

impl Runtime {
    pub(crate) fn apply_retention(&self) -> Result<()> {
        let now = nodeyard_message::now() as u64;
        let mut readers = None;
        for log in self.store.logs()? {
            let Some(config) = self.store.log_config(&log)? else { continue };
            for partition in 0..config.partitions {
                let segments = self.store.segments(&log, partition)?;
                let first_kept = |needed| first_kept(&segments, config, needed, self.settings.max_log_size, now);
                if first_kept(u64::MAX).is_none() {
                    continue;
                }
                let needed =
                    self.oldest_needed(&log, partition, readers.get_or_insert_with(|| self.active_readers()))?;
                let Some(kept) = first_kept(needed) else { continue };
                if kept > needed {
                    tracing::warn!(
                        "{log}.p{partition} is past max-log-size: deleting segments that have not been read"
                    );
                    self.events.publish("log.overflowed", json!({"log": log, "partition": partition}));
                }
                self.store.trim(&log, partition, kept)?;
            }
        }
        Ok(())
    }

    /// By topology: what its script reads if it is active, and what its workers read now.
    fn active_readers(&self) -> HashMap<String, Vec<Reader>> {
        let mut readers = HashMap::<String, Vec<Reader>>::new();
        for (name, topology) in self.topologies.all().iter().filter(|(_, topology)| topology.is_active()) {
            readers.insert(name.clone(), topology.plan.iter().flat_map(|plan| plan.readers.concat()).collect());
        }
        self.worker_reports()
            .into_iter()
            .for_each(|worker| readers.entry(worker.topology).or_default().extend(worker.readers));
        readers
    }

    fn oldest_needed(&self, log: &str, partition: u32, readers: &HashMap<String, Vec<Reader>>) -> Result<u64> {
        let store = &*self.store;
        let mut positions: Vec<Position> = Vec::new();
        if let Some((topology, number)) = log.strip_suffix(".input").and_then(path::split_partition) {
            positions.push(keys::parsed(store.get(&keys::worker(topology, number), keys::INPUT)?).unwrap_or_default());
        } else if log == DEAD_LETTERS {
            positions.push(services::first_open_dead_letter(store)?);
        } else if !self.plugins.catalog().compiling.is_empty() {
            // A plugin that is still compiling may ship a topology that reads this.
            return Ok(0);
        }
        for (topology, readers) in readers {
            for reader in readers.iter().filter(|reader| reader.log == log && reader.partition == partition) {
                positions.push(Progress::of(store, topology, reader)?.position);
            }
        }
        // A topology that cannot load is still meant to run, and has only its cursors to speak for it.
        for (name, _) in self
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
}
