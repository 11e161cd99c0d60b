//! The data folder's format version and its lock.

use std::fs::{self, TryLockError};
use std::path::Path;

use super::disk::Disk;
use crate::error::At;
use crate::{FORMAT_VERSION, Result, StoreError};

const FORMAT_FILE: &str = "format";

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

/// Marks a new folder, and refuses one that a later version wrote.
pub(super) fn check_format(disk: &dyn Disk, root: &Path) -> Result<()> {
    let path = root.join(FORMAT_FILE);
    let Some(content) = disk.read(&path).at(&path)? else {
        return disk.replace(&path, format!("{FORMAT_VERSION}\n").as_bytes()).at(&path);
    };
    match String::from_utf8_lossy(&content).trim() {
        found if found == FORMAT_VERSION.to_string() => Ok(()),
        found => Err(StoreError::Format {
            place: root.display().to_string(),
            found: found.into(),
            supported: FORMAT_VERSION,
        }),
    }
}
