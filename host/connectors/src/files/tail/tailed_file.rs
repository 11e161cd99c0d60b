//! A file that `Tail` has open, and how it is recognised again.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use rustix::fs::{OFlags, SeekFrom};
use serde::{Deserialize, Serialize};

use super::unpacked::Unpacked;
use crate::files::FileAccess;

const FINGERPRINT_BYTES: u64 = 1024;
const HEAD_BYTES: u64 = 4096;
/// There is a checksum of the first 1, 2, 4 … 4096 bytes.
const ALL_HEADS: usize = 13;
const COMPARED_AT_ONCE: u64 = 1 << 20;
/// Reading more than this again would hold the worker up, and so large a file is not edited by hand.
const MAX_COMPARED_BYTES: u64 = 256 << 20;
const HOLE_STEP_BYTES: u64 = 64 << 10;

/// Inode numbers are reused at once, so the time of birth counts too where there is one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Identity {
    pub inode: u64,
    pub born: Option<u64>,
}

/// All that is known of a file without opening it. While this stays the same, so does the content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Stat {
    pub identity: Identity,
    pub size: u64,
    pub modified: SystemTime,
    changed: (i64, i64),
}

impl Stat {
    pub fn of(metadata: &Metadata) -> Self {
        let born = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Self {
            identity: Identity { inode: metadata.ino(), born: born.map(|born| born.as_nanos() as u64) },
            size: metadata.len(),
            modified: metadata.modified().unwrap_or(UNIX_EPOCH),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }
}

/// A position in a file, with enough to tell that file from others.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Mark {
    pub identity: Identity,
    /// For gzip, this counts the unpacked content.
    pub offset: u64,
    /// Tells a file that was emptied and has grown again from one that only grew.
    pub fingerprint: u32,
    /// How much of the file the fingerprint speaks for.
    pub fingerprinted: u64,
    /// The offset is inside a line that is not to be emitted.
    pub is_skipping: bool,
    pub is_packed: bool,
    /// Where the content begins. A writer that does not append leaves zeros before that, once its file was truncated.
    pub origin: u64,
    /// Checksums of ever longer beginnings of the content, by which a copy of any length is known.
    pub heads: Vec<u32>,
}

/// Of a stretch of content that has been read. It shows an edit in the middle, which a mark does not.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Checksum {
    start: u64,
    end: u64,
    crc: u32,
}

impl Checksum {
    /// With these bytes added. It begins anew if they do not follow on.
    pub fn with(self, offset: u64, bytes: &[u8]) -> Self {
        let before = if offset == self.end { self } else { Self { start: offset, end: offset, crc: 0 } };
        let mut hasher = crc32fast::Hasher::new_with_initial(before.crc);
        hasher.update(bytes);
        Self { start: before.start, end: offset + bytes.len() as u64, crc: hasher.finalize() }
    }
}

fn heads_of(head: &[u8]) -> Vec<u32> {
    (0..ALL_HEADS).map_while(|power| head.get(..1 << power)).map(crc32fast::hash).collect()
}

/// How a file compares with what was read up to a mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    /// It has all of that.
    Same,
    /// It begins the same, and ends before the mark.
    Shorter,
    Other,
}

pub(super) struct TailedFile {
    file: File,
    pub identity: Identity,
    unpacked: Option<Unpacked>,
}

impl TailedFile {
    pub fn open(access: &FileAccess, path: &str) -> io::Result<Self> {
        let file = access.open(Path::new(path), OFlags::RDONLY)?;
        Ok(Self { identity: Stat::of(&file.metadata()?).identity, file, unpacked: None })
    }

    pub fn stat(&self) -> io::Result<Stat> {
        Ok(Stat::of(&self.file.metadata()?))
    }

