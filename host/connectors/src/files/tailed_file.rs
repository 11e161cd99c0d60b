//! A file that `Tail` has open, and how it is recognised again.

use std::fs::{File, Metadata};
use std::io::{self};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::unpacked::Unpacked;

const FINGERPRINT_BYTES: u64 = 1024;

/// Inode numbers are reused at once, so the time of birth counts too where there is one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Identity {
    inode: u64,
    born: Option<u64>,
}

impl Identity {
    pub fn of(metadata: &Metadata) -> Self {
        let born = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Self { inode: metadata.ino(), born: born.map(|born| born.as_nanos() as u64) }
    }
}

/// The committed position in a file.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    pub identity: Identity,
    /// For gzip, this counts the unpacked content.
    pub offset: u64,
    /// Tells a file that was emptied and has grown again from one that only grew.
    pub fingerprint: u32,
    /// How much of the file the fingerprint speaks for.
    pub fingerprinted: u64,
    /// The offset is inside a line that was too long.
    pub is_skipping: bool,
}

pub(super) struct TailedFile {
    file: File,
    pub identity: Identity,
    unpacked: Option<Unpacked>,
}

impl TailedFile {
    pub fn new(file: File) -> io::Result<Self> {
        Ok(Self { identity: Identity::of(&file.metadata()?), file, unpacked: None })
    }

    pub fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn raw(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.size()?.saturating_sub(offset)) as usize];
        let read = self.file.read_at(&mut bytes, offset)?;
        bytes.truncate(read);
        Ok(bytes)
    }

    pub fn is_gzip(&self) -> io::Result<bool> {
        Ok(self.raw(0, 2)? == b"\x1f\x8b")
    }

    /// A checksum of the file's first bytes, and of those just before `end`.
    fn fingerprint(&self, end: u64) -> io::Result<u32> {
        let length = end.min(FINGERPRINT_BYTES);
        Ok(crc32fast::hash(&[self.raw(0, length)?, self.raw(end - length, length)?].concat()))
    }

    pub fn mark(&self, offset: u64, is_skipping: bool) -> io::Result<Mark> {
        let fingerprinted = if self.is_gzip()? { self.size()? } else { offset };
        Ok(Mark {
            identity: self.identity,
            offset,
            fingerprint: self.fingerprint(fingerprinted)?,
            fingerprinted,
            is_skipping,
        })
    }

    /// Whether what was read up to `mark` is still there.
    pub fn holds(&self, mark: &Mark) -> io::Result<bool> {
        Ok(self.identity == mark.identity && self.fingerprint(mark.fingerprinted)? == mark.fingerprint)
    }

    /// As `holds`, for another file, which may be packed.
    pub fn has_content_of(&mut self, mark: &Mark) -> io::Result<bool> {
        let length = mark.offset.min(FINGERPRINT_BYTES);
        let content = [self.read(0, length)?, self.read(mark.offset - length, length)?].concat();
        Ok(crc32fast::hash(&content) == mark.fingerprint)
    }

    pub fn begins_like(&mut self, other: &mut Self) -> io::Result<bool> {
        Ok(self.read(0, FINGERPRINT_BYTES)? == other.read(0, FINGERPRINT_BYTES)?)
    }

    /// With the time of birth, for files written within one tick of the clock.
    pub fn last_written(&self) -> (Option<SystemTime>, Option<u64>) {
        (self.file.metadata().and_then(|metadata| metadata.modified()).ok(), self.identity.born)
    }

    /// Packing makes a new file, whose birth says nothing about its content.
    pub fn is_older_than(&self, other: &Self) -> bool {
        !other.is_gzip().unwrap_or(false) && self.identity.born < other.identity.born
    }

    /// Up to `length` bytes of content; fewer at the end.
    pub fn read(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        if !self.is_gzip()? {
            return self.raw(offset, length);
        }
        let unpacked = match self.unpacked.take().filter(|unpacked| unpacked.can_read_from(offset)) {
            Some(unpacked) => unpacked,
            None => Unpacked::new(self.file.try_clone()?),
        };
        self.unpacked.insert(unpacked).read(offset, length)
    }
}
