//! Working out where a group's appends go, before anything is written.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::partition::Partition;
use super::segment::{Block, Committed};
use crate::{PackedLines, Segment};

/// An append with its checksums worked out, which its own thread does.
pub(super) struct PreparedAppend {
    pub log: String,
    pub number: u32,
    pub partition: Arc<Partition>,
    pub segment_size: u64,
    pub lines: PackedLines,
    pub blocks: Vec<Block>,
}

/// What a group adds to one segment.
pub(super) struct Growth<'a> {
    pub before: Committed,
    pub after: Committed,
    pub pieces: Vec<&'a [u8]>,
    pub blocks: Vec<Block>,
}

/// By partition name; each partition's segments in order.
pub(super) type Plan<'a> = BTreeMap<&'a str, (&'a Arc<Partition>, Vec<Growth<'a>>)>;

/// Gives every block its place, starting a new segment where one would overflow.
pub(super) fn plan<'a>(appends: impl Iterator<Item = &'a PreparedAppend>) -> Plan<'a> {
    let mtime = nodeyard_message::now() as u64;
    let empty = |id| Committed { segment: Segment { id, size: 0, mtime }, blocks: 0, sealed: false };
    let begin = |before| Growth { before, after: before, pieces: Vec::new(), blocks: Vec::new() };
    let mut plan = Plan::new();
    for PreparedAppend { partition, segment_size, lines, blocks, .. } in appends {
        let newest = || partition.contents.read().segments.last().copied().unwrap_or(empty(partition.first_segment));
        let (_, growths) = plan.entry(&partition.name).or_insert_with(|| (partition, vec![begin(newest())]));
        let bytes = lines.text().as_bytes();
        let mut piece_start = 0;
        let mut block_start = 0;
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
            growth.blocks.push(Block { end: growth.after.segment.size, arrived: Some(mtime), ..*block });
            block_start = block.end as usize;
        }
        growths.last_mut().expect("it begins with one").pieces.push(&bytes[piece_start..]);
    }
    for (_, growths) in plan.values_mut() {
        growths.retain(|growth| !growth.blocks.is_empty());
    }
    plan
}
