use std::io;
use std::path::{Path, PathBuf};

use crate::Position;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Cloneable, because one failed fsync fails every commit in its group.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("no space to write {path}: {cause}; free some, and writes resume by themselves")]
    Full { path: PathBuf, cause: String },
    #[error("{path}: {cause}")]
    Io { path: PathBuf, cause: String },
    #[error(
        "{path} is damaged at offset {offset}; intact records resume at {resume}. \
         Stop the server and run `nodeyard doctor`"
    )]
    Damaged { path: PathBuf, offset: u64, resume: Position },
    #[error("{path} is damaged: {cause}. Run `nodeyard doctor`")]
    Corrupt { path: PathBuf, cause: String },
    #[error(
        "{path} {cause}, so the newest commits cannot be recovered. Nothing was changed. \
         Put that file back, or run `nodeyard doctor`"
    )]
    JournalLost { path: PathBuf, cause: &'static str },
    #[error("the data folder {0} is in use by another nodeyard; stop it, or choose another folder with --data")]
    Locked(PathBuf),
    #[error("the data in {place} has format {found}, and this nodeyard reads format {supported}; use a newer nodeyard")]
    Format { place: String, found: String, supported: u32 },
    #[error("the log {log} has no partition {partition}")]
    NoPartition { log: String, partition: u32 },
    #[error("{key} in {space} was changed by another writer")]
    Conflict { space: String, key: String },
    #[error("NATS may have lost commits that this one builds on")]
    Rebuilt,
    #[error("{0}")]
    Busy(String),
    #[error("NATS cannot be reached: {0}")]
    Unavailable(String),
    #[error("{0}")]
    Refused(String),
    #[error("NATS did not confirm the write, which may yet take effect: {0}")]
    Uncertain(String),
    #[error("the server is shutting down")]
    Closed,
}

/// Names the file in an I/O error.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| {
            let path = path.to_owned();
            let cause = error.to_string();
            match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                    StoreError::Full { path, cause }
                }
                _ => StoreError::Io { path, cause },
            }
        })
    }
}
