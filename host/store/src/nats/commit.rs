//! Turning a commit into one atomic batch, and compacting the chains that commits leave.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::follower::MANIFESTS;
use super::index::{Manifest, Piece};
use super::link::{MAX_BATCH_MESSAGES, Outgoing, PATIENCE, Published};
use super::spaces::{self, Copy};
use super::{Chore, Shared, log_subject};
use crate::local::to_json;
use crate::{Changes, Commit, Result, StoreError};

/// Reads fetch whole messages, so these are no larger than a usual read.
const PIECE_BYTES: usize = 128 << 10;
/// A chain is compacted when it is twice the size of what it leads to, and this much more.
const CHAIN_SLACK: u64 = 256 << 10;

/// Lines for one partition.
pub(super) struct Lines {
    pub partition: String,
    pub bytes: Bytes,
    pub segment_size: u64,
    /// Begins this segment.
    pub segment: Option<u64>,
}

impl Lines {
    /// One run for each partition, in the order given.
    pub fn joined(mut all: Vec<Self>) -> Vec<Self> {
        all.sort_by(|left, right| left.partition.cmp(&right.partition));
        let join = |same: &[Self]| Self {
            partition: same[0].partition.clone(),
            bytes: same.iter().map(|lines| &lines.bytes[..]).collect::<Vec<_>>().concat().into(),
            ..same[0]
        };
        all.chunk_by(|left, right| left.partition == right.partition).map(join).collect()
    }
}

/// What a batch does besides changing spaces.
#[derive(Default)]
pub(super) struct Extras {
    pub lines: Vec<Lines>,
    pub trim: Option<(String, u64)>,
}

impl Shared {
    /// Commits `commit`'s changes on its expectations, and the extras. Its appends must be among those.
    pub fn write(&self, commit: &Commit, extras: &Extras) -> Result<()> {
        let changed = commit.changes.iter().filter(|(_, changes)| !changes.is_empty()).map(|(space, _)| space);
        // In order, so that two commits cannot wait for each other.
        let names: BTreeSet<_> =
            changed.chain(commit.expectations.iter().map(|expectation| &expectation.space)).collect();
        let copies: Vec<_> = names.iter().map(|space| self.spaces.copy(space)).collect();
        let mut copies: Vec<_> = copies.iter().map(|copy| copy.lock()).collect();
        let none = Changes::new();
        self.write_when_current(&mut copies, extras, |copies| {
            for expectation in &commit.expectations {
                let copy = copies.iter().find(|copy| copy.name == expectation.space).expect("every space is locked");
                if self.spaces.get(copy, &expectation.key)? != expectation.value {
                    return Err(StoreError::Conflict {
                        space: expectation.space.clone(),
                        key: expectation.key.clone(),
                    });
                }
            }
            // A space that is only expected of gets an empty change, which carries the condition.
            Ok(copies.iter().map(|copy| commit.changes.get(&copy.name).unwrap_or(&none).clone()).collect())
        })?;
        for copy in copies.iter().filter(|copy| copy.chain_bytes > 2 * copy.live_bytes + CHAIN_SLACK) {
            self.schedule(Chore::Compact(copy.name.clone()));
        }
        Ok(())
    }

    /// `decide` gives each space's changes from what it holds, and is asked again if another server gets in first.
    fn write_when_current(
        &self,
        copies: &mut [parking_lot::MutexGuard<Copy>],
        extras: &Extras,
        mut decide: impl FnMut(&[parking_lot::MutexGuard<Copy>]) -> Result<Vec<Changes>>,
    ) -> Result<()> {
        let began = Instant::now();
        for tries in 0u32.. {
            if tries > 0 {
                self.follower.catch_up(&self.link)?;
            }
            copies.iter_mut().try_for_each(|copy| self.bring_up(copy))?;
            let changes = match decide(copies) {
                // This server may only be behind.
                Err(StoreError::Conflict { .. }) if tries == 0 => continue,
                decided => decided?,
            };
            let (messages, manifest) = self.batch(copies, &changes, extras);
            let sequence = match self.link.publish(messages)? {
                Published::At(sequence) => sequence,
                Published::Again(cause) if began.elapsed() > PATIENCE * 5 => {
                    return Err(StoreError::Unavailable(cause));
                }
                Published::Again(_) => {
                    std::thread::sleep(Duration::from_micros(fastrand::u64(..500 << tries.min(7))));
                    continue;
                }
            };
            // It is committed, so nothing below may fail it. Reads make up for what goes wrong here.
            self.note_commit(sequence);
            for ((copy, changes), (_, back)) in copies.iter_mut().zip(&changes).zip(&manifest.spaces) {
                let _ = self.spaces.play(copy, changes, sequence - back);
            }
            let before = self.follower.index.read().manifests;
            let _ = self.follower.reach(&self.link, sequence);
            if self.follower.index.read().is_snapshot_due(before) {
                self.schedule(Chore::Snapshot);
            }
            break;
        }
        Ok(())
    }

