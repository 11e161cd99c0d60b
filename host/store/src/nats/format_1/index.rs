//! The index of format 1, and its conversion. Every server that converts it gets the same result.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::nats::damaged;
use crate::nats::index::{Chain, Index};
use crate::nats::link::StreamLink;
use crate::nats::manifest::{Blob, FORMAT_1_TAG, Landmark};
use crate::nats::partition::{Partition, Span};
use crate::nats::subjects::{FORMAT_1_MANIFESTS, FORMAT_1_SNAPSHOTS};
use crate::{Position, Result, Segment};

const MARK_EVERY: u64 = 128 << 10;

#[derive(Deserialize)]
struct OldPiece {
    partition: String,
    bytes: u64,
    /// How many messages before the manifest it begins.
    back: u64,
    segment_size: u64,
    /// It begins this segment.
    segment: Option<u64>,
}

#[derive(Deserialize)]
struct OldManifest {
    time: u64,
    pieces: Vec<OldPiece>,
    /// Each space that changed, and how many messages before the manifest its change ends.
    spaces: Vec<(String, u64)>,
    /// A partition, and the first segment that it keeps.
    trim: Option<(String, u64)>,
}

#[derive(Default, Deserialize)]
struct OldPartition {
    segments: Vec<Segment>,
    trimmed: Option<Position>,
    /// Some pieces' positions, each with the sequence of its first message. The start of every segment has one.
    marks: Vec<(Position, u64)>,
}

#[derive(Default, Deserialize)]
struct OldIndex {
    sequence: u64,
    manifests: u64,
    partitions: BTreeMap<String, OldPartition>,
    /// The sequence of each space's last message.
    spaces: BTreeMap<String, u64>,
}

impl OldPartition {
    fn add(&mut self, piece: &OldPiece, sequence: u64, mtime: u64) {
        let next = match self.segments.last() {
            Some(last) if last.size + piece.bytes <= piece.segment_size => None,
            last => Some(last.map_or(0, |last| last.id + 1)),
        };
        self.segments.extend(piece.segment.or(next).map(|id| Segment { id, size: 0, mtime }));
        let segment = self.segments.last_mut().expect("one is begun if there is none");
        let start = segment.end();
        segment.size += piece.bytes;
        segment.mtime = mtime;
        if self.marks.last().is_none_or(|(last, _)| last.seg != start.seg || last.off + MARK_EVERY <= start.off) {
            self.marks.push((start, sequence));
        }
    }

    fn trim(&mut self, before: u64) {
        let older = self.segments.partition_point(|segment| segment.id < before);
        let gone = older.min(self.segments.len().saturating_sub(1));
        if let Some(last) = self.segments.drain(..gone).next_back() {
            self.trimmed = Some(last.end());
            self.marks.retain(|(position, _)| position.seg > last.id);
        }
    }

    /// Each mark begins a span. `last_manifest` is the sequence at which format 1 ends.
    fn convert(self, last_manifest: u64) -> Partition {
        let sizes: BTreeMap<u64, u64> = self.segments.iter().map(|segment| (segment.id, segment.size)).collect();
        let spans = self.marks.iter().enumerate().map(|(number, &(start, sequence))| {
            let next = self.marks.get(number + 1);
            let end = match next {
                Some((next, _)) if next.seg == start.seg => next.off,
                _ => sizes.get(&start.seg).copied().unwrap_or(start.off),
            };
            let blob = Blob { sequence, bytes: end.saturating_sub(start.off), ..Blob::default() };
            Span { start, blob, format_1_end: Some(next.map_or(last_manifest, |(_, sequence)| *sequence)) }
        });
        let spans = spans.collect();
        Partition::from_format_1(self.segments, self.trimmed, spans)
    }
}

impl OldIndex {
    fn apply(&mut self, sequence: u64, manifest: OldManifest) {
        for piece in &manifest.pieces {
            let partition = self.partitions.entry(piece.partition.clone()).or_default();
            partition.add(piece, sequence.saturating_sub(piece.back), manifest.time);
        }
        self.spaces.extend(manifest.spaces.into_iter().map(|(space, back)| (space, sequence.saturating_sub(back))));
        if let Some((name, before)) = manifest.trim
            && let Some(partition) = self.partitions.get_mut(&name)
        {
            partition.trim(before);
        }
        self.sequence = sequence;
        self.manifests += 1;
    }
}

/// The newest snapshot whose batch was stored whole. Its last part says how many it has.
fn load_snapshot(link: &StreamLink) -> Result<OldIndex> {
    let mut parts = Vec::new();
    let mut newest = None;
    let mut from = 1;
    while let Some(part) = link.next(FORMAT_1_SNAPSHOTS, from)? {
        from = part.sequence + 1;
        let count = part.number("Ny-Parts");
        parts.push(part.payload);
        if let Some(count) = count {
            newest = Some(parts[parts.len().saturating_sub(count as usize)..].concat());
            parts.clear();
        }
    }
    newest.map_or(Ok(OldIndex::default()), |json| serde_json::from_slice(&json).map_err(damaged))
}

/// `None` if the stream has nothing of format 1.
pub(in crate::nats) fn load_index(link: &StreamLink) -> Result<Option<Index>> {
    let Some(last) = link.last(FORMAT_1_MANIFESTS)? else { return Ok(None) };
    let mut old = load_snapshot(link)?;
    let missing = || damaged("commits of format 1 are missing from it");
    if old.sequence > 0 && link.at(old.sequence)?.is_none_or(|found| found.subject != FORMAT_1_MANIFESTS) {
        return Err(missing());
    }
    while old.sequence < last.sequence {
        let next = link.next(FORMAT_1_MANIFESTS, old.sequence + 1)?.ok_or_else(missing)?;
        old.apply(next.sequence, serde_json::from_slice(&next.payload).map_err(damaged)?);
    }

    let landmark = Landmark { sequence: last.sequence, tag: FORMAT_1_TAG };
    let mut index = Index::beginning_at(landmark, last.time, old.manifests);
    index.partitions = old.partitions.into_iter().map(|(name, old)| (name, old.convert(last.sequence))).collect();
    let chain_to = |end| Chain { version: end, floor: end, format_1_end: Some(end), ..Chain::default() };
    index.spaces = old.spaces.into_iter().map(|(space, end)| (space, chain_to(end))).collect();
    Ok(Some(index))
}
