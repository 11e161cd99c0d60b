//! Where one partition's records are in the stream.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::manifest::{Blob, Piece};
use crate::{Gap, Position, Segment};

/// A span takes no more pieces once it has this much, so a read fetches little more than it wants.
const SPAN_BYTES: u64 = 128 << 10;
const SPAN_MESSAGES: u64 = 64;
/// Nor does it reach over more of the stream than this, which NATS may have to load to find its next message.
const SPAN_STREAM_BYTES: u64 = 16 << 20;
/// Near the end, where most readers are, this many pieces are known one by one.
const RECENT_PIECES: usize = 128;
/// One read fetches at most this many spans.
const SPANS_PER_READ: usize = 256;

/// Whole lines, in messages that follow each other on the partition's subject with nothing else between them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Span {
    pub start: Position,
    pub blob: Blob,
    /// Format 1 neither counted nor summed a span's messages. Such a span has the sequence that it ends before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub format_1_end: Option<u64>,
}

impl Span {
    pub fn end(&self) -> Position {
        Position { off: self.start.off + self.blob.bytes, ..self.start }
    }
}

/// What is needed to tell whether the last span can take another piece.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct OpenSpan {
    last_sequence: u64,
    stream_bytes_at_start: u64,
}

/// The state of the stream when a piece is applied.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub time: u64,
    pub stream_bytes: u64,
    /// Messages up to this sequence may include some that no manifest names.
    pub unnamed_until: u64,
}

/// Positions that were given to records which NATS then lost. They are never given out again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct LostRange {
    pub from: Position,
    pub to: Position,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Partition {
    pub segments: Vec<Segment>,
    pub trimmed: Option<Position>,
    pub lost: Vec<LostRange>,
    /// Ascending. Together they cover the segments.
    pub spans: Vec<Span>,
    open: Option<OpenSpan>,
    #[serde(skip)]
    recent: VecDeque<Span>,
}

impl Partition {
    pub fn from_format_1(segments: Vec<Segment>, trimmed: Option<Position>, spans: Vec<Span>) -> Self {
        Self { segments, trimmed, spans, ..Self::default() }
    }

    pub fn end(&self) -> Option<Position> {
        self.segments.last().map(Segment::end)
    }

    pub fn add(&mut self, piece: &Piece, now: Moment) {
        let blob = piece.blob;
        let mtime = piece.origin.map_or(now.time, |origin| origin.arrived);
        let id = match (piece.origin, self.segments.last()) {
            (Some(origin), _) => origin.segment,
            (None, Some(last)) if last.size == 0 || last.size + blob.bytes <= piece.segment_size => last.id,
            (None, Some(last)) => last.id + 1,
            (None, None) => piece.first_segment,
        };
        if self.segments.last().is_none_or(|last| last.id < id) {
            self.segments.push(Segment { id, size: 0, mtime });
        }
        let segment = self.segments.last_mut().expect("one is begun if there is none");
        let alone = Span { start: segment.end(), blob, format_1_end: None };
        segment.size += blob.bytes;
        segment.mtime = segment.mtime.max(mtime);
        self.index(alone, now);
    }

    fn index(&mut self, piece: Span, now: Moment) {
        let last_sequence = piece.blob.sequence + piece.blob.messages - 1;
        let open = self.open.filter(|open| {
            open.last_sequence > now.unnamed_until && now.stream_bytes - open.stream_bytes_at_start < SPAN_STREAM_BYTES
        });
        let has_room = |span: &Span| {
            span.start.seg == piece.start.seg
                && span.blob.bytes + piece.blob.bytes <= SPAN_BYTES
                && span.blob.messages < SPAN_MESSAGES
        };
        match (open, self.spans.last_mut()) {
            (Some(open), Some(span)) if has_room(span) => {
                span.blob.extend(piece.blob);
                self.open = Some(OpenSpan { last_sequence, ..open });
            }
            _ => {
                self.spans.push(piece);
                self.open = Some(OpenSpan { last_sequence, stream_bytes_at_start: now.stream_bytes });
            }
        }
        if self.recent.len() == RECENT_PIECES {
            self.recent.pop_front();
        }
        self.recent.push_back(piece);
    }

    /// The next piece begins a new span, because other messages may come before it on the subject.
    pub fn close_span(&mut self) {
        self.open = None;
    }

    /// The first segment that is left by a trim up to `segment`. The newest always stays.
    fn first_kept(&self, segment: u64) -> u64 {
        segment.min(self.segments.last().map_or(0, |last| last.id))
    }

    pub fn trim(&mut self, segment: u64) {
        let first = self.first_kept(segment);
        let gone = self.segments.partition_point(|segment| segment.id < first);
        if let Some(last) = self.segments.drain(..gone).next_back() {
            self.trimmed = Some(last.end());
        }
        self.spans.retain(|span| span.start.seg >= first);
        self.recent.retain(|span| span.start.seg >= first);
        // A reader that has missed nothing else is still told of a loss.
        self.lost.retain(|lost| lost.to.seg >= first);
    }

    /// The first message that is still needed after a trim up to `segment`.
    pub fn first_needed(&self, segment: u64) -> Option<u64> {
        let first = self.first_kept(segment);
        self.spans.iter().filter(|span| span.start.seg >= first).map(|span| span.blob.sequence).min()
    }

    /// Moves the end past `seen_end`, into a new segment.
    pub fn mark_lost(&mut self, seen_end: Position, first_segment: u64, time: u64) {
        let from = self.end().unwrap_or(Position::start_of(first_segment));
        if from < seen_end {
            let to = Position::start_of(seen_end.seg + 1);
            self.lost.push(LostRange { from, to });
            self.segments.push(Segment { id: to.seg, size: 0, mtime: time });
        }
    }

    pub fn loss_at(&self, position: Position) -> Option<Gap> {
        let lost = self.lost.iter().find(|lost| (lost.from..lost.to).contains(&position))?;
        Some(Gap { from: position, to: lost.to, reason: Gap::LOST })
    }

    /// The spans that hold about `max_bytes` from `from` on, all in one segment.
    pub fn spans_from(&self, from: Position, max_bytes: usize) -> Vec<Span> {
        let until = Position { off: from.off.saturating_add(max_bytes.max(1) as u64), ..from };
        let is_wanted = |span: &&Span| span.start < until;
        if self.recent.front().is_some_and(|oldest| oldest.start <= from) {
            let first = self.recent.partition_point(|span| span.end() <= from);
            return self.recent.range(first..).take_while(is_wanted).copied().collect();
        }
        let first = self.spans.partition_point(|span| span.end() <= from);
        self.spans[first..].iter().take_while(is_wanted).take(SPANS_PER_READ).copied().collect()
    }

    pub fn spans_of(&self, segment: u64) -> &[Span] {
        let first = self.spans.partition_point(|span| span.start.seg < segment);
        let end = self.spans.partition_point(|span| span.start.seg <= segment);
        &self.spans[first..end]
    }
}