    fn batch(
        &self,
        copies: &[parking_lot::MutexGuard<Copy>],
        changes: &[Changes],
        extras: &Extras,
    ) -> (Vec<Outgoing>, Manifest) {
        let (mut messages, payload_bytes) = (Vec::new(), self.link.payload_bytes());
        let mut manifest =
            Manifest { time: nodeyard_message::now() as u64, trim: extras.trim.clone(), ..Manifest::default() };
        // Places are first counted from the batch's start, and turned round once its length is known.
        for (copy, changes) in copies.iter().zip(changes) {
            messages.extend(spaces::encode(&self.link, &copy.name, changes, copy.sequence));
            manifest.spaces.push((copy.name.clone(), messages.len() as u64 - 1));
        }
        let total: usize = extras.lines.iter().map(|lines| lines.bytes.len()).sum();
        let piece_bytes = PIECE_BYTES.max(total / (MAX_BATCH_MESSAGES / 4)).min(payload_bytes);
        for Lines { partition, bytes, segment_size, segment } in &extras.lines {
            let (mut rest, mut segment) = (bytes.clone(), *segment);
            while !rest.is_empty() {
                let mut piece = rest.split_to(crate::log::whole_lines(&rest, piece_bytes));
                let (bytes, back) = (piece.len() as u64, messages.len() as u64);
                manifest.pieces.push(Piece {
                    partition: partition.clone(),
                    bytes,
                    back,
                    segment_size: *segment_size,
                    segment: segment.take(),
                });
                while !piece.is_empty() {
                    messages
                        .push(Outgoing::new(&log_subject(partition), piece.split_to(piece.len().min(payload_bytes))));
                }
            }
        }
        let places = manifest
            .pieces
            .iter_mut()
            .map(|piece| &mut piece.back)
            .chain(manifest.spaces.iter_mut().map(|(_, back)| back));
        places.for_each(|place| *place = messages.len() as u64 - *place);
        messages.push(Outgoing::new(MANIFESTS, to_json(&manifest)));
        (messages, manifest)
    }

    /// One run of lines for each partition that a commit appends to.
    pub fn lines_of(&self, commit: &Commit) -> Result<Vec<Lines>> {
        let mut by_partition = BTreeMap::<_, Vec<u8>>::new();
        commit.appends.iter().for_each(|append| {
            by_partition.entry((&append.log, append.partition)).or_default().extend(append.batch.text().as_bytes())
        });
        let lines = |((log, partition), bytes): ((&String, u32), Vec<u8>)| {
            let config = self.log_config(log)?.filter(|config| partition < config.partitions);
            let config = config.ok_or_else(|| StoreError::NoPartition { log: log.clone(), partition })?;
            Ok(Lines {
                partition: super::partition_name(log, partition),
                bytes: bytes.into(),
                segment_size: config.segment_size,
                segment: None,
            })
        };
        by_partition.into_iter().map(lines).collect()
    }

    /// Writes all of a space's values again, a page at a time between other commits, and deletes the chain before that.
    pub fn compact(&self, space: &str) -> Result<()> {
        let (copy, mut after, mut start) = (self.spaces.copy(space), None::<String>, None);
        loop {
            let (mut copies, mut last, mut previous) = ([copy.lock()], None, 0);
            self.write_when_current(&mut copies, &Extras::default(), |copies| {
                let page = self.spaces.scan(&copies[0], "", after.as_deref(), 4096)?;
                (last, previous) = (page.last().map(|(key, _)| key.clone()), copies[0].sequence);
                Ok(vec![page.into_iter().map(|(key, value)| (key, Some(value))).collect()])
            })?;
            let start = *start.get_or_insert(previous + 1);
            if last.is_none() {
                copies[0].chain_bytes = copies[0].live_bytes;
                return self.link.purge(&spaces::subject(space), start);
            }
            after = last;
            // Handed straight to a commit that waits, so that compaction does not starve it.
            let [locked] = copies;
            parking_lot::MutexGuard::unlock_fair(locked);
        }
    }
}
