//! Syncing many segments after a checkpoint, while commits go on.
//!
//! A checkpoint empties the journal, which until then has the only durable copy of the segments' newest bytes. With
//! thousands of partitions, syncing them all first would hold up every commit for seconds. So the journal's frames
//! are copied to [`FILE`], which recovery replays too, and a thread removes that once the segments are synced.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use super::disk::{Disk, sync_files};
use super::journal::replay_frames;
use crate::Result;
use crate::change::Change;
use crate::error::At;

pub(super) const FILE: &str = "journal.syncing";
/// Crash after crash could otherwise make the file grow without end.
const MAX_BYTES: usize = 64 << 20;

pub(super) struct LateSync {
    disk: Arc<dyn Disk>,
    path: PathBuf,
    thread: Option<JoinHandle<Result<()>>>,
}

impl LateSync {
    pub fn new(disk: Arc<dyn Disk>, root: &Path) -> Self {
        Self { disk, path: root.join(FILE), thread: None }
    }

    pub fn is_under_way(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// Whether no sync is under way, nor has one ended that [`wait`](Self::wait) has yet to tell of.
    pub fn is_settled(&self) -> bool {
        self.thread.is_none()
    }

    /// Waits for the sync that was begun last. After an error, what [`replay`](Self::replay) gives must be written again.
    pub fn wait(&mut self) -> Result<()> {
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Gives the changes whose segments may not be synced yet.
    pub fn replay(&self, apply: impl FnMut(Change) -> Result<()>) -> Result<()> {
        replay_frames(&self.kept_frames()?, &self.path, 0, apply)
    }

    fn kept_frames(&self) -> Result<Vec<u8>> {
        Ok(self.disk.read(&self.path).at(&self.path)?.unwrap_or_default())
    }

    /// Syncs `files` before it returns. No sync may be under way.
    pub fn sync_now(&self, files: &[PathBuf]) -> Result<()> {
        sync_and_forget(&*self.disk, files, &self.path)
    }

    /// Keeps `frames`, and begins to sync `files`, which they and any frames kept before wrote to. No sync may be under way.
    pub fn sync_later(&mut self, files: Vec<PathBuf>, frames: Vec<u8>) -> Result<()> {
        let frames = [self.kept_frames()?, frames].concat();
        // Syncing now needs no room on the disk.
        if frames.len() > MAX_BYTES || (!frames.is_empty() && self.disk.replace(&self.path, &frames).is_err()) {
            return self.sync_now(&files);
        }
        let files = Arc::new(files);
        let sync = {
            let disk = self.disk.clone();
            let path = self.path.clone();
            let files = files.clone();
            move || sync_and_forget(&*disk, &files, &path)
        };
        self.thread = std::thread::Builder::new().name("sync".into()).spawn(sync).ok();
        if self.thread.is_some() { Ok(()) } else { self.sync_now(&files) }
    }
}

impl Drop for LateSync {
    fn drop(&mut self) {
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn sync_and_forget(disk: &dyn Disk, files: &[PathBuf], kept: &Path) -> Result<()> {
    sync_files(disk, files)?;
    if disk.size(kept).at(kept)?.is_some() {
        disk.remove(kept).and_then(|()| disk.sync_folder(kept.parent().unwrap_or(kept))).at(kept)?;
    }
    Ok(())
}
