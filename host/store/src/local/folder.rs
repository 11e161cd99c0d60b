//! The data folder's format version and its lock.

use std::fs::{self, TryLockError};
use std::fs::{DirBuilder, Permissions};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

use super::disk::Disk;
use crate::error::At;
use crate::{FORMAT_VERSION, Result, StoreError};

const FORMAT_FILE: &str = "format";
/// While this file is there, the folder holds only a part of a backup.
pub(super) const RESTORING_FILE: &str = "restoring";
/// A backup has this file, and a restore leaves it out.
pub(super) const UNPACKED_FILE: &str = "unpacked-backup";

/// Holds the folder against other servers until dropped. The lock is on the
/// folder itself, so taking it writes nothing.
pub(crate) fn lock(root: &Path) -> Result<fs::File> {
    let folder = fs::File::open(root).at(root)?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked(root.into())),
        Err(TryLockError::Error(error)) => Err(error).at(root),
    }
}

/// For commands that must not take any folder for an empty store.
pub(crate) fn require_existing(root: &Path) -> Result<()> {
    let cause = "not a nodeyard data folder: it has no `format` file".into();
    if root.join(FORMAT_FILE).exists() { Ok(()) } else { Err(StoreError::Io { path: root.into(), cause }) }
}

/// Gives the folder's format, or `None` for a new one. One that a later version wrote is refused.
pub(super) fn read_format(disk: &dyn Disk, root: &Path) -> Result<Option<u32>> {
    if disk.size(&root.join(RESTORING_FILE)).at(root)?.is_some() {
        let cause = "a restore into this folder has not finished; run `nodeyard restore` again".into();
        return Err(StoreError::Io { path: root.into(), cause });
    }
    if disk.size(&root.join(UNPACKED_FILE)).at(root)?.is_some() {
        let cause = "a backup was unpacked here by hand, which leaves out its cursors and state; move this folder \
            away, and run `nodeyard restore`";
        return Err(StoreError::Io { path: root.into(), cause: cause.into() });
    }
    let path = root.join(FORMAT_FILE);
    let Some(content) = disk.read(&path).at(&path)? else { return Ok(None) };
    let found = String::from_utf8_lossy(&content).trim().to_owned();
    match found.parse() {
        Ok(format @ 1..=FORMAT_VERSION) => Ok(Some(format)),
        _ => Err(StoreError::Format { place: root.display().to_string(), found, supported: FORMAT_VERSION }),
    }
}

pub(super) fn mark_as_new(disk: &dyn Disk, root: &Path) -> Result<()> {
    let path = root.join(FORMAT_FILE);
    disk.replace(&path, format!("{FORMAT_VERSION}\n").as_bytes()).at(&path)
}

/// Format 2 only adds to format 1, so the whole migration is to keep older servers out from now on.
/// The digit is changed where it stands, which works on a full disk too.
pub(super) fn upgrade_from_format_1(disk: &dyn Disk, root: &Path) -> Result<()> {
    let path = root.join(FORMAT_FILE);
    let content = disk.read(&path).at(&path)?.unwrap_or_default();
    let digit = content.iter().position(|&byte| byte == b'1').unwrap_or(0);
    disk.create(&path).and_then(|file| file.write_at(digit as u64, b"2").and_then(|()| file.sync())).at(&path)
}

/// Makes a data folder that only its owner can enter. One that holds anything already is left as it is.
pub(crate) fn create(root: &Path) -> Result<()> {
    if !root.exists() {
        root.parent().map_or(Ok(()), std::fs::create_dir_all).at(root)?;
        return DirBuilder::new().recursive(true).mode(0o700).create(root).at(root);
    }
    if std::fs::read_dir(root).at(root)?.all(|entry| entry.is_ok_and(|entry| entry.file_name() == "lost+found")) {
        // Whoever made it may have chosen its group. If it is another user's, as a mounted volume can be, this fails.
        let mode = std::fs::metadata(root).at(root)?.permissions().mode();
        if let Err(error) = std::fs::set_permissions(root, Permissions::from_mode(mode & !0o007)) {
            tracing::warn!("other users can read {}, and that cannot be changed: {error}", root.display());
        }
    }
    Ok(())
}
