//! The write-ahead journal. One frame holds one group of commits, and its fsync
//! is the moment they happen.
//!
//! A frame is `MAGIC, crc32, sequence, length, body`, little-endian; the CRC
//! covers what follows it. The body is a list of [`Change`]s. Zeros may follow the last frame.

use std::path::{Path, PathBuf};

use super::disk::{Disk, File};
use crate::change::{Change, take};
use crate::error::At;
use crate::{Result, StoreError};

/// No UTF-8 text contains this, so no message can pass for a frame.
const MAGIC: &[u8; 4] = b"\xffNYJ";
const HEADER: usize = 24;
/// The file grows in steps, filled with zeros, because a sync is quicker when the size has not changed.
const STEP: u64 = 64 << 10;

pub(super) struct Frame(Vec<u8>);

impl Frame {
    pub fn new() -> Self {
        Self(vec![0; HEADER])
    }

    pub fn is_empty(&self) -> bool {
        self.0.len() == HEADER
    }

    pub fn push(&mut self, change: Change) {
        change.encode(&mut self.0);
    }
}

/// The sequence number and body of the frame that `bytes` begin with, if it is whole.
fn frame_at(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let mut rest = bytes.strip_prefix(MAGIC)?;
    let crc = u32::from_le_bytes(take(&mut rest)?);
    let sequence = u64::from_le_bytes(take(&mut rest)?);
    let length = u64::from_le_bytes(take(&mut rest)?);
    let body = rest.get(..usize::try_from(length).ok()?)?;
    (crc32fast::hash(&bytes[8..HEADER + body.len()]) == crc).then_some((sequence, body))
}

/// Gives the changes of the frames whose number is above `after`. `path` is where the frames were read.
pub(super) fn replay_frames(
    mut frames: &[u8],
    path: &Path,
    after: u64,
    mut apply: impl FnMut(Change) -> Result<()>,
) -> Result<()> {
    let corrupt = || StoreError::Corrupt { path: path.into(), cause: "a commit cannot be read back".into() };
    while !frames.is_empty() {
        let (sequence, mut body) = frame_at(frames).ok_or_else(corrupt)?;
        frames = &frames[HEADER + body.len()..];
        while sequence > after && !body.is_empty() {
            apply(Change::take(&mut body).ok_or_else(corrupt)?)?;
        }
    }
    Ok(())
}

pub(super) struct Journal {
    path: PathBuf,
    file: Box<dyn File>,
    /// The end of the last frame that was committed.
    length: u64,
    /// The file is at least this long.
    filled: u64,
    /// The number of that frame.
    pub sequence: u64,
    /// Frames up to this one are in the state file, and are not needed.
    checkpointed: u64,
}

impl Journal {
    /// Finds the end of the committed frames. With `salvage`, damage in the
    /// middle counts as the end; else it is an error.
    pub fn open(disk: &dyn Disk, path: &Path, checkpointed: u64, salvage: bool) -> Result<Self> {
        let file = disk.create(path).at(path)?;
        let bytes = file.size().and_then(|size| file.read_range(0, size)).at(path)?;
        let mut length = 0;
        let mut last = checkpointed;
        while let Some((sequence, body)) = frame_at(&bytes[length..]).filter(|&(sequence, _)| sequence <= last + 1) {
            length = length + HEADER + body.len();
            last = last.max(sequence);
        }
        // Each frame is synced before the next is written, so only the last can be torn.
        let rest = &bytes[length..];
        let is_later = |at| frame_at(&rest[at..]).is_some_and(|(sequence, _)| sequence > last + 1);
        if !salvage && memchr::memmem::find_iter(rest, MAGIC).any(is_later) {
            let cause = format!("commit {} is unreadable at offset {length}, and later ones follow it", last + 1);
            return Err(StoreError::Corrupt { path: path.into(), cause });
        }
        Ok(Self { path: path.into(), file, length: length as u64, filled: 0, sequence: last, checkpointed })
    }

    pub fn size(&self) -> u64 {
        self.length
    }

    /// The committed frames, as they are in the file.
    pub fn frames(&self) -> Result<Vec<u8>> {
        self.file.read_range(0, self.length).at(&self.path)
    }

    /// Gives every change since the checkpoint, in order.
    pub fn replay(&self, apply: impl FnMut(Change) -> Result<()>) -> Result<()> {
        replay_frames(&self.frames()?, &self.path, self.checkpointed, apply)
    }

    /// After a failure, [`drop_uncommitted`](Self::drop_uncommitted) must succeed before the next append.
    pub fn append(&mut self, Frame(mut bytes): Frame) -> Result<()> {
        let body_length = (bytes.len() - HEADER) as u64;
        bytes[..4].copy_from_slice(MAGIC);
        bytes[8..16].copy_from_slice(&(self.sequence + 1).to_le_bytes());
        bytes[16..HEADER].copy_from_slice(&body_length.to_le_bytes());
        let crc = crc32fast::hash(&bytes[8..]);
        bytes[4..8].copy_from_slice(&crc.to_le_bytes());
        let end = self.length + bytes.len() as u64;
        if end > self.filled {
            self.filled = end.next_multiple_of(STEP);
            bytes.resize((self.filled - self.length) as usize, 0);
        }
        self.file.write_at(self.length, &bytes).and_then(|()| self.file.sync()).at(&self.path)?;
        self.length = end;
        self.sequence += 1;
        Ok(())
    }

    pub fn drop_uncommitted(&mut self) -> Result<()> {
        self.filled = self.length;
        // One byte stays, so that an empty file is known to have been emptied by someone else.
        self.file.resize(self.length.max(1)).and_then(|()| self.file.sync()).at(&self.path)
    }

    /// Empties the journal, once all of it is in a checkpoint.
    pub fn reset(&mut self) -> Result<()> {
        self.length = 0;
        self.checkpointed = self.sequence;
        self.drop_uncommitted()
    }
}
