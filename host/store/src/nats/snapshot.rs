//! Saved copies of the [`Index`], so that old manifests can go and a start need not read them all.
//!
//! A snapshot is any number of parts, and then a pointer to them. It needs no batch and no condition: it counts only if
//! its parts are whole and the stream has the manifest that it ends with.

use std::io::Write;

use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use serde::{Deserialize, Serialize};

use super::blobs::joined;
use super::damaged;
use super::index::Index;
use super::link::{Stored, StreamLink};
use super::manifest::{Blob, Landmark};
use super::publish::Outgoing;
use super::subjects::{FORMAT_1_MANIFESTS, FORMAT_1_SNAPSHOTS, MANIFESTS, SNAPSHOT_PARTS, SNAPSHOT_POINTERS};
use crate::Result;
use crate::local::to_json;

/// A small index is saved after this many manifests or bytes, and a larger one less often.
const LEAST_MANIFESTS: u64 = 256;
const LEAST_BYTES: u64 = 64 << 20;
const BYTES_PER_ENTRY: u64 = 2 << 10;

/// How far an index has come.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    pub last: Landmark,
    manifests: u64,
    stream_bytes: u64,
}

impl Progress {
    pub fn of(index: &Index) -> Self {
        Self { last: index.last(), manifests: index.manifests, stream_bytes: index.stream_bytes }
    }

    /// Whether `index` has come far enough from here to be saved again.
    pub fn is_far_behind(&self, index: &Index) -> bool {
        let size = index.size();
        index.manifests.abs_diff(self.manifests) >= size.max(LEAST_MANIFESTS)
            || index.stream_bytes.abs_diff(self.stream_bytes) >= (size * BYTES_PER_ENTRY).max(LEAST_BYTES)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pointer {
    pub progress: Progress,
    parts: Vec<Blob>,
    /// When NATS took it.
    #[serde(skip)]
    pub time: u64,
}

impl Pointer {
    fn read(stored: &Stored) -> Result<Self> {
        Ok(Self { time: stored.time, ..serde_json::from_slice(&stored.payload).map_err(damaged)? })
    }

    pub fn newest(link: &StreamLink) -> Result<Option<Self>> {
        link.last(SNAPSHOT_POINTERS)?.as_ref().map(Self::read).transpose()
    }

    /// The compressed index, if this snapshot counts.
    fn content(&self, link: &StreamLink) -> Result<Option<Vec<u8>>> {
        let last = self.progress.last;
        if !link.at(last.sequence)?.is_some_and(|stored| last.is(&stored)) {
            return Ok(None);
        }
        let parts: Option<Vec<_>> = link.blobs(SNAPSHOT_PARTS, self.parts.clone())?.into_iter().collect();
        Ok(parts.map(|parts| parts.iter().flat_map(|part| joined(part)).collect()))
    }

    fn index(&self, link: &StreamLink) -> Result<Option<Index>> {
        let decode = |content: Vec<u8>| {
            serde_json::from_reader(std::io::BufReader::new(ZlibDecoder::new(&content[..]))).map_err(damaged)
        };
        self.content(link)?.map(decode).transpose()
    }

    /// Deletes what this snapshot makes needless. Every snapshot that is as new lies wholly after that.
    pub fn purge_older(&self, link: &StreamLink) -> Result<()> {
        if self.content(link)?.is_none() {
            return Ok(());
        }
        // Format 1 goes first: while it is there, it is taken as proof that no later manifest is missing.
        for subject in [FORMAT_1_MANIFESTS, FORMAT_1_SNAPSHOTS, MANIFESTS, SNAPSHOT_POINTERS, SNAPSHOT_PARTS] {
            if link.last(subject)?.is_some() {
                link.purge(subject, self.progress.last.sequence)?;
            }
        }
        Ok(())
    }
}

/// The index of the newest snapshot that counts.
pub(super) fn load(link: &StreamLink) -> Result<Option<Index>> {
    let Some(newest) = Pointer::newest(link)? else { return Ok(None) };
    if let Some(index) = newest.index(link)? {
        return Ok(Some(index));
    }
    let mut pointers = Vec::new();
    let mut from = 1;
    while let Some(stored) = link.next(SNAPSHOT_POINTERS, from)? {
        from = stored.sequence + 1;
        pointers.push(Pointer::read(&stored)?);
    }
    pointers.iter().rev().find_map(|pointer| pointer.index(link).transpose()).transpose()
}

/// `json` is an index that had made this progress.
pub(super) fn save(link: &StreamLink, progress: Progress, json: &[u8]) -> Result<()> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    let content = encoder.write_all(json).and_then(|()| encoder.finish()).expect("a Vec takes every write");
    let mut parts = Vec::new();
    for part in content.chunks(link.payload_bytes()) {
        let sequence = link.publish(Outgoing::new(SNAPSHOT_PARTS, part.to_vec()))?;
        parts.push(Blob { sequence, messages: 1, bytes: part.len() as u64, crc: crc32fast::hash(part) });
    }
    link.publish(Outgoing::new(SNAPSHOT_POINTERS, to_json(&Pointer { progress, parts, time: 0 }))).map(drop)
}
