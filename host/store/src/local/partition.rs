//! The segments of one partition, as far as they are committed.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::disk::Disk;
use super::segment::{self, Committed, Paths};
use crate::log::Beginning;
use crate::{Gap, Position, Read, Result};

/// How far a partition is committed. It is stored with every append.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Extent {
    pub end: Position,
    /// In the last segment.
    pub blocks: u64,
    /// The end of the last segment that retention removed: a reader there has missed nothing.
    pub trimmed: Option<Position>,
}

#[derive(Default)]
pub(super) struct Contents {
    pub segments: Vec<Committed>,
    pub trimmed: Option<Position>,
}

impl Contents {
    pub fn extent(&self) -> Extent {
        let (end, blocks) = self.segments.last().map(|last| (last.end(), last.blocks)).unwrap_or_default();
        Extent { end, blocks, trimmed: self.trimmed }
    }
}

pub(super) struct Partition {
    /// Relative to the data folder; also the key of its extent.
    pub name: String,
    pub folder: PathBuf,
    /// See [`LogConfig::first_segment`](crate::LogConfig::first_segment).
    pub first_segment: u64,
    pub contents: RwLock<Contents>,
    /// Set while the writer is locked, for the commits that were prepared before.
    pub is_deleted: AtomicBool,
}

/// A log's folder, relative to the data folder.
pub(super) fn folder_of(log: &str) -> String {
    format!("{}/{log}.log", if log.contains('.') { "internal" } else { "logs" })
}

impl Partition {
    pub fn new(root: &Path, log: &str, number: u32, first_segment: u64) -> Self {
        let name = format!("{}/p{number}", folder_of(log));
        Self { folder: root.join(&name), name, first_segment, contents: RwLock::default(), is_deleted: false.into() }
    }

    pub fn paths(&self, segment: u64) -> Paths {
        Paths::new(&self.folder, segment)
    }

    pub fn read(&self, disk: &dyn Disk, mut from: Position, max_bytes: usize) -> Result<Read> {
        loop {
            let holder = match self.holder(&mut from) {
                Ok(holder) => holder,
                Err(nothing) => return Ok(nothing),
            };
            match segment::read(disk, &self.paths(from.seg), holder, from.off, max_bytes)? {
                Some(Read::Records(chunk)) if chunk.text.is_empty() => from = chunk.end(),
                Some(read) => return Ok(read),
                None => {
                    let to = Some(holder.end()).filter(|_| self.contents.read().extent().end.seg == from.seg);
                    let to = to.unwrap_or(Position { seg: from.seg + 1, off: 0 });
                    return Ok(Read::Gap(Gap { from, to, reason: Gap::TRIMMED }));
                }
            }
        }
    }

    pub fn holder(&self, from: &mut Position) -> Result<Committed, Read> {
        let contents = self.contents.read();
        let beginning = Beginning { first_segment: self.first_segment, trimmed: contents.trimmed };
        crate::log::holder(&contents.segments, |committed| committed.segment, beginning, from)
    }
}
