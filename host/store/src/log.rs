//! What a log looks like from outside.

use std::fmt;
use std::str::FromStr;

use nodeyard_message::{Batch, Packed};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The first byte of a record, or the end of a partition. Written `SEG:OFF`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
pub struct Position {
    pub seg: u64,
    pub off: u64,
}

impl Position {
    pub fn start_of(segment: u64) -> Self {
        Self { seg: segment, off: 0 }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.seg, self.off)
    }
}

impl FromStr for Position {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed =
            text.split_once(':').and_then(|(seg, off)| Some(Self { seg: seg.parse().ok()?, off: off.parse().ok()? }));
        parsed.ok_or_else(|| format!("invalid position {text:?}: write SEGMENT:OFFSET"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogConfig {
    pub partitions: u32,
    pub segment_size: u64,
    /// Retention keeps at least this many segments.
    pub num_segments: u32,
    /// Retention keeps segments written within this many seconds.
    pub max_lifespan: u64,
    /// Past this many bytes in all its partitions, the log loses its oldest segments, read or not.
    #[serde(default)]
    pub max_size: Option<u64>,
    /// The store sets this. It is past every segment of a deleted log of the same name, so that no position in
    /// that log is one in this.
    #[serde(default)]
    pub first_segment: u64,
}

impl LogConfig {
    pub const DEFAULT: Self = Self {
        partitions: 1,
        segment_size: 64 << 20,
        num_segments: 4,
        max_lifespan: 86_400,
        max_size: None,
        first_segment: 0,
    };

    /// These settings, with the parts of an existing log's that can never change.
    pub(crate) fn applied_to(self, existing: Self) -> Self {
        Self { partitions: existing.partitions, first_segment: existing.first_segment, ..self }
    }
}

impl Default for LogConfig {
    fn default() -> Self {
        Self::DEFAULT
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Segment {
    pub id: u64,
    pub size: u64,
    /// When it was last written, in seconds since 1970.
    pub mtime: u64,
}

impl Segment {
    pub(crate) fn end(&self) -> Position {
        Position { seg: self.id, off: self.size }
    }
}

/// Where a partition's records begin.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Beginning {
    /// See [`LogConfig::first_segment`].
    pub first_segment: u64,
    /// The end of the last segment that retention removed: a reader there has missed nothing.
    pub trimmed: Option<Position>,
}

/// The one of `held` that has the record at `from`, which moves on from the end of one
/// segment to the next. If there is none, what the reader gets instead.
pub(crate) fn holder<T: Copy>(
    held: &[T],
    segment_of: impl Fn(&T) -> Segment,
    beginning: Beginning,
    from: &mut Position,
) -> Result<T, Read> {
    let first = Position::start_of(beginning.first_segment);
    let end = held.last().map_or(first, |last| segment_of(last).end());
    if *from == Position::default() {
        *from = first;
    } else if beginning.trimmed == Some(*from) {
        *from = Position::start_of(from.seg + 1);
    }
    loop {
        let gap = |to, reason| Err(Read::Gap(Gap { from: *from, to, reason }));
        if *from == end {
            return Err(Read::End);
        } else if *from > end {
            return gap(end, Gap::BEYOND_END);
        } else if *from < first {
            return gap(first, Gap::DELETED);
        }
        let holder = held[held.partition_point(|held| segment_of(held).id < from.seg)];
        match segment_of(&holder) {
            Segment { id, .. } if id > from.seg => return gap(Position::start_of(id), Gap::TRIMMED),
            Segment { size, .. } if from.off < size => return Ok(holder),
            _ => *from = Position::start_of(from.seg + 1),
        }
    }
}

/// Like `partition_point` over `0..count`, for a question that takes I/O to answer.
pub(crate) fn first_where(count: u64, mut holds: impl FnMut(u64) -> crate::Result<bool>) -> crate::Result<u64> {
    let mut candidates = 0..count;
    while !candidates.is_empty() {
        let middle = candidates.start.midpoint(candidates.end);
        if holds(middle)? { candidates.end = middle } else { candidates.start = middle + 1 }
    }
    Ok(candidates.start)
}

/// The length of the whole lines at the start of `lines` that fit in `max_bytes`, or of the first if it does not.
pub(crate) fn whole_lines(lines: &[u8], max_bytes: usize) -> usize {
    let newline = memchr::memrchr(b'\n', &lines[..lines.len().min(max_bytes)]).or_else(|| memchr::memchr(b'\n', lines));
    newline.map_or(lines.len(), |at| at + 1)
}

/// How much of a partition lies after a position.
pub struct Lag {
    pub bytes: u64,
    /// Only whole segments count.
    pub segments: usize,
}

pub fn lag(segments: &[Segment], position: Position) -> Lag {
    let unread =
        |segment: &Segment| segment.size.saturating_sub(if segment.id == position.seg { position.off } else { 0 });
    let bytes = segments.iter().filter(|segment| segment.id >= position.seg).map(unread).sum();
    Lag { bytes, segments: segments.iter().filter(|segment| segment.id > position.seg).count() }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Read {
    Records(Chunk),
    Gap(Gap),
    /// Nothing more for now.
    End,
}

/// Records that can no longer be read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct Gap {
    pub from: Position,
    /// Where to read on.
    pub to: Position,
    pub reason: &'static str,
}

impl Gap {
    pub(crate) const TRIMMED: &str = "removed by retention";
    pub(crate) const DELETED: &str = "the position is from a log of this name that was deleted";
    pub(crate) const LOST: &str = "lost by NATS";
    pub(crate) const BEYOND_END: &str = "the position is past the end of the log";
}

/// Records that lie back to back in one segment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Chunk {
    pub start: Position,
    /// Valid packed messages, each ending in a newline.
    pub text: String,
}

impl Chunk {
    pub fn end(&self) -> Position {
        Position { off: self.start.off + self.text.len() as u64, ..self.start }
    }

    /// The whole records of `text` from `from` on, up to `max_bytes` but at least one.
    /// An offset inside a record moves on to the next.
    pub(crate) fn cut(start: Position, mut text: String, from: u64, max_bytes: usize) -> Self {
        let line_end = |at: usize| memchr::memchr(b'\n', text.as_bytes().get(at..)?).map(|found| at + found + 1);
        let skipped = from.saturating_sub(start.off) as usize;
        let first = skipped.checked_sub(1).map_or(0, |before| line_end(before).unwrap_or(text.len()));
        let last = line_end(first.saturating_add(max_bytes.max(1) - 1)).unwrap_or(text.len());
        text.truncate(last);
        text.drain(..first);
        Self { start: Position { off: start.off + first as u64, ..start }, text }
    }

    /// Each record with its position, and the position just after it.
    pub fn records(&self) -> impl Iterator<Item = (Position, Packed<'_>, Position)> {
        let at = |offset: usize| Position { off: self.start.off + offset as u64, ..self.start };
        let mut next = 0;
        memchr::memchr_iter(b'\n', self.text.as_bytes()).filter_map(move |newline| {
            let start = std::mem::replace(&mut next, newline + 1);
            Some((at(start), Packed::split(&self.text[start..newline])?, at(next)))
        })
    }

    /// Up to `limit` records as readers get them, with FROM stamped and the
    /// position as ID, and the position after the last.
    pub fn stamped(&self, stamp: &str, limit: usize) -> (Batch, Position) {
        let mut batch = Batch::with_capacity(self.text.len() + self.text.len() / 4);
        let mut from = String::new();
        let mut next = self.start;
        let mut id = format!("\"{}:", self.start.seg);
        let id_prefix = id.len();
        for (position, record, after) in self.records().take(limit) {
            id.truncate(id_prefix);
            id.push_str(itoa::Buffer::new().format(position.off));
            id.push('"');
            batch.push(Packed { from: record.stamped_from(stamp, &mut from), id: &id, ..record });
            next = after;
        }
        let next = if batch.len() < limit { self.end() } else { next };
        (batch, next)
    }
}
