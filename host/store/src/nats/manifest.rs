//! What a batch says of itself.
//!
//! A batch is an opening, some blobs, and a manifest that names them. The opening and the manifest share a subject
//! and a random tag. The batch is whole only if exactly the messages that the manifest counts lie between the two.

use serde::{Deserialize, Serialize};

use super::damaged;
use super::link::Stored;
use super::subjects;
use crate::{Position, Result};

/// Stands for the tag of every manifest of format 1, which had none.
pub(super) const FORMAT_1_TAG: u64 = 1;

/// One manifest. The sequence alone would not name it: after a loss NATS gives the same sequences out again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Landmark {
    pub sequence: u64,
    pub tag: u64,
}

impl Landmark {
    pub fn is(&self, stored: &Stored) -> bool {
        let tag = match stored.subject.as_str() {
            subjects::FORMAT_1_MANIFESTS => Some(FORMAT_1_TAG),
            subjects::MANIFESTS => match Bracket::read(stored) {
                Ok(Bracket::Manifest(manifest)) => Some(manifest.tag),
                _ => None,
            },
            _ => None,
        };
        stored.sequence == self.sequence && tag == Some(self.tag)
    }
}

/// Bytes in messages that follow each other on one subject.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Blob {
    /// Of the first message. A manifest leaves it out, since the writer cannot know it.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub sequence: u64,
    pub messages: u64,
    pub bytes: u64,
    pub crc: u32,
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

impl Blob {
    /// Takes in the blob that comes next on the subject.
    pub fn extend(&mut self, next: Self) {
        let mut crc = crc32fast::Hasher::new_with_initial_len(self.crc, self.bytes);
        crc.combine(&crc32fast::Hasher::new_with_initial_len(next.crc, next.bytes));
        self.crc = crc.finalize();
        self.messages += next.messages;
        self.bytes += next.bytes;
    }
}

/// Whole lines for one partition, in one message or, for a very long line, several.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Piece {
    /// `LOG.pN`
    pub partition: String,
    /// The log's. It tells the log that was meant from a later one of the same name.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub first_segment: u64,
    pub segment_size: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<Origin>,
    pub blob: Blob,
}

/// Where migrated lines were and when they arrived there, both of which they keep.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Origin {
    pub segment: u64,
    pub arrived: u64,
}

/// One thing that a commit asks or does.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Entry {
    /// The commit is void unless the space is still at this version; 0 for one that has no keys.
    Expect {
        space: String,
        version: u64,
    },
    Change {
        space: String,
        blob: Blob,
    },
    /// The space has no keys any more.
    Empty {
        space: String,
    },
    /// Every key has been written again since this version, so the changes up to it are not needed.
    Compacted {
        space: String,
        version: u64,
    },
    Lines(Piece),
    /// The segments before this one are deleted.
    Trim {
        partition: String,
        segment: u64,
    },
    /// The next log of this name begins at `next_segment` at the earliest.
    DeleteLog {
        log: String,
        next_segment: u64,
    },
    /// A server saw the partition reach this far before NATS lost commits.
    Lost {
        partition: String,
        end: Position,
    },
    /// The subject has been purged up to this sequence.
    Swept {
        subject: String,
        before: u64,
    },
}

impl Entry {
    /// The subject of its blob, if it has one.
    pub fn subject(&self) -> Option<String> {
        match self {
            Self::Change { space, .. } => Some(subjects::of_space(space)),
            Self::Lines(piece) => Some(subjects::of_partition(&piece.partition)),
            _ => None,
        }
    }

    pub fn blob_mut(&mut self) -> Option<&mut Blob> {
        match self {
            Self::Change { blob, .. } | Self::Lines(Piece { blob, .. }) => Some(blob),
            _ => None,
        }
    }
}

/// A commit that is too large for one batch has several. Nothing in them counts until the last.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Part {
    /// The tag of the commit's first batch.
    pub commit: u64,
    /// How many batches of the commit come before this one.
    pub number: usize,
    pub is_last: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    pub tag: u64,
    /// The last manifest that the writer had applied. The commit is void if NATS has lost that one.
    pub basis: Landmark,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<Part>,
    /// Their blobs lie in the batch in this order.
    pub entries: Vec<Entry>,
}

/// The first or the last message of a batch.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Bracket {
    Opening(u64),
    Manifest(Manifest),
}

impl Bracket {
    pub fn read(stored: &Stored) -> Result<Self> {
        serde_json::from_slice(&stored.payload).map_err(damaged)
    }
}
