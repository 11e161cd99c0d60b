//! The one writer of a data folder.
//!
//! A group of commits is written to the segments first, where no reader looks
//! yet, and then to the journal, whose fsync decides. In that order a full disk
//! can only fail a commit, never leave one that happened but cannot be applied.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::disk::{Disk, File, sync_files, sync_folders};
use super::journal::{Frame, Journal};
use super::late_sync::LateSync;
use super::partition::{Extent, Partition};
use super::plan::{Growth, Plan, PreparedAppend, plan};
use super::segment::{Block, ENTRY_BYTES};
use super::table::{Table, full_key};
use super::uncommitted::{self, Surplus};
use super::{CHECKPOINT, Checkpoint, EXTENTS, Tuning, read_json, to_json};
use crate::change::Change;
use crate::error::At;
use crate::{Changes, Expectation, Result, Segment, StoreError};

/// Enough for the busy partitions of a server, and well below a usual limit on open files.
const OPEN_FILES: usize = 128;
/// With a large state file, this many times the usual changes are kept in memory between checkpoints.
const MAX_CHECKPOINT_FACTOR: u64 = 8;

/// A commit with its checksums worked out, which its own thread does.
pub(super) struct Prepared {
    pub expectations: Vec<Expectation>,
    /// By full key.
    pub changes: Vec<(String, Option<Vec<u8>>)>,
    pub appends: Vec<PreparedAppend>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Occasion {
    /// The segments may be synced afterwards, if they are many.
    Routine,
    /// No copy of the journal may be left.
    Thorough,
    Closing,
}

pub(super) struct Writer {
    disk: Arc<dyn Disk>,
    root: PathBuf,
    table: Arc<Table>,
    journal: Journal,
    late_sync: LateSync,
    tuning: Tuning,
    /// As of the last checkpoint.
    state_file_bytes: u64,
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
        let mut writer = Self {
            late_sync: LateSync::new(disk.clone(), root),
            disk,
            root: root.into(),
            table,
            journal,
            tuning,
            state_file_bytes: 0,
            open: BTreeMap::new(),
            unsynced: BTreeSet::new(),
            soiled: Vec::new(),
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
            if let Some(late) = commit.appends.iter().find(|append| append.partition.is_deleted.load(Relaxed)) {
                return Err(StoreError::NoPartition { log: late.log.clone(), partition: late.number });
            }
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
        let mut large_files = Vec::new();
        let mut changed_folders = BTreeSet::new();
        for (partition, growths) in plan.values() {
            for growth in growths {
                large_files.extend(self.grow(partition, growth, &mut frame)?);
            }
            if growths.iter().any(|growth| growth.before.blocks == 0) {
                let new_folders = if partition.contents.read().segments.is_empty() { 4 } else { 1 };
                changed_folders.extend(partition.folder.ancestors().take(new_folders).map(PathBuf::from));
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
        sync_files(&*self.disk, &large_files)?;
        sync_folders(&*self.disk, &Vec::from_iter(changed_folders))?;
        self.journal.append(frame)?;
        self.table.apply(changes);
        for (partition, growths) in plan.values() {
            let segments = &mut partition.contents.write().segments;
            segments.pop_if(|last| last.segment.id == growths[0].after.segment.id);
            segments.extend(growths.iter().map(|growth| growth.after));
        }
        Ok(())
    }

    /// Gives the segment's file if the caller must sync it, because its new lines are not in the frame.
    fn grow(&mut self, partition: &Partition, growth: &Growth, frame: &mut Frame) -> Result<Option<PathBuf>> {
        let Segment { id, size: start, .. } = growth.before.segment;
        // A second fsync is cheaper than writing a large append twice. But a late sync of this file that fails could
        // lose the new bytes too, and only that thread would be told.
        let is_large = growth.after.segment.size - start >= self.tuning.direct_bytes && self.late_sync.is_settled();
        let lines = format!("{}/{id}.log", partition.name);
        let mut offset = start;
        for piece in &growth.pieces {
            self.write_file(&lines, offset, piece, (!is_large).then_some(&mut *frame))?;
            offset += piece.len() as u64;
        }
        let sums = format!("{}/{id}.sum", partition.name);
        self.write_file(&sums, growth.before.blocks * ENTRY_BYTES, &Block::encode(&growth.blocks), Some(frame))?;
        Ok(is_large.then(|| self.root.join(lines)))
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

    /// A deleted file keeps its space until it is closed.
    pub fn close_files(&mut self) {
        self.open.clear();
    }

    fn get_ready(&mut self) -> Result<()> {
        if self.closed {
            return Err(StoreError::Closed);
        }
        if !self.late_sync.is_under_way() && self.late_sync.wait().is_err() {
            self.needs_repair = true;
        }
        if self.needs_repair {
            self.repair()?;
        }
        // While checkpoints fail, commits go on only until the journal is far too long.
        if self.needs_checkpoint || self.is_behind(4) { self.checkpoint(Occasion::Routine) } else { Ok(()) }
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
        // If that failed, its frames are still there to be replayed.
        let _ = self.late_sync.wait();
        // First, so that no frame survives that speaks of bytes about to be cut.
        self.journal.drop_uncommitted()?;
        let soiled = self.soiled.iter().map(|own| Surplus::find(&*self.disk, own, own.contents.read().extent()));
        uncommitted::cut(&*self.disk, &soiled.collect::<Result<Vec<_>>>()?)?;
        self.soiled.clear();
        self.table.reopen()?;
        self.unsynced = self.write_again()?;
        self.needs_repair = false;
        Ok(())
    }

    /// Replays the journal's writes to segments, and gives the files to sync before the journal is emptied.
    fn write_again(&self) -> Result<BTreeSet<PathBuf>> {
        let mut written = BTreeSet::new();
        // Until its removal is durable, a power cut could bring such a file back without its end.
        let mut removed = BTreeSet::new();
        let mut write = |change: Change| {
            let Change::Write { file, offset, bytes } = change else { return Ok(()) };
            let path = self.root.join(file);
            if written.contains(&path) || self.is_still_kept(file)? {
                self.disk.create(&path).and_then(|file| file.write_at(offset, bytes)).at(&path)?;
                written.insert(path);
            } else {
                removed.insert(path.with_extension("log"));
            }
            Ok(())
        };
        self.late_sync.replay(&mut write)?;
        self.journal.replay(&mut write)?;
        written.append(&mut removed);
        Ok(written)
    }

    /// Whether a segment's file has been neither trimmed nor deleted with its log since the journal spoke of it.
    fn is_still_kept(&self, file: &str) -> Result<bool> {
        let (partition, name) = file.rsplit_once('/').unwrap_or_default();
        let Some(extent) = read_json::<Extent>(&self.table, &self.root, &full_key(EXTENTS, partition))? else {
            return Ok(false);
        };
        let is_newest = name.split('.').next() == Some(&extent.end.seg.to_string());
        let lines = self.root.join(file).with_extension("log");
        Ok(is_newest || self.disk.size(&lines).at(&lines)?.is_some())
    }

    fn is_behind(&self, factor: u64) -> bool {
        let least = self.tuning.checkpoint_bytes;
        let recent = self.table.recent_bytes() as u64;
        // Changes to scattered keys rewrite most pages of the state file, so a large file waits for more of them.
        let most_recent = self.state_file_bytes.clamp(least, least * MAX_CHECKPOINT_FACTOR);
        recent >= most_recent * factor || self.journal.size() >= (least + recent) * factor
    }

    pub fn checkpoint_if_due(&mut self) {
        let is_able = !self.closed && !self.needs_repair && !self.late_sync.is_under_way();
        if is_able
            && (self.needs_checkpoint || self.is_behind(1))
            && let Err(error) = self.checkpoint(Occasion::Routine)
        {
            tracing::warn!(%error, "cannot checkpoint; commits stay in the journal");
        }
    }

    /// After this, no recovery writes anything that was committed before it.
    pub fn empty_journal(&mut self) -> Result<()> {
        self.get_ready()?;
        self.checkpoint(Occasion::Thorough)
    }

    /// Makes the journal unnecessary, and empties it.
    fn checkpoint(&mut self, occasion: Occasion) -> Result<()> {
        let mut run = || {
            self.late_sync.wait()?;
            let files = Vec::from_iter(std::mem::take(&mut self.unsynced));
            if occasion == Occasion::Routine && files.len() > self.tuning.files_synced_at_checkpoint {
                self.late_sync.sync_later(files, self.journal.frames()?)?;
            } else {
                self.late_sync.sync_now(&files)?;
            }
            let clean = occasion == Occasion::Closing;
            let checkpoint = Checkpoint { sequence: self.journal.sequence, clean, journal_is_never_empty: true };
            self.table.apply([(CHECKPOINT.into(), Some(to_json(&checkpoint)))]);
            self.table.checkpoint()?;
            self.state_file_bytes = self.table.file_bytes();
            self.needs_checkpoint = false;
            self.open.clear();
            self.journal.reset()
        };
        run().inspect_err(|_| self.fail())
    }

    /// It writes nothing, so it works on a full disk.
    pub fn trim(&mut self, partition: &Partition, before: u64) -> Result<()> {
        if self.closed {
            return Err(StoreError::Closed);
        }
        let mut checksums = Vec::new();
        loop {
            let mut contents = partition.contents.write();
            let oldest = match contents.segments[..] {
                [oldest, _, ..] if oldest.segment.id < before => oldest,
                _ => break,
            };
            contents.segments.remove(0);
            contents.trimmed = Some(oldest.end());
            drop(contents);
            let paths = partition.paths(oldest.segment.id);
            self.open.remove(&paths.lines);
            self.open.remove(&paths.sums);
            self.disk.remove(&paths.lines).at(&paths.lines)?;
            checksums.push(paths.sums);
        }
        // The lines must be gone for good first, or a power cut could leave a segment without its checksums.
        self.disk.sync_folder(&partition.folder).at(&partition.folder)?;
        checksums.iter().try_for_each(|path| self.disk.remove(path).at(path))
    }

    pub fn close(&mut self) -> Result<()> {
        if self.closed {
            return Ok(());
        }
        let result = self.get_ready().and_then(|()| self.checkpoint(Occasion::Closing));
        self.closed = true;
        self.table.close();
        result
    }
}
