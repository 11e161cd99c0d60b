//! One segment: `SEG.log`, plain JSON Lines, and `SEG.sum`, its checksums.
//!
//! `SEG.sum` has 16 bytes for each block of whole lines, little-endian: the
//! block's end offset (8), its CRC-32 (4) and when it was committed (4), in seconds
//! since 1970. A time of 0 means that it is not known, and 1 that the block is unreadable.

use std::path::{Path, PathBuf};

use super::disk::{Disk, File, missing_as_none};
use crate::error::At;
use crate::{Chunk, Gap, Position, Read, Result, Segment, StoreError};

/// Small enough that a flipped byte costs little, and a read verifies little it does not want.
pub(super) const BLOCK_BYTES: usize = 32 << 10;
pub(super) const ENTRY_BYTES: u64 = 16;
const BLOCKS_PER_READ: u64 = 1024;
const UNREADABLE: u32 = 1;
/// A time before this, in 1970, is from a clock that was never set or from a torn write.
const EARLIEST_TIME: u32 = 1 << 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Block {
    pub end: u64,
    pub crc: u32,
    /// Not known for blocks of format 1, nor for those of a file that was copied in.
    pub arrived: Option<u64>,
    /// Known to be lost or damaged; readers get a gap.
    pub unreadable: bool,
}

impl Block {
    pub fn unreadable(end: u64) -> Self {
        Self { end, crc: 0, arrived: None, unreadable: true }
    }

    pub fn encode(blocks: &[Self]) -> Vec<u8> {
        let entry = |block: &Self| {
            let time = if block.unreadable { UNREADABLE } else { block.arrived.map_or(0, |time| time as u32) };
            u128::from(block.end) | u128::from(block.crc) << 64 | u128::from(time) << 96
        };
        blocks.iter().flat_map(|block| entry(block).to_le_bytes()).collect()
    }

    /// `count` entries of a checksum file, from entry `first`.
    pub fn read(sums: &dyn File, first: u64, count: u64) -> std::io::Result<Vec<Self>> {
        let decode = |entry: u128| {
            let time = (entry >> 96) as u32;
            let arrived = (time >= EARLIEST_TIME).then_some(time.into());
            Self { end: entry as u64, crc: (entry >> 64) as u32, arrived, unreadable: time == UNREADABLE }
        };
        let bytes = sums.read_range(first * ENTRY_BYTES, count * ENTRY_BYTES)?;
        Ok(bytes.as_chunks().0.iter().map(|&entry| decode(u128::from_le_bytes(entry))).collect())
    }
}

/// Cuts whole lines into blocks of at most `max_bytes`, unless one line is longer.
/// The ends count from the start of `lines`.
pub(super) fn blocks(lines: &[u8], max_bytes: usize) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut start = 0;
    while start < lines.len() {
        let rest = &lines[start..];
        let length = crate::log::whole_lines(rest, max_bytes);
        start += length;
        let crc = crc32fast::hash(&rest[..length]);
        blocks.push(Block { end: start as u64, crc, arrived: None, unreadable: false });
    }
    blocks
}

/// The committed part of a segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Committed {
    pub segment: Segment,
    pub blocks: u64,
    /// Its file is shorter than it should be, so appends go to a new one.
    pub sealed: bool,
}

impl Committed {
    pub fn end(&self) -> Position {
        self.segment.end()
    }
}

pub(super) struct Paths {
    pub lines: PathBuf,
    pub sums: PathBuf,
}

impl Paths {
    pub fn new(partition: &Path, id: u64) -> Self {
        Self { lines: partition.join(format!("{id}.log")), sums: partition.join(format!("{id}.sum")) }
    }
}

/// Verified records from `offset`, which is below the committed size. `None` if the segment has been deleted.
pub(super) fn read(
    disk: &dyn Disk,
    paths: &Paths,
    of: Committed,
    offset: u64,
    max_bytes: usize,
) -> Result<Option<Read>> {
    // Checksums are removed last, so they are opened first.
    let sums = disk.open(&paths.sums);
    let Some(lines) = missing_as_none(disk.open(&paths.lines)).at(&paths.lines)? else { return Ok(None) };
    let at = |off| Position { seg: of.segment.id, off };
    let (start, blocks) = sums.and_then(|sums| blocks_from(&*sums, of.blocks, offset)).at(&paths.sums)?;
    let is_sane = |block: &&Block| block.end > offset && block.end <= of.segment.size && start <= offset;
    let Some(first) = blocks.first().filter(is_sane) else {
        return Err(StoreError::Damaged { path: paths.sums.clone(), offset, resume: of.end() });
    };
    if first.unreadable {
        return Ok(Some(Read::Gap(Gap {
            from: at(offset),
            to: at(first.end),
            reason: "lost, damaged or not a message",
        })));
    }

    let wanted = offset.saturating_add(max_bytes as u64);
    let last = blocks
        .iter()
        .take_while(|block| !block.unreadable)
        .scan(false, |enough, block| (!std::mem::replace(enough, block.end >= wanted)).then_some(block.end));
    let end = last.last().unwrap_or(start).min(of.segment.size).min(lines.size().at(&paths.lines)?);
    let mut bytes = lines.read_range(start, end.saturating_sub(start)).at(&paths.lines)?;
    let mut verified = 0;
    for block in &blocks {
        match bytes.get(verified..block.end.saturating_sub(start) as usize) {
            Some(content) if !block.unreadable && crc32fast::hash(content) == block.crc => verified += content.len(),
            _ => break,
        }
    }
    bytes.truncate(verified);
    match String::from_utf8(bytes) {
        Ok(text) if !text.is_empty() => Ok(Some(Read::Records(Chunk::cut(at(start), text, offset, max_bytes)))),
        _ => Err(StoreError::Damaged { path: paths.lines.clone(), offset: start, resume: at(first.end) }),
    }
}

/// Where the block that holds `offset` starts, and the blocks from that one on.
pub(super) fn blocks_from(sums: &dyn File, count: u64, offset: u64) -> std::io::Result<(u64, Vec<Block>)> {
    let mut low = 0;
    let mut high = count;
    while high - low > 64 {
        // Most readers are near the end, so the first look is there.
        let middle = if (low, high) == (0, count) { count - 64 } else { low.midpoint(high) };
        if Block::read(sums, middle, 1)?[0].end <= offset { low = middle } else { high = middle }
    }
    let mut blocks = Block::read(sums, low, (count - low).min(BLOCKS_PER_READ))?;
    let before = blocks.iter().take_while(|block| block.end <= offset).count();
    let start = blocks.drain(..before).next_back().map_or(0, |block| block.end);
    Ok((start, blocks))
}
