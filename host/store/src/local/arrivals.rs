//! When records arrived. Each block has the time of its commit.
//!
//! Blocks of format 1, and of files that were copied in, have none. There the messages' own TIMESTAMPs stand in,
//! which for anything that was ingested are its time of arrival.

use super::disk::{Disk, missing_as_none};
use super::partition::Partition;
use super::segment::{self, Block, Committed};
use crate::error::At;
use crate::log::first_where;
use crate::{Chunk, Position, Read, Result, StoreError};

/// Records that arrived together.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrival {
    pub start: Position,
    pub time: u64,
}

pub(super) struct Arrivals<'a> {
    pub disk: &'a dyn Disk,
    pub partition: &'a Partition,
}

impl Arrivals<'_> {
    pub fn position_at(&self, time: u64) -> Result<Position> {
        let segments = self.partition.contents.read().segments.clone();
        // A block that cannot be read counts as late enough, so that nothing after it is skipped.
        let reaches = |committed: &Committed, block: u64| {
            Ok(self.of_block(committed, block)?.last().is_none_or(|last| last.time >= time))
        };
        let segment = first_where(segments.len() as u64, |index| {
            let committed = &segments[index as usize];
            committed.blocks.checked_sub(1).map_or(Ok(true), |last| reaches(committed, last))
        })?;
        let Some(committed) = segments.get(segment as usize) else {
            return Ok(segments.last().map(Committed::end).unwrap_or_default());
        };
        let block = first_where(committed.blocks, |block| reaches(committed, block))?;
        let found = self.of_block(committed, block)?.into_iter().find(|arrival| arrival.time >= time);
        match found {
            Some(arrival) => Ok(arrival.start),
            None => Ok(Position {
                seg: committed.segment.id,
                off: self.block(committed, block)?.map_or(0, |(start, _)| start),
            }),
        }
    }

    pub fn of_next_record(&self, mut from: Position) -> Result<Option<u64>> {
        let committed = loop {
            match self.partition.holder(&mut from) {
                Ok(committed) => break committed,
                Err(Read::Gap(gap)) if gap.to > from => from = gap.to,
                Err(_) => return Ok(None),
            }
        };
        let arrivals = self.within(&committed, from.off, from.off + 1)?;
        Ok(Some(arrivals.first().map_or(committed.segment.mtime, |first| first.time)))
    }

    /// The arrivals of a chunk that was read from this partition, the first at its start.
    pub fn of_chunk(&self, chunk: &Chunk) -> Result<Vec<Arrival>> {
        let Ok(committed) = self.partition.holder(&mut { chunk.start }) else { return Ok(Vec::new()) };
        self.within(&committed, chunk.start.off, chunk.end().off)
    }

    /// From the offset `from` to `to`.
    fn within(&self, committed: &Committed, from: u64, to: u64) -> Result<Vec<Arrival>> {
        let path = self.partition.paths(committed.segment.id).sums;
        let Some(sums) = missing_as_none(self.disk.open(&path)).at(&path)? else { return Ok(Vec::new()) };
        let mut arrivals = Vec::new();
        let mut reached = from;
        while reached < to {
            let (mut start, blocks) = segment::blocks_from(&*sums, committed.blocks, reached).at(&path)?;
            for block in blocks {
                if start >= to {
                    break;
                }
                arrivals.extend(self.of(committed, start, block)?);
                start = block.end;
            }
            // Damaged checksums may lead nowhere.
            reached = if start > reached { start } else { to };
        }
        let earlier = arrivals.partition_point(|arrival| arrival.start.off <= from);
        arrivals.drain(..earlier.saturating_sub(1));
        arrivals.retain(|arrival| arrival.start.off < to);
        arrivals.dedup_by_key(|arrival| arrival.time);
        if let Some(first) = arrivals.first_mut() {
            first.start.off = from;
        }
        Ok(arrivals)
    }

    /// A block by its number, with the offset at which it starts. `None` if the segment has been deleted.
    fn block(&self, committed: &Committed, number: u64) -> Result<Option<(u64, Block)>> {
        let path = self.partition.paths(committed.segment.id).sums;
        let Some(sums) = missing_as_none(self.disk.open(&path)).at(&path)? else { return Ok(None) };
        let first = number.saturating_sub(1);
        let count = (number + 1).min(committed.blocks).saturating_sub(first);
        Ok(match Block::read(&*sums, first, count).at(&path)?[..] {
            [before, block] => Some((before.end, block)),
            [block] if number == 0 => Some((0, block)),
            _ => None,
        })
    }

    fn of_block(&self, committed: &Committed, number: u64) -> Result<Vec<Arrival>> {
        self.block(committed, number)?.map_or(Ok(Vec::new()), |(start, block)| self.of(committed, start, block))
    }

    /// One arrival if the block has a time, or else one for each record. None if it cannot be read.
    fn of(&self, committed: &Committed, start: u64, block: Block) -> Result<Vec<Arrival>> {
        let segment = committed.segment;
        if let Some(time) = block.arrived {
            return Ok(vec![Arrival { start: Position { seg: segment.id, off: start }, time }]);
        }
        let length = block.end.saturating_sub(start) as usize;
        let chunk = match segment::read(self.disk, &self.partition.paths(segment.id), *committed, start, length) {
            Ok(Some(Read::Records(chunk))) => chunk,
            Ok(_) | Err(StoreError::Damaged { .. }) => return Ok(Vec::new()),
            Err(error) => return Err(error),
        };
        let time_of = |timestamp: &str| {
            let claimed = timestamp.parse::<f64>().ok().filter(|&time| time > 0.0);
            claimed.map_or(segment.mtime, |time| (time as u64).min(segment.mtime))
        };
        Ok(chunk.records().map(|(start, record, _)| Arrival { start, time: time_of(record.timestamp) }).collect())
    }
}
