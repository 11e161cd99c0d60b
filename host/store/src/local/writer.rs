//! The one writer of a data folder.
//!
//! A group of commits is written to the segments first, where no reader looks
//! yet, and then to the journal, whose fsync decides. In that order a full disk
//! can only fail a commit, never leave one that happened but cannot be applied.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nodeyard_message::Batch;

use super::disk::{Disk, File};
use super::journal::{Frame, Journal};
use super::partition::{Extent, Partition};
use super::segment::{Block, Committed, ENTRY_BYTES};
use super::table::{Table, full_key};
use super::{CHECKPOINT, Checkpoint, EXTENTS, Tuning, recovery, to_json};
use crate::change::Change;
use crate::error::At;
use crate::{Changes, Expectation, Result, Segment, StoreError};

/// Enough for the busy partitions of a server, and well below a usual limit on open files.
const OPEN_FILES: usize = 128;

/// A commit with its checksums worked out, which its own thread does.
pub(super) struct Prepared {
    pub expectations: Vec<Expectation>,
    /// By full key.
    pub changes: Vec<(String, Option<Vec<u8>>)>,
    pub appends: Vec<PreparedAppend>,
}

pub(super) struct PreparedAppend {
    pub partition: Arc<Partition>,
    pub segment_size: u64,
    pub batch: Arc<Batch>,
    pub blocks: Vec<Block>,
}

/// What a group adds to one segment.
struct Growth<'a> {
    before: Committed,
    after: Committed,
    pieces: Vec<&'a [u8]>,
    blocks: Vec<Block>,
}

/// By partition name; each partition's segments in order.
type Plan<'a> = BTreeMap<&'a str, (&'a Arc<Partition>, Vec<Growth<'a>>)>;

pub(super) struct Writer {
    disk: Arc<dyn Disk>,
    root: PathBuf,
    table: Arc<Table>,
    journal: Journal,
    tuning: Tuning,
    open: BTreeMap<PathBuf, Box<dyn File>>,
    /// Files with bytes that only the journal holds durably.
    unsynced: BTreeSet<PathBuf>,
    /// Partitions that a failed group may have written to.
    soiled: Vec<Arc<Partition>>,
    needs_repair: bool,
    /// Until the first checkpoint the folder may still be marked as cleanly closed.
    needs_checkpoint: bool,
    closed: bool,
}

impl Writer {
    /// Takes over a journal that was just opened, and applies what it holds.
    pub fn recover(
        disk: Arc<dyn Disk>,
        root: &Path,
        table: Arc<Table>,
        journal: Journal,
        tuning: Tuning,
    ) -> Result<Self> {
        let (open, unsynced, soiled) = Default::default();
        let root = root.into();
        let mut writer = Self {
            disk,
            root,
            table,
            journal,
            tuning,
            open,
            unsynced,
            soiled,
            needs_repair: false,
            needs_checkpoint: true,
            closed: false,
        };
        writer.journal.replay(|change| {
            match change {
                Change::Put { key, value } => writer.table.apply([(key.into(), Some(value.into()))]),
                Change::Delete { key } => writer.table.apply([(key.into(), None)]),
                Change::Write { .. } => {}
            }
            Ok(())
        })?;
        writer.repair()?;
        Ok(writer)
    }

    /// Commits a group with one journal frame, and gives each member's result.
    pub fn commit(&mut self, mut group: Vec<Prepared>) -> Vec<Result<()>> {
        if let Err(error) = self.get_ready() {
            return vec![Err(error); group.len()];
        }
        let mut changes = Changes::new();
        let admit = |commit: &mut Prepared| {
            commit.expectations.iter().try_for_each(|expectation| self.check(expectation, &changes))?;
            changes.extend(commit.changes.drain(..));
            Ok(())
        };
        let results: Vec<Result<()>> = group.iter_mut().map(admit).collect();
        let admitted = group.iter().zip(&results).filter(|(_, result)| result.is_ok());
        let plan = plan(admitted.flat_map(|(commit, _)| &commit.appends));
        let written = self.write(&plan, changes);
        if written.is_err() {
            self.soiled.extend(plan.values().map(|&(partition, _)| partition.clone()));
            self.fail();
        }
        results.into_iter().map(|result| result.and(written.clone())).collect()
    }

