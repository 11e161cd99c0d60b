//! The changes of a space in format 1. Each names the one before it, so walking back from the last that a manifest
//! names passes over those of batches that were cut short.

use crate::Result;
use crate::change::Change;
use crate::nats::blobs::joined;
use crate::nats::link::StreamLink;
use crate::nats::manifest::Blob;

/// On a change's first message: the sequence at which the change before it ends.
const PREVIOUS: &str = "Ny-Previous";

struct OldChange {
    blob: Blob,
    encoded: Vec<u8>,
    previous: u64,
}

/// `None` if it has been purged.
fn change_ending_at(link: &StreamLink, subject: &str, end: u64) -> Result<Option<OldChange>> {
    let mut messages = Vec::new();
    for sequence in (1..=end).rev() {
        let Some(message) = link.at(sequence)?.filter(|found| found.subject == subject) else { break };
        let previous = message.number(PREVIOUS);
        messages.insert(0, message);
        if let Some(previous) = previous {
            let encoded = joined(&messages);
            let crc = crc32fast::hash(&encoded);
            let blob = Blob { sequence, messages: messages.len() as u64, bytes: encoded.len() as u64, crc };
            return Ok(Some(OldChange { blob, encoded, previous }));
        }
    }
    Ok(None)
}

/// The changes since the last compaction, oldest first, up to the one that ends at `end`.
pub(in crate::nats) fn chain(link: &StreamLink, subject: &str, mut end: u64) -> Result<Vec<Blob>> {
    let mut blobs = Vec::new();
    while let Some(change) = change_ending_at(link, subject, end)? {
        blobs.push(change.blob);
        end = change.previous.min(change.blob.sequence - 1);
    }
    blobs.reverse();
    Ok(blobs)
}

/// Whether the change that ends at `end` deletes keys and sets none.
pub(in crate::nats) fn only_deletes(link: &StreamLink, subject: &str, end: u64) -> Result<bool> {
    let Some(change) = change_ending_at(link, subject, end)? else { return Ok(false) };
    let mut encoded = &change.encoded[..];
    let mut changes = std::iter::from_fn(|| Change::take(&mut encoded));
    Ok(!change.encoded.is_empty() && changes.all(|change| matches!(change, Change::Delete { .. })))
}
