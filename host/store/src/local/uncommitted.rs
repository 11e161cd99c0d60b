//! Cutting off what was written to segments for commits that never happened.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::disk::{Disk, missing_as_none, sync_files, sync_folders};
use super::partition::{Extent, Partition};
use super::segment::{Block, ENTRY_BYTES};
use crate::error::At;
use crate::{Position, Result};

/// This file is there while cuts have been made that may not be durable yet.
const CUTTING_FILE: &str = "recovering";

/// What a partition's folder holds past its committed end.
pub(super) struct Surplus<'a> {
    partition: &'a Partition,
    extent: Extent,
    /// The files of later segments.
    strays: Vec<PathBuf>,
    /// Files of the last segment that are too long, each with the size that it should have.
    too_long: Vec<(PathBuf, u64)>,
}

impl<'a> Surplus<'a> {
    pub fn find(disk: &dyn Disk, partition: &'a Partition, extent: Extent) -> Result<Self> {
        let is_empty = extent.end == Position::default();
        let folder = &partition.folder;
        let files = disk.list(folder).at(folder)?.into_iter().map(|name| folder.join(name));
        let is_stray = |path: &PathBuf| segment_of(path).is_some_and(|id| is_empty || id > extent.end.seg);
        let mut surplus = Self { partition, extent, strays: files.filter(is_stray).collect(), too_long: Vec::new() };
        let last = partition.paths(extent.end.seg);
        for (path, size) in [(last.lines, extent.end.off), (last.sums, extent.blocks * ENTRY_BYTES)] {
            if !is_empty && disk.size(&path).at(&path)? > Some(size) {
                surplus.too_long.push((path, size));
            }
        }
        Ok(surplus)
    }

    fn is_empty(&self) -> bool {
        self.strays.is_empty() && self.too_long.is_empty()
    }

    /// The times of the blocks in it that are intact.
    fn times(&self, disk: &dyn Disk) -> Result<BTreeSet<u64>> {
        let later: BTreeSet<u64> = self.strays.iter().filter_map(|path| segment_of(path)).collect();
        let last = (!self.too_long.is_empty()).then_some(self.extent);
        let beginnings = later.into_iter().map(|id| Extent { end: Position::start_of(id), ..Extent::default() });
        let mut times = BTreeSet::new();
        for committed in last.into_iter().chain(beginnings) {
            times.extend(self.times_after(disk, committed).at(&self.partition.folder)?);
        }
        Ok(times)
    }

    fn times_after(&self, disk: &dyn Disk, committed: Extent) -> std::io::Result<BTreeSet<u64>> {
        let paths = self.partition.paths(committed.end.seg);
        let mut times = BTreeSet::new();
        let (Some(lines), Some(sums)) =
            (missing_as_none(disk.open(&paths.lines))?, missing_as_none(disk.open(&paths.sums))?)
        else {
            return Ok(times);
        };
        let size = lines.size()?;
        let count = (sums.size()? / ENTRY_BYTES).saturating_sub(committed.blocks);
        let mut start = committed.end.off;
        for block in if count == 0 { Vec::new() } else { Block::read(&*sums, committed.blocks, count)? } {
            if !(start + 1..=size).contains(&block.end) {
                break;
            } else if crc32fast::hash(&lines.read_range(start, block.end - start)?) == block.crc {
                times.extend(block.arrived);
            }
            start = block.end;
        }
        Ok(times)
    }
}

fn segment_of(file: &Path) -> Option<u64> {
    let name = file.file_name()?.to_str()?;
    name.strip_suffix(".log").or(name.strip_suffix(".sum"))?.parse().ok()
}

/// A crash leaves at most one group of commits unfinished, and all its blocks have one time. If there are more
/// times, then commits did happen, and the journal no longer has them.
pub(super) fn is_more_than_one_group(disk: &dyn Disk, surpluses: &[Surplus]) -> Result<bool> {
    let mut times = BTreeSet::new();
    for surplus in surpluses {
        times.extend(surplus.times(disk)?);
    }
    Ok(times.len() > 1)
}

/// Cuts, and syncs every one of the partitions: a cut from an earlier try may not be durable yet.
pub(super) fn cut(disk: &dyn Disk, surpluses: &[Surplus]) -> Result<()> {
    let mut files = Vec::new();
    for surplus in surpluses {
        surplus.strays.iter().try_for_each(|path| disk.remove(path).at(path))?;
        for (path, size) in &surplus.too_long {
            disk.create(path).and_then(|file| file.resize(*size)).at(path)?;
        }
        let last = surplus.partition.paths(surplus.extent.end.seg);
        files.extend([last.lines, last.sums]);
    }
    let folders: Vec<_> = surpluses.iter().map(|surplus| surplus.partition.folder.clone()).collect();
    sync_folders(disk, &folders)?;
    sync_files(disk, &files)
}

/// Like [`cut`], but a partition with nothing to cut costs no sync, unless the last recovery was itself cut short.
pub(super) fn cut_after_crash(disk: &dyn Disk, root: &Path, mut surpluses: Vec<Surplus>) -> Result<()> {
    let marker = root.join(CUTTING_FILE);
    if disk.size(&marker).at(&marker)?.is_none() {
        surpluses.retain(|surplus| !surplus.is_empty());
    }
    if !surpluses.is_empty() {
        // It needs no sync, since a power cut settles what is durable. On a full disk the cut matters more.
        let _ = disk.create(&marker);
        cut(disk, &surpluses)?;
    }
    disk.remove(&marker).at(&marker)
}
