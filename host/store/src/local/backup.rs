//! Backing up a store that is in use.
//!
//! Committed bytes never change, so it is enough to note at one moment how long each file is, and to keep the files
//! from being deleted until they have been copied.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use super::LocalStore;
use super::disk::missing_as_none;
use super::folder::UNPACKED_FILE;
use super::partition::Partition;
use super::segment::{Committed, ENTRY_BYTES};
use super::table::Frozen;
use crate::backup::ArchiveWriter;
use crate::error::At;
use crate::{BackupContents, BackupSummary, FORMAT_VERSION, Result, Store};

/// Counts as a backup under way until it is dropped.
struct UnderWay<'a>(&'a AtomicUsize);

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

/// The store as of one commit.
struct Moment<'a> {
    summary: BackupSummary,
    values: Frozen,
    partitions: Vec<(Arc<Partition>, Vec<Committed>)>,
    /// Each with its name in the archive.
    small_files: Vec<(String, Vec<u8>)>,
    under_way: UnderWay<'a>,
}

impl LocalStore {
    pub(super) fn is_being_backed_up(&self) -> bool {
        self.backups.load(SeqCst) > 0
    }

    pub(super) fn write_backup(&self, contents: &BackupContents, out: &mut dyn Write) -> Result<()> {
        // Opened now, so that a plugin which is replaced during a long backup is still the one that wrote this state.
        let plugins = open_plugins(contents.plugins).at(contents.plugins)?;
        let Moment { summary, values, partitions, small_files, under_way: _under_way } = self.note_moment(contents)?;
        let destination = Path::new("the backup");
        let mut archive = ArchiveWriter::begin(out, &summary).at(destination)?;
        // First, since the state file cannot reuse space while it is being read.
        let mut pages = 0;
        self.table.dump(values, |page| {
            pages += 1;
            archive.add_bytes(&format!("state/{pages}"), page).at(destination)
        })?;
        for (name, content) in small_files {
            archive.add_bytes(&name, &content).at(destination)?;
        }
        for (name, file) in plugins {
            add_file(&mut archive, &format!("plugins/{name}"), file, u64::MAX, summary.taken_at)
                .at(Path::new(&name))?;
        }
        for (partition, segments) in partitions {
            segments.iter().try_for_each(|committed| add_segment(&mut archive, &partition, committed))?;
        }
        archive.finish().at(destination)
    }

    fn note_moment(&self, contents: &BackupContents) -> Result<Moment<'_>> {
        let _no_administration = self.administration.lock();
        // Unpacked by hand it would have logs and no cursors, so that a server would handle every message again.
        let mut small_files = vec![(format!("data/{UNPACKED_FILE}"), Vec::new())];
        for folder in contents.documents {
            for name in self.documents(folder)?.iter().filter(|name| self.root.join(folder).join(name).is_file()) {
                let content = self.document(folder, name)?;
                small_files.extend(content.map(|content| (format!("data/{folder}/{name}"), content)));
            }
        }
        let _no_commits = self.writer.lock();
        self.backups.fetch_add(1, SeqCst);
        let under_way = UnderWay(&self.backups);
        let logs = self.logs.read();
        let partitions = logs.values().flat_map(|log| &log.partitions);
        Ok(Moment {
            summary: BackupSummary {
                format: FORMAT_VERSION,
                taken_at: nodeyard_message::now() as u64,
                logs: logs.keys().filter(|log| nodeyard_message::path::is_name(log)).count(),
            },
            values: self.table.freeze()?,
            partitions: partitions.map(|own| (own.clone(), own.contents.read().segments.clone())).collect(),
            small_files,
            under_way,
        })
    }
}

fn open_plugins(folder: &Path) -> std::io::Result<Vec<(String, fs::File)>> {
    let mut files = Vec::new();
    for entry in missing_as_none(fs::read_dir(folder))?.into_iter().flatten() {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        if (name.ends_with(".wasm") || name.ends_with(".toml")) && !name.starts_with('.') && path.is_file() {
            files.extend(missing_as_none(fs::File::open(&path))?.map(|file| (name, file)));
        }
    }
    Ok(files)
}

fn add_segment(archive: &mut ArchiveWriter, partition: &Partition, committed: &Committed) -> Result<()> {
    let segment = committed.segment;
    let paths = partition.paths(segment.id);
    for (path, extension, size) in
        [(paths.lines, "log", segment.size), (paths.sums, "sum", committed.blocks * ENTRY_BYTES)]
    {
        let name = format!("data/{}/{}.{extension}", partition.name, segment.id);
        // A file that someone has removed is a gap in the restored log, as it is in this one.
        if let Some(file) = missing_as_none(fs::File::open(&path)).at(&path)? {
            add_file(archive, &name, file, size, segment.mtime).at(&path)?;
        }
    }
    Ok(())
}

fn add_file(archive: &mut ArchiveWriter, name: &str, file: fs::File, at_most: u64, mtime: u64) -> std::io::Result<()> {
    let size = file.metadata()?.len().min(at_most);
    archive.add(name, size, mtime, std::io::BufReader::with_capacity(256 << 10, file))
}
