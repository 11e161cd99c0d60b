//! Where everything is in the stream, and which commits count.
//!
//! Every server applies all manifests in the stream's order. So all come to the same verdict on each commit, and work
//! out the same positions for the same records. That is why writers to one partition never conflict.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::manifest::{Blob, Entry, Landmark, Manifest, Part};
use super::partition::{Moment, Partition};
use super::subjects::{self, split_partition};
use crate::Position;
use crate::log::Beginning;

/// How many of the last manifests are remembered, to check a commit's basis.
const HISTORY: usize = 256;
/// The parts of a commit wait this many seconds for its last.
const STAGED_SECONDS: u64 = 600;
/// Each change costs a request to fetch and an entry in the index, and so counts as this many bytes more.
const LINK_OVERHEAD: u64 = 1024;

/// The changes that lead to a space's values.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Chain {
    /// The sequence of the manifest that changed it last.
    pub version: u64,
    /// A copy from before this version cannot be brought up to date, and must begin empty.
    pub floor: u64,
    /// The last message of the changes that were made in format 1, which come before all others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub format_1_end: Option<u64>,
    pub links: Vec<ChainLink>,
    /// What its links cost to keep and to play, in bytes.
    pub weight: u64,
}

impl Chain {
    fn push(&mut self, link: ChainLink) {
        self.weight += link.blob.bytes + LINK_OVERHEAD;
        self.links.push(link);
    }