    fn size(&self) -> io::Result<u64> {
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

    /// Where the content begins, and its first bytes.
    fn head(&mut self) -> io::Result<(u64, Vec<u8>)> {
        let first = self.read(0, HEAD_BYTES)?;
        // UTF-16 can begin with one zero, and UTF-32 with two.
        if !first.starts_with(&[0, 0]) || first.starts_with(b"\0\0\xfe\xff") {
            return Ok((0, first));
        }
        let mut origin = if self.is_gzip()? { 0 } else { rustix::fs::seek(&self.file, SeekFrom::Data(0)).unwrap_or(0) };
        loop {
            let bytes = self.read(origin, HOLE_STEP_BYTES)?;
            let zeros = bytes.iter().take_while(|&&byte| byte == 0).count() as u64;
            origin += zeros;
            if zeros < HOLE_STEP_BYTES {
                return Ok((origin, self.read(origin, HEAD_BYTES)?));
            }
        }
    }

    /// A checksum of the file's first bytes, and of those just before `end`.
    fn fingerprint(&self, end: u64) -> io::Result<u32> {
        let length = end.min(FINGERPRINT_BYTES);
        Ok(crc32fast::hash(&[self.raw(0, length)?, self.raw(end - length, length)?].concat()))
    }

    /// The mark of a file that nothing has been read of. `None` while it has no content.
    pub fn first_mark(&mut self) -> io::Result<Option<Mark>> {
        let (origin, head) = self.head()?;
        // One byte could be the first of gzip's two. Zeros mean that it was truncated just now.
        if head.is_empty() || head == b"\x1f" || head.starts_with(&[0; 4]) {
            return Ok(None);
        }
        self.moved(&Mark { origin, heads: heads_of(&head), ..Mark::default() }, origin).map(Some)
    }

    /// `mark` at another offset, in this file. What it knew of the content's beginning is kept, and added to.
    pub fn moved(&self, mark: &Mark, offset: u64) -> io::Result<Mark> {
        let is_packed = self.is_gzip()?;
        let fingerprinted = if is_packed { self.size()? } else { offset };
        let mut heads = mark.heads.clone();
        if heads.len() < ALL_HEADS && !is_packed {
            heads.extend(heads_of(&self.raw(mark.origin, HEAD_BYTES)?).into_iter().skip(heads.len()));
        }
        let fingerprint = self.fingerprint(fingerprinted)?;
        Ok(Mark { identity: self.identity, offset, fingerprint, fingerprinted, is_packed, heads, ..*mark })
    }

    /// `first` moved to where a file that is not packed ended at `size`, past the rest of a line that was half written.
    pub fn mark_at(&self, first: &Mark, size: u64) -> io::Result<Mark> {
        let last = self.raw(size.saturating_sub(2), 2)?;
        let is_whole = matches!(last[..], [.., b'\n' | b'\r'] | [b'\n' | b'\r', 0]);
        Ok(Mark { is_skipping: !is_whole, ..self.moved(first, size)? })
    }

    /// Whether what was read up to `mark` is still there.
    pub fn holds(&self, mark: &Mark) -> io::Result<bool> {
        Ok(self.identity == mark.identity
            && self.fingerprint(mark.fingerprinted)? == mark.fingerprint
            && (mark.is_packed || heads_of(&self.raw(mark.origin, HEAD_BYTES)?).starts_with(&mark.heads)))
    }

    pub fn begins_like(&mut self, mark: &Mark) -> io::Result<bool> {
        let (origin, head) = self.head()?;
        let agree = heads_of(&head).iter().zip(&mark.heads).all(|(own, theirs)| own == theirs);
        Ok(mark.heads.is_empty() || (origin == mark.origin && !head.is_empty() && agree))
    }

    /// As `holds`, for another file, which may be packed.
    pub fn likeness(&mut self, mark: &Mark) -> io::Result<Likeness> {
        if !self.begins_like(mark)? || (mark.heads.is_empty() && mark.offset == 0) {
            return Ok(Likeness::Other);
        }
        let length = mark.offset.min(FINGERPRINT_BYTES);
        let content = [self.read(0, length)?, self.read(mark.offset - length, length)?].concat();
        Ok(if (content.len() as u64) < 2 * length {
            if mark.heads.is_empty() { Likeness::Other } else { Likeness::Shorter }
        } else if mark.is_packed || crc32fast::hash(&content) == mark.fingerprint {
            Likeness::Same
        } else {
            Likeness::Other
        })
    }

    /// Whether it has other content in the stretch that was read.
    pub fn differs_from(&mut self, read: Checksum) -> io::Result<bool> {
        if read.end - read.start > MAX_COMPARED_BYTES {
            return Ok(false);
        }
        let mut own = Checksum::default().with(read.start, &[]);
        for offset in (read.start..read.end).step_by(COMPARED_AT_ONCE as usize) {
            own = own.with(offset, &self.read(offset, COMPARED_AT_ONCE.min(read.end - offset))?);
        }
        Ok(own != read)
    }

    /// Whether it has nothing that `other` lacks. Of packed files only the beginnings are compared.
    pub fn is_copy_of(&mut self, other: &mut Self) -> io::Result<bool> {
        let (origin, head) = self.head()?;
        if other.read(origin, head.len() as u64)? != head {
            return Ok(false);
        } else if self.is_gzip()? || other.is_gzip()? {
            return Ok(true);
        }
        let size = self.size()?;
        let length = size.min(FINGERPRINT_BYTES);
        Ok(self.raw(size - length, length)? == other.raw(size - length, length)?)
    }
}
