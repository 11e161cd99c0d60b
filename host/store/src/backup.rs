//! The archive that a backup is: a tar file of
//!
//! - `nodeyard-backup.json`, which says its format and when it was taken;
//! - `state/N`, the keyed values, as pages of encoded changes;
//! - `data/…`, the files of the logs and the documents, where they belong in a data folder, and a marker that keeps
//!   a server from starting on them;
//! - `plugins/…`, the plugins and their settings;
//! - `checksum`, a CRC-32 of all the names and contents before it. An archive without it was cut short.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Component, Path};

use flate2::CrcWriter;
use serde::{Deserialize, Serialize};

use crate::local::to_json;
use crate::{FORMAT_VERSION, Result, StoreError};

const SUMMARY: &str = "nodeyard-backup.json";
const CHECKSUM: &str = "checksum";
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// What a backup holds besides logs and keyed values.
pub struct BackupContents<'a> {
    /// The store's folders of documents.
    pub documents: &'a [&'a str],
    pub plugins: &'a Path,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BackupSummary {
    pub format: u32,
    /// In seconds since 1970.
    pub taken_at: u64,
    /// How many logs it has, internal ones aside.
    pub logs: usize,
}

type Checksum = CrcWriter<io::Sink>;

/// Adds all that is read through it to a checksum.
struct Summed<'a, R> {
    content: R,
    checksum: &'a mut Checksum,
}

impl<R: Read> Read for Summed<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.content.read(into)?;
        self.checksum.write_all(&into[..length]).map(|()| length)
    }
}

pub(crate) struct ArchiveWriter<'a> {
    tar: tar::Builder<&'a mut dyn Write>,
    checksum: Checksum,
    taken_at: u64,
}

impl<'a> ArchiveWriter<'a> {
    pub fn begin(out: &'a mut dyn Write, summary: &BackupSummary) -> io::Result<Self> {
        let mut writer =
            Self { tar: tar::Builder::new(out), checksum: Checksum::new(io::sink()), taken_at: summary.taken_at };
        writer.add_bytes(SUMMARY, &to_json(summary)).map(|()| writer)
    }

    pub fn add_bytes(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.add(name, bytes.len() as u64, self.taken_at, bytes)
    }

    /// Adds the first `size` bytes of `content`.
    pub fn add(&mut self, name: &str, size: u64, mtime: u64, content: impl Read) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mtime(mtime);
        header.set_mode(0o600);
        self.checksum.write_all(name.as_bytes())?;
        let mut content = content.take(size);
        self.tar.append_data(&mut header, name, Summed { content: &mut content, checksum: &mut self.checksum })?;
        if content.limit() == 0 { Ok(()) } else { Err(io::Error::other("it became shorter while it was being read")) }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.add_bytes(CHECKSUM, self.checksum.crc().sum().to_string().as_bytes())?;
        self.tar.into_inner()?.flush()
    }
}

/// One file of an archive.
pub(crate) struct Member<'a> {
    /// Relative, and without `..`.
    pub name: &'a Path,
    pub mtime: u64,
    pub content: &'a mut dyn Read,
}

pub(crate) fn unreadable(cause: impl ToString) -> StoreError {
    StoreError::Refused(format!("the backup is damaged or cut short: {}", cause.to_string()))
}

/// Gives `take` each file of an archive, which may be gzipped. They can be trusted only once this has returned `Ok`.
pub(crate) fn read_archive(archive: impl Read, mut take: impl FnMut(Member) -> Result<()>) -> Result<BackupSummary> {
    let mut archive = BufReader::with_capacity(1 << 20, archive);
    let archive: Box<dyn Read + '_> = match archive.fill_buf().map_err(unreadable)?.starts_with(&GZIP_MAGIC) {
        true => Box::new(flate2::bufread::MultiGzDecoder::new(archive)),
        false => Box::new(archive),
    };
    let mut tar = tar::Archive::new(archive);
    let mut entries = tar.entries().map_err(unreadable)?;
    let mut checksum = Checksum::new(io::sink());
    let summary = read_summary(entries.next().and_then(Result::ok), &mut checksum)?;
    for entry in entries {
        let entry = entry.map_err(unreadable)?;
        let name = entry.path().map_err(unreadable)?.into_owned();
        if name == Path::new(CHECKSUM) {
            let is_right = io::read_to_string(entry.take(16)).map_err(unreadable)? == checksum.crc().sum().to_string();
            return if is_right { Ok(summary) } else { Err(unreadable("its checksum is wrong")) };
        } else if !name.components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(unreadable(format_args!("it has a file named {name:?}")));
        }
        checksum.write_all(name.as_os_str().as_encoded_bytes()).map_err(unreadable)?;
        let mtime = entry.header().mtime().map_err(unreadable)?;
        let mut content = Summed { content: entry, checksum: &mut checksum };
        take(Member { name: &name, mtime, content: &mut content })?;
        io::copy(&mut content, &mut io::sink()).map_err(unreadable)?;
    }
    Err(unreadable("its end is missing"))
}

fn read_summary(first: Option<tar::Entry<impl Read>>, checksum: &mut Checksum) -> Result<BackupSummary> {
    let Some(entry) = first.filter(|entry| *entry.path_bytes() == *SUMMARY.as_bytes()) else {
        return Err(StoreError::Refused("this is not a file that `nodeyard backup` wrote".into()));
    };
    checksum.write_all(SUMMARY.as_bytes()).map_err(unreadable)?;
    let summary: BackupSummary =
        serde_json::from_reader(Summed { content: entry.take(1 << 20), checksum }).map_err(unreadable)?;
    if summary.format > FORMAT_VERSION {
        let found = summary.format.to_string();
        return Err(StoreError::Format { place: "the backup".into(), found, supported: FORMAT_VERSION });
    }
    Ok(summary)
}

/// Reads a whole archive, and fails unless it is complete and unchanged.
pub fn verify_backup(archive: impl Read) -> Result<BackupSummary> {
    read_archive(archive, |_| Ok(()))
}