    fn check(&self, Expectation { space, key, value }: &Expectation, earlier: &Changes) -> Result<()> {
        let full = full_key(space, key);
        let found = earlier.get(&full).cloned().map_or_else(|| self.table.get(&full), Ok)?;
        if found == *value { Ok(()) } else { Err(StoreError::Conflict { space: space.clone(), key: key.clone() }) }
    }

    fn write(&mut self, plan: &Plan, mut changes: Changes) -> Result<()> {
        let mut frame = Frame::new();
        for (partition, growths) in plan.values() {
            growths.iter().try_for_each(|growth| self.grow(partition, growth, &mut frame))?;
            if growths.iter().any(|growth| growth.before.blocks == 0) {
                let new_folders = if partition.contents.read().segments.is_empty() { 4 } else { 1 };
                partition
                    .folder
                    .ancestors()
                    .take(new_folders)
                    .try_for_each(|folder| self.disk.sync_folder(folder).at(folder))?;
            }
            if let Some(Growth { after, .. }) = growths.last() {
                let extent =
                    Extent { end: after.end(), blocks: after.blocks, trimmed: partition.contents.read().trimmed };
                changes.insert(full_key(EXTENTS, &partition.name), Some(to_json(&extent)));
            }
        }
        for (key, value) in &changes {
            frame.push(Change::of(key, value));
        }
        if frame.is_empty() {
            return Ok(());
        }
        self.journal.append(frame)?;
        self.table.apply(changes);
        for (partition, growths) in plan.values() {
            let segments = &mut partition.contents.write().segments;
            segments.pop_if(|last| last.segment.id == growths[0].after.segment.id);
            segments.extend(growths.iter().map(|growth| growth.after));
        }
        Ok(())
    }

    fn grow(&mut self, partition: &Partition, growth: &Growth, frame: &mut Frame) -> Result<()> {
        let Segment { id, size: start, .. } = growth.before.segment;
        // A second fsync is cheaper than writing a large append twice.
        let is_large = growth.after.segment.size - start >= self.tuning.direct_bytes;
        let lines = format!("{}/{id}.log", partition.name);
        let mut offset = start;
        for piece in &growth.pieces {
            self.write_file(&lines, offset, piece, (!is_large).then_some(&mut *frame))?;
            offset += piece.len() as u64;
        }
        if is_large {
            let path = self.root.join(lines);
            self.file(&path)?.sync().at(&path)?;
        }
        let sums = format!("{}/{id}.sum", partition.name);
        self.write_file(&sums, growth.before.blocks * ENTRY_BYTES, &Block::encode(&growth.blocks), Some(frame))
    }

    fn write_file(&mut self, file: &str, offset: u64, bytes: &[u8], journal: Option<&mut Frame>) -> Result<()> {
        let path = self.root.join(file);
        self.file(&path)?.write_at(offset, bytes).at(&path)?;
        if let Some(frame) = journal {
            frame.push(Change::Write { file, offset, bytes });
            self.unsynced.insert(path);
        }
        Ok(())
    }

    fn file(&mut self, path: &Path) -> Result<&dyn File> {
        if !self.open.contains_key(path) {
            if self.open.len() >= OPEN_FILES {
                self.open.pop_first();
            }
            self.open.insert(path.into(), self.disk.create(path).at(path)?);
        }
        Ok(&*self.open[path])
    }

    fn get_ready(&mut self) -> Result<()> {
        if self.closed {
            return Err(StoreError::Closed);
        } else if self.needs_repair {
            self.repair()?;
        }
        // While checkpoints fail, commits go on only until the journal is far too long.
        if self.needs_checkpoint || self.is_behind(4) { self.checkpoint(false) } else { Ok(()) }
    }

    /// Repairs at once if it can, to give back the space that the failed write took.
    fn fail(&mut self) {
        self.needs_repair = true;
        if let Err(error) = self.repair() {
            tracing::debug!(%error, "the data folder cannot be repaired yet");
        }
    }

    /// After a failed fsync the kernel may have dropped any unsynced bytes, so
    /// all of them are written again from the journal.
    fn repair(&mut self) -> Result<()> {
        self.open.clear();
        self.unsynced.clear();
        // First, so that no frame survives that speaks of bytes about to be cut.
        self.journal.drop_uncommitted()?;
        for partition in &self.soiled {
            recovery::cut_uncommitted(&*self.disk, partition, partition.contents.read().extent())?;
        }
        self.soiled.clear();
        self.journal.replay(|change| {
            let Change::Write { file, offset, bytes } = change else { return Ok(()) };
            let path = self.root.join(file);
            self.disk.create(&path).and_then(|file| file.write_at(offset, bytes)).at(&path)?;
            self.unsynced.insert(path);
            Ok(())
        })?;
        self.table.reopen()?;
        self.needs_repair = false;
        Ok(())
    }

