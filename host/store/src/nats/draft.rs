//! Packing a commit into as many batches as it needs.

use bytes::Bytes;

use super::manifest::{Blob, Entry, Piece};
use super::publish::{MAX_BATCH_MESSAGES, Outgoing};
use super::records::ARRIVED;
use crate::change::Change;
use crate::local::to_json;
use crate::log::whole_lines;
use crate::{Changes, Result, StoreError};

/// Reads fetch whole messages, so these are no larger than a usual read.
const PIECE_BYTES: usize = 128 << 10;
/// NATS holds a batch in memory until its last message.
const BATCH_BYTES: usize = 32 << 20;
/// Two of a batch's messages are its opening and its manifest.
const BLOB_MESSAGES: usize = MAX_BATCH_MESSAGES - 2;
/// What a manifest needs besides its entries.
const MANIFEST_ROOM: usize = 256;

#[derive(Default)]
pub(super) struct Batch {
    pub entries: Vec<Entry>,
    /// The messages of the entries' blobs.
    pub messages: Vec<Outgoing>,
    pub bytes: usize,
    manifest_bytes: usize,
}

pub(super) struct Draft {
    payload_bytes: usize,
    pub batches: Vec<Batch>,
}

impl Draft {
    pub fn new(payload_bytes: usize) -> Self {
        Self { payload_bytes, batches: Vec::new() }
    }

    /// For an entry with no blob.
    pub fn add(&mut self, entry: Entry) {
        self.place(entry, Vec::new());
    }

    pub fn add_changes(&mut self, space: &str, changes: &Changes) -> Result<()> {
        let entry = || Entry::Change { space: space.into(), blob: Blob::default() };
        let mut encoded = Vec::new();
        for (key, value) in changes {
            let size = Change::OVERHEAD + key.len() + value.as_ref().map_or(0, Vec::len);
            if !encoded.is_empty() && encoded.len() + size > self.payload_bytes {
                self.add_blob(entry(), std::mem::take(&mut encoded).into())?;
            }
            Change::of(key, value).encode(&mut encoded);
        }
        self.add_blob(entry(), encoded.into())
    }

    /// Every piece of the lines is like `model`, apart from its blob.
    pub fn add_lines(&mut self, model: &Piece, mut lines: Bytes) -> Result<()> {
        while !lines.is_empty() {
            let piece = lines.split_to(whole_lines(&lines, PIECE_BYTES.min(self.payload_bytes)));
            self.add_blob(Entry::Lines(model.clone()), piece)?;
        }
        Ok(())
    }

    fn add_blob(&mut self, mut entry: Entry, mut bytes: Bytes) -> Result<()> {
        let count = bytes.len().div_ceil(self.payload_bytes);
        if count > BLOB_MESSAGES {
            return Err(StoreError::Refused(format!(
                "a message or value of {} bytes does not fit in one NATS batch; raise max_payload in NATS",
                bytes.len()
            )));
        }
        if let Some(blob) = entry.blob_mut() {
            *blob =
                Blob { sequence: 0, messages: count as u64, bytes: bytes.len() as u64, crc: crc32fast::hash(&bytes) };
        }
        let subject = entry.subject().unwrap_or_default();
        let mut messages = Vec::new();
        while !bytes.is_empty() {
            let mut message = Outgoing::new(&subject, bytes.split_to(bytes.len().min(self.payload_bytes)));
            if let Entry::Lines(Piece { origin: Some(origin), .. }) = &entry {
                message.headers.insert(ARRIVED, origin.arrived.to_string());
            }
            messages.push(message);
        }
        self.place(entry, messages);
        Ok(())
    }

    fn place(&mut self, entry: Entry, messages: Vec<Outgoing>) {
        let bytes: usize = messages.iter().map(|message| message.payload.len()).sum();
        let manifest_bytes = to_json(&entry).len() + 1;
        let has_room = |batch: &Batch| {
            batch.messages.len() + messages.len() <= BLOB_MESSAGES
                && batch.bytes + bytes <= BATCH_BYTES
                && batch.manifest_bytes + manifest_bytes + MANIFEST_ROOM <= self.payload_bytes
        };
        if !self.batches.last().is_some_and(has_room) {
            self.batches.push(Batch::default());
        }
        let batch = self.batches.last_mut().expect("one is begun if there is none");
        batch.entries.push(entry);
        batch.messages.extend(messages);
        batch.bytes += bytes;
        batch.manifest_bytes += manifest_bytes;
    }
}