    fn drop_up_to(&mut self, version: u64) {
        self.floor = self.floor.max(version);
        self.format_1_end = None;
        self.weight = 0;
        let links = std::mem::take(&mut self.links);
        for link in links.into_iter().filter(|link| link.version > version) {
            self.push(link);
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ChainLink {
    pub version: u64,
    pub blob: Blob,
}

/// Messages of one subject that nothing needs any more.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Garbage {
    pub before: u64,
    /// When they were replaced by newer ones. `None` if they were deleted, and nothing has to take their place.
    pub replaced_at: Option<u64>,
}

/// The parts of a commit that have come so far.
#[derive(Serialize, Deserialize)]
struct Staged {
    first_sequence: u64,
    time: u64,
    parts: usize,
    entries: Vec<Entry>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The spaces that it changed are now at this version.
    Applied(u64),
    /// It waits for the commit's last part.
    Staged,
    /// It has no effect, and never will.
    Void,
}

/// A manifest as it lies in the stream.
pub(super) struct Arrived {
    pub manifest: Manifest,
    pub sequence: u64,
    pub time: u64,
    /// The sequence of its opening, unless that is missing.
    pub opening: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Index {
    /// The last manifests that were applied, void ones too, oldest first.
    history: VecDeque<Landmark>,
    /// When the last one was stored.
    pub time: u64,
    /// How many there have been, and how many bytes they have named.
    pub manifests: u64,
    pub stream_bytes: u64,
    unnamed_until: u64,
    pub partitions: BTreeMap<String, Partition>,
    /// Only those that have keys.
    pub spaces: BTreeMap<String, Chain>,
    /// For each name of a log that was ever deleted, the first segment of the next.
    first_segments: BTreeMap<String, u64>,
    staged: BTreeMap<u64, Staged>,
    /// By subject, oldest first.
    pub garbage: BTreeMap<String, Vec<Garbage>>,
}

impl Index {
    /// An index that knows of no manifest before `last`.
    pub fn beginning_at(last: Landmark, time: u64, manifests: u64) -> Self {
        Self { history: [last].into(), time, manifests, ..Self::default() }
    }

    pub fn last(&self) -> Landmark {
        self.history.back().copied().unwrap_or_default()
    }

    /// Whether a manifest is one that led to this index. `None` if it is too old to tell.
    pub fn descends_from(&self, landmark: Landmark) -> Option<bool> {
        let is_too_old = self.history.front().is_some_and(|oldest| landmark.sequence < oldest.sequence);
        if landmark.sequence == 0 {
            Some(true)
        } else {
            (!is_too_old).then(|| self.history.iter().rev().any(|own| *own == landmark))
        }
    }

    /// About how many entries it has.
    pub fn size(&self) -> u64 {
        let spans: usize = self.partitions.values().map(|partition| partition.spans.len()).sum();
        (spans + self.spaces.len()) as u64
    }

    pub fn version_of(&self, space: &str) -> u64 {
        self.spaces.get(space).map_or(0, |chain| chain.version)
    }

    /// Whether the commit with this version wrote to the space.
    pub fn has_change(&self, space: &str, version: u64) -> bool {
        self.spaces.get(space).is_some_and(|chain| chain.links.iter().rev().any(|link| link.version == version))
    }

    pub fn end_of(&self, partition: &str) -> Position {
        let end = self.partitions.get(partition).and_then(Partition::end);
        end.unwrap_or(Position::start_of(self.beginning(partition).first_segment))
    }

    pub fn first_segment(&self, log: &str) -> u64 {
        self.first_segments.get(log).copied().unwrap_or(0)
    }

    pub fn beginning(&self, partition: &str) -> Beginning {
        Beginning {
            first_segment: self.first_segment(split_partition(partition).0),
            trimmed: self.partitions.get(partition).and_then(|own| own.trimmed),
        }
    }

    pub fn partitions_of(&self, log: &str) -> Vec<String> {
        let prefix = format!("{log}.p");
        let names = self.partitions.range(prefix.clone()..).map(|(name, _)| name);
        let names = names.take_while(|name| name.starts_with(&prefix));
        names.filter(|name| split_partition(name).0 == log).cloned().collect()
    }

    /// A subject's messages from this sequence on may belong to commits that are not complete yet.
    pub fn first_undecided(&self, subject: &str) -> u64 {
        let is_on_subject = |entry: &Entry| entry.subject().as_deref() == Some(subject);
        let staged = self.staged.values().filter(|staged| staged.entries.iter().any(is_on_subject));
        staged.map(|staged| staged.first_sequence).min().unwrap_or(self.last().sequence + 1)
    }

    /// Adds to `changed_logs` those whose readers have something new to read.
    pub fn apply(&mut self, arrived: Arrived, changed_logs: &mut Vec<String>) -> Verdict {
        let Arrived { mut manifest, sequence, time, opening } = arrived;
        let has_basis = self.descends_from(manifest.basis) != Some(false);
        let mut next_sequence = opening.unwrap_or(sequence) + 1;
        for blob in manifest.entries.iter_mut().filter_map(Entry::blob_mut) {
            blob.sequence = next_sequence;
            next_sequence += blob.messages;
            self.stream_bytes += blob.bytes;
        }
        let first_sequence = opening.filter(|_| next_sequence == sequence);
        if first_sequence != Some(self.last().sequence + 1) {
            self.unnamed_until = first_sequence.unwrap_or(sequence);
        }
        self.advance(Landmark { sequence, tag: manifest.tag }, time);

        let Some(first_sequence) = first_sequence.filter(|_| has_basis) else { return self.void(&manifest.entries) };
        let Some(part) = manifest.part else { return self.decide(&manifest.entries, changed_logs) };
        self.stage(part, first_sequence, manifest.entries, changed_logs)
    }

    fn advance(&mut self, last: Landmark, time: u64) {
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back(last);
        self.manifests += 1;
        self.time = self.time.max(time);
        let oldest_kept = self.time.saturating_sub(STAGED_SECONDS);
        let abandoned: Vec<_> = self.staged.extract_if(.., |_, staged| staged.time < oldest_kept).collect();
        for (_, staged) in abandoned {
            self.void(&staged.entries);
        }
    }

    fn stage(&mut self, part: Part, first_sequence: u64, entries: Vec<Entry>, changed: &mut Vec<String>) -> Verdict {
        // Its pieces are applied later than some that follow them, so none of them shares a span.
        self.close_spans(&entries);
        let earlier = self.staged.remove(&part.commit);
        let mut staged = earlier.unwrap_or(Staged { first_sequence, time: self.time, parts: 0, entries: Vec::new() });
        staged.entries.extend(entries);
        if staged.parts != part.number {
            self.void(&staged.entries)
        } else if part.is_last {
            self.unnamed_until = self.last().sequence;
            self.decide(&staged.entries, changed)
        } else {
            self.staged.insert(part.commit, Staged { parts: staged.parts + 1, time: self.time, ..staged });
            Verdict::Staged
        }
    }

    fn close_spans(&mut self, entries: &[Entry]) {
        for entry in entries {
            if let Entry::Lines(piece) = entry
                && let Some(partition) = self.partitions.get_mut(&piece.partition)
            {
                partition.close_span();
            }
        }
    }

    /// Its blobs go with the next trim or compaction. Where there will be none, they are garbage now.
    fn void(&mut self, entries: &[Entry]) -> Verdict {
        self.close_spans(entries);
        for entry in entries {
            let subject = match entry {
                Entry::Lines(piece) if !self.partitions.contains_key(&piece.partition) => {
                    subjects::of_partition(&piece.partition)
                }
                Entry::Change { space, .. } if !self.spaces.contains_key(space) => subjects::of_space(space),
                _ => continue,
            };
            self.discard(subject, None, None);
        }
        Verdict::Void
    }

    fn decide(&mut self, entries: &[Entry], changed_logs: &mut Vec<String>) -> Verdict {
        let is_allowed = |entry: &Entry| match entry {
            Entry::Expect { space, version } => self.version_of(space) == *version,
            Entry::Lines(piece) => piece.first_segment == self.beginning(&piece.partition).first_segment,
            _ => true,
        };
        if !entries.iter().all(is_allowed) {
            return self.void(entries);
        }
        for entry in entries {
            if let Some(log) = self.carry_out(entry)
                && changed_logs.last().is_none_or(|last| last != log)
            {
                changed_logs.push(log.into());
            }
        }
        Verdict::Applied(self.last().sequence)
    }

    /// Gives the log whose readers must be woken, if there is one.
    fn carry_out<'a>(&mut self, entry: &'a Entry) -> Option<&'a str> {
        let version = self.last().sequence;
        match entry {
            Entry::Expect { .. } => {}
            Entry::Change { space, blob } => {
                let new = || Chain { floor: version - 1, ..Chain::default() };
                let chain = self.spaces.entry(space.clone()).or_insert_with(new);
                chain.version = version;
                chain.push(ChainLink { version, blob: *blob });
            }
            Entry::Empty { space } => {
                self.spaces.remove(space);
                self.discard(subjects::of_space(space), None, None);
            }
            Entry::Compacted { space, version } => {
                let chain = self.spaces.get_mut(space)?;
                chain.drop_up_to(*version);
                let first_needed = chain.links.iter().map(|link| link.blob.sequence).min();
                self.discard(subjects::of_space(space), first_needed, Some(self.time));
            }
            Entry::Lines(piece) => {
                let now =
                    Moment { time: self.time, stream_bytes: self.stream_bytes, unnamed_until: self.unnamed_until };
                self.partitions.entry(piece.partition.clone()).or_default().add(piece, now);
                return Some(split_partition(&piece.partition).0);
            }
            Entry::Trim { partition, segment } => {
                let own = self.partitions.get_mut(partition)?;
                let first_needed = own.first_needed(*segment);
                own.trim(*segment);
                self.discard(subjects::of_partition(partition), first_needed, None);
            }
            Entry::DeleteLog { log, next_segment } => {
                self.delete_log(log, *next_segment);
                return Some(log);
            }
            Entry::Lost { partition, end } => {
                let first_segment = self.beginning(partition).first_segment;
                if end.seg >= first_segment {
                    self.partitions.entry(partition.clone()).or_default().mark_lost(*end, first_segment, self.time);
                    return Some(split_partition(partition).0);
                }
            }
            Entry::Swept { subject, before } => {
                let left = self.garbage.get_mut(subject)?;
                left.retain(|garbage| garbage.before > *before);
                if left.is_empty() {
                    self.garbage.remove(subject);
                }
            }
        }
        None
    }

    fn delete_log(&mut self, log: &str, mut next_segment: u64) {
        for name in self.partitions_of(log) {
            let end = self.partitions.remove(&name).and_then(|partition| partition.end());
            next_segment = next_segment.max(end.map_or(0, |end| end.seg + 1));
            self.discard(subjects::of_partition(&name), None, None);
        }
        self.first_segments.insert(log.into(), next_segment.max(self.first_segment(log)));
    }

    /// Notes that a subject's messages before `first_needed`, or all so far, can be purged.
    fn discard(&mut self, subject: String, first_needed: Option<u64>, replaced_at: Option<u64>) {
        let before = first_needed.unwrap_or(u64::MAX).min(self.first_undecided(&subject));
        let list = self.garbage.entry(subject).or_default();
        // One entry for each ten seconds keeps the list short however often a space is compacted.
        let period = |time: Option<u64>| time.map(|time| time / 10);
        list.pop_if(|last| last.before <= before && period(last.replaced_at) == period(replaced_at));
        list.push(Garbage { before, replaced_at });
    }
}
