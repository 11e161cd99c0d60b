//! Making a data folder from a backup.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, BufRead, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use super::disk::{Disk, RealDisk, sync_files, sync_folders};
use super::folder::{self, RESTORING_FILE, UNPACKED_FILE};
use super::table::Table;
use super::{CHECKPOINT, Checkpoint, STATE_FILE, to_json};
use crate::backup::{Member, read_archive, unreadable};
use crate::change::Change;
use crate::error::At;
use crate::{BackupSummary, Result, StoreError};

/// Plugins wait here, in the data folder, until the archive is known to be whole.
const WAITING_PLUGINS: &str = "restored-plugins";

#[derive(Debug)]
pub struct Restored {
    pub summary: BackupSummary,
    /// Files that the plugins folder had already, with another content. They are left as they were.
    pub differing_plugins: Vec<String>,
}

/// Fills `root`, which must be new or empty, and adds the backup's plugins to the folder `plugins`.
pub fn restore(archive: impl Read, root: &Path, plugins: &Path) -> Result<Restored> {
    folder::create(root)?;
    let root = &std::path::absolute(root).at(root)?;
    let _lock = folder::lock(root)?;
    let marker = root.join(RESTORING_FILE);
    if !marker.exists() && !entries_of(root)?.is_empty() {
        let cause = "it is not empty; restore into a new folder with --data, or move this one away".into();
        return Err(StoreError::Io { path: root.clone(), cause });
    }
    RealDisk.replace(&marker, b"").at(&marker)?;
    let restored = clear(root).and_then(|()| unpack(archive, root)).and_then(|summary| {
        Ok(Restored { summary, differing_plugins: install_plugins(&root.join(WAITING_PLUGINS), plugins)? })
    });
    if restored.is_err() {
        clear(root)?;
    }
    RealDisk.remove(&marker).and_then(|()| RealDisk.sync_folder(root)).at(&marker)?;
    restored
}

/// All but the marker, and what a file system puts at its own top.
fn entries_of(root: &Path) -> Result<Vec<PathBuf>> {
    let names = RealDisk.list(root).at(root)?.into_iter();
    Ok(names.filter(|name| name != RESTORING_FILE && name != "lost+found").map(|name| root.join(name)).collect())
}

fn clear(root: &Path) -> Result<()> {
    for path in entries_of(root)? {
        if path.is_dir() { RealDisk.remove_folder(&path) } else { RealDisk.remove(&path) }.at(&path)?;
    }
    Ok(())
}

fn unpack(archive: impl Read, root: &Path) -> Result<BackupSummary> {
    let table = Table::open(Arc::new(RealDisk), &root.join(STATE_FILE), false)?;
    let mut files = Vec::new();
    let summary = read_archive(archive, |member| {
        let path = if member.name == Path::new("data").join(UNPACKED_FILE) {
            return Ok(());
        } else if let Ok(inside) = member.name.strip_prefix("data") {
            root.join(inside)
        } else if let Ok(inside) = member.name.strip_prefix("plugins") {
            root.join(WAITING_PLUGINS).join(inside)
        } else {
            return load_values(member, &table);
        };
        write_file(member, &path)?;
        files.push(path);
        Ok(())
    })?;
    table.apply([(CHECKPOINT.into(), Some(to_json(&Checkpoint::NEW)))]);
    table.checkpoint()?;
    table.close();
    let folders = files.iter().flat_map(|file| file.ancestors().skip(1)).filter(|folder| folder.starts_with(root));
    let folders: BTreeSet<_> = folders.chain(root.parent()).map(PathBuf::from).collect();
    sync_files(&RealDisk, &files)?;
    sync_folders(&RealDisk, &Vec::from_iter(folders))?;
    folder::mark_as_new(&RealDisk, root).map(|()| summary)
}

fn load_values(member: Member, table: &Table) -> Result<()> {
    let mut page = Vec::new();
    member.content.read_to_end(&mut page).map_err(unreadable)?;
    let mut rest = page.as_slice();
    while !rest.is_empty() {
        match Change::take(&mut rest) {
            Some(Change::Put { key, value }) => table.apply([(key.into(), Some(value.into()))]),
            Some(Change::Delete { key }) => table.apply([(key.into(), None)]),
            _ => return Err(unreadable(format_args!("{} cannot be read", member.name.display()))),
        }
    }
    table.checkpoint()
}

fn write_file(member: Member, path: &Path) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path)).at(path)?;
    let mut file = fs::File::create_new(path).at(path)?;
    // Not `io::copy`, whose error does not say whether the archive or the disk has failed.
    let mut content = io::BufReader::with_capacity(256 << 10, member.content);
    while let chunk @ [_, ..] = content.fill_buf().map_err(unreadable)? {
        let length = chunk.len();
        file.write_all(chunk).at(path)?;
        content.consume(length);
    }
    let mtime = UNIX_EPOCH + Duration::from_secs(member.mtime.min(u32::MAX.into()));
    file.set_modified(mtime).at(path)
}

fn install_plugins(waiting: &Path, plugins: &Path) -> Result<Vec<String>> {
    let mut differing = Vec::new();
    for name in RealDisk.list(waiting).at(waiting)? {
        let content = fs::read(waiting.join(&name)).at(waiting)?;
        let path = plugins.join(&name);
        match RealDisk.read(&path).at(&path)? {
            None => install_privately(&path, &content).at(&path)?,
            Some(there) if there != content => differing.push(name),
            Some(_) => {}
        }
    }
    differing.sort();
    RealDisk.remove_folder(waiting).at(waiting).map(|()| differing)
}

/// A plugin's settings may hold secrets, so only the owner may read the file.
fn install_privately(path: &Path, content: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let partial = path.with_added_extension("new");
    let mut file = fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&partial)?;
    file.write_all(content)?;
    file.sync_all()?;
    fs::rename(&partial, path)?;
    RealDisk.sync_folder(folder)
}
