//! Where everything is in the stream.
//!
//! Every commit ends with a [`Manifest`]. Every server applies all manifests in
//! the stream's order, and so works out the same positions for the same records.
//! That is why appends need no condition, and writers to one partition never conflict.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::{Position, Segment};

/// One mark is kept for about this many bytes; a read skips at most as much.
const MARK_EVERY: u64 = 128 << 10;
/// Near the end, where most readers are, every piece is marked.
const RECENT_MARKS: usize = 256;

/// Whole lines for one partition, in one message or, for a very long line, several.
#[derive(Serialize, Deserialize)]
pub(super) struct Piece {
    /// `LOG.pN`
    pub partition: String,
    pub bytes: u64,
    /// How many messages before the manifest it begins.
    pub back: u64,
    pub segment_size: u64,
    /// Begins this segment, whatever the size of the last. For migration, which keeps positions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub segment: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub time: u64,
    pub pieces: Vec<Piece>,
    /// Each space that changed, and how many messages before the manifest its change ends.
    pub spaces: Vec<(String, u64)>,
    /// A partition, and the first segment that it keeps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trim: Option<(String, u64)>,
}

/// A piece's position, and the sequence of its first message.
pub(super) type Mark = (Position, u64);

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Partition {
    pub segments: Vec<Segment>,
    pub trimmed: Option<Position>,
    /// Ascending. The start of every segment has one.
    marks: Vec<Mark>,
    #[serde(skip)]
    recent: VecDeque<Mark>,
}

impl Partition {
    fn add(&mut self, piece: &Piece, sequence: u64, mtime: u64) {
        let next = match self.segments.last() {
            Some(last) if last.size + piece.bytes <= piece.segment_size => None,
            last => Some(last.map_or(0, |last| last.id + 1)),
        };
        self.segments.extend(piece.segment.or(next).map(|id| Segment { id, size: 0, mtime }));
        let segment = self.segments.last_mut().expect("one is begun if there is none");
        let mark = (Position { seg: segment.id, off: segment.size }, sequence);
        (segment.size, segment.mtime) = (segment.size + piece.bytes, mtime);
        if self.marks.last().is_none_or(|(last, _)| last.seg != mark.0.seg || last.off + MARK_EVERY <= mark.0.off) {
            self.marks.push(mark);
        }
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_MARKS));
        self.recent.push_back(mark);
    }

    fn trim(&mut self, before: u64) {
        let gone =
            self.segments.partition_point(|segment| segment.id < before).min(self.segments.len().saturating_sub(1));
        if let Some(last) = self.segments.drain(..gone).next_back() {
            self.trimmed = Some(last.end());
            self.marks.retain(|(position, _)| position.seg > last.id);
        }
    }

    /// The nearest mark at or before a position that is in a segment.
    pub fn mark_before(&self, position: Position) -> Option<Mark> {
        let sparse = self.marks[..self.marks.partition_point(|mark| mark.0 <= position)].last();
        sparse.max(self.recent.iter().rev().find(|mark| mark.0 <= position)).copied()
    }

    /// Messages of the partition before this one are not needed.
    pub fn first_sequence(&self) -> u64 {
        self.marks.first().map_or(0, |mark| mark.1)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Index {
    /// Of the last manifest applied.
    pub sequence: u64,
    /// How many there have been.
    pub manifests: u64,
    pub partitions: BTreeMap<String, Partition>,
    /// The sequence of each space's last message.
    pub spaces: BTreeMap<String, u64>,
}

impl Index {
    /// Whether a round number of manifests was passed since there were `before`. A larger index is saved less often.
    pub fn is_snapshot_due(&self, before: u64) -> bool {
        let size = self.spaces.len() + self.partitions.values().map(|partition| partition.marks.len()).sum::<usize>();
        let every = size.max(256).next_power_of_two() as u64;
        before / every != self.manifests / every
    }

    pub fn apply(&mut self, sequence: u64, manifest: &Manifest) {
        for piece in &manifest.pieces {
            self.partitions.entry(piece.partition.clone()).or_default().add(
                piece,
                sequence - piece.back,
                manifest.time,
            );
        }
        self.spaces.extend(manifest.spaces.iter().map(|(space, back)| (space.clone(), sequence - back)));
        if let Some((partition, before)) =
            manifest.trim.as_ref().and_then(|(name, before)| Some((self.partitions.get_mut(name)?, *before)))
        {
            partition.trim(before);
        }
        (self.sequence, self.manifests) = (sequence, self.manifests + 1);
    }
}