    fn is_behind(&self, factor: u64) -> bool {
        self.journal.size().max(self.table.recent_bytes() as u64) >= self.tuning.checkpoint_bytes * factor
    }

    pub fn checkpoint_if_due(&mut self) {
        let is_due = !self.closed && !self.needs_repair && (self.needs_checkpoint || self.is_behind(1));
        if let Some(Err(error)) = is_due.then(|| self.checkpoint(false)) {
            tracing::warn!(%error, "cannot checkpoint; commits stay in the journal");
        }
    }

    /// Makes the journal unnecessary, and empties it.
    fn checkpoint(&mut self, clean: bool) -> Result<()> {
        let mut run = || {
            for path in std::mem::take(&mut self.unsynced) {
                self.file(&path)?.sync().at(&path)?;
            }
            let checkpoint = Checkpoint { sequence: self.journal.sequence, clean };
            self.table.apply([(CHECKPOINT.into(), Some(to_json(&checkpoint)))]);
            self.table.checkpoint()?;
            self.needs_checkpoint = false;
            self.open.clear();
            self.journal.reset()
        };
        run().inspect_err(|_| self.fail())
    }

    pub fn trim(&mut self, partition: &Partition, before: u64) -> Result<()> {
        loop {
            let oldest = match partition.contents.read().segments[..] {
                [oldest, _, ..] if oldest.segment.id < before => oldest,
                _ => return self.disk.sync_folder(&partition.folder).at(&partition.folder),
            };
            let paths = partition.paths(oldest.segment.id);
            // Replaying the journal would bring back a part of the file.
            if self.closed || self.needs_repair || self.unsynced.contains(&paths.sums) {
                self.get_ready()?;
                self.checkpoint(false)?;
            }
            let mut contents = partition.contents.write();
            contents.segments.remove(0);
            contents.trimmed = Some(oldest.end());
            drop(contents);
            paths.remove(&*self.disk)?;
        }
    }

    pub fn close(&mut self) -> Result<()> {
        if self.closed {
            return Ok(());
        }
        let result = self.get_ready().and_then(|()| self.checkpoint(true));
        self.closed = true;
        self.table.close();
        result
    }
}

/// Gives every block its place, starting a new segment where one would overflow.
fn plan<'a>(appends: impl Iterator<Item = &'a PreparedAppend>) -> Plan<'a> {
    let mtime = nodeyard_message::now() as u64;
    let empty = |id| Committed { segment: Segment { id, size: 0, mtime }, blocks: 0, sealed: false };
    let begin = |before| Growth { before, after: before, pieces: Vec::new(), blocks: Vec::new() };
    let mut plan = Plan::new();
    for PreparedAppend { partition, segment_size, batch, blocks } in appends {
        let newest = || partition.contents.read().segments.last().copied().unwrap_or(empty(0));
        let (_, growths) = plan.entry(&partition.name).or_insert_with(|| (partition, vec![begin(newest())]));
        let bytes = batch.text().as_bytes();
        let (mut piece_start, mut block_start) = (0, 0);
        for block in blocks {
            let length = block.end - block_start as u64;
            let mut growth = growths.last_mut().expect("it begins with one");
            let Committed { segment, sealed, .. } = growth.after;
            if sealed || (segment.size > 0 && segment.size + length > *segment_size) {
                growth.pieces.push(&bytes[piece_start..block_start]);
                piece_start = block_start;
                growth = growths.push_mut(begin(empty(segment.id + 1)));
            }
            growth.after.segment = Segment { size: growth.after.segment.size + length, mtime, ..growth.after.segment };
            growth.after.blocks += 1;
            growth.blocks.push(Block { end: growth.after.segment.size, ..*block });
            block_start = block.end as usize;
        }
        growths.last_mut().expect("it begins with one").pieces.push(&bytes[piece_start..]);
    }
    plan.values_mut().for_each(|(_, growths)| growths.retain(|growth| !growth.blocks.is_empty()));
    plan
}
