//! Deleting a log: one commit takes it off the record, and then its folder is removed.

use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::partition::folder_of;
use super::table::full_key;
use super::{EXTENTS, LOGS, LocalStore, Log, read_json, to_json};
use crate::error::At;
use crate::{Commit, Result, Store, StoreError};

/// The store's own space, with a [`Deletion`] for each name that is not in use again yet.
const DELETIONS: &str = "#deleted";

#[derive(Serialize, Deserialize)]
struct Deletion {
    /// Where the next log of this name begins.
    first_unused_segment: u64,
    /// Until this is set, a folder of this name is the deleted log's, and not one that was copied in.
    is_folder_removed: bool,
}

impl LocalStore {
    pub(super) fn delete(&self, name: &str) -> Result<bool> {
        let _alone = self.administration.lock();
        let Some(log) = self.logs.read().get(name).cloned() else { return Ok(false) };
        if self.is_being_backed_up() {
            return Err(StoreError::Busy("a backup is being taken; delete the log when that has ended".into()));
        }
        match self.take_off_record(name, &log) {
            Err(StoreError::Full { .. }) => {
                self.empty_segments(&log)?;
                self.take_off_record(name, &log)?;
            }
            other => other?,
        }
        self.watchers.wake(name);
        self.finish_deletion(name).map(|()| true)
    }

    fn take_off_record(&self, name: &str, log: &Log) -> Result<()> {
        let mut writer = self.writer.lock();
        let last_segments = log.partitions.iter().map(|partition| partition.contents.read().extent().end.seg);
        let first_unused_segment = last_segments.fold(log.config.first_segment, u64::max) + 1;
        let mut record = Commit::default();
        record.delete(LOGS, name);
        record.put(DELETIONS, name, to_json(&Deletion { first_unused_segment, is_folder_removed: false }));
        for partition in &log.partitions {
            record.delete(EXTENTS, &partition.name);
        }
        writer.commit(vec![self.prepare(&record)?]).into_iter().collect::<Result<()>>()?;
        for partition in &log.partitions {
            partition.is_deleted.store(true, Relaxed);
        }
        self.logs.write().remove(name);
        writer.close_files();
        Ok(())
    }

    /// Makes room for the commit. Should that still fail, readers are told that the records are gone.
    fn empty_segments(&self, log: &Log) -> Result<()> {
        let mut writer = self.writer.lock();
        for partition in &log.partitions {
            writer.trim(partition, u64::MAX)?;
            if let Some(last) = partition.contents.write().segments.last_mut() {
                let path = partition.paths(last.segment.id).lines;
                last.sealed = true;
                self.disk.create(&path).and_then(|file| file.resize(0)).at(&path)?;
            }
        }
        Ok(())
    }

    fn deletion(&self, name: &str) -> Result<Option<Deletion>> {
        read_json(&self.table, &self.root, &full_key(DELETIONS, name))
    }

    pub(super) fn is_half_deleted(&self, name: &str) -> Result<bool> {
        Ok(self.deletion(name)?.is_some_and(|deletion| !deletion.is_folder_removed))
    }

    /// Removes what a deleted log of this name has left. The caller holds `administration`.
    pub(super) fn finish_deletion(&self, name: &str) -> Result<()> {
        let Some(deletion) = self.deletion(name)?.filter(|deletion| !deletion.is_folder_removed) else { return Ok(()) };
        let folder = self.root.join(folder_of(name));
        self.disk.remove_folder(&folder).at(&folder)?;
        self.disk.sync_folder(folder.parent().unwrap_or(&folder)).at(&folder)?;
        let mut record = Commit::default();
        record.put(DELETIONS, name, to_json(&Deletion { is_folder_removed: true, ..deletion }));
        self.commit(&record)
    }

    pub(super) fn first_unused_segment(&self, name: &str) -> Result<u64> {
        Ok(self.deletion(name)?.map_or(0, |deletion| deletion.first_unused_segment))
    }

    /// For the commit that makes a new log of this name.
    pub(super) fn forget_deletion(record: &mut Commit, name: &str) {
        record.delete(DELETIONS, name);
    }

    /// The names of deleted logs that are not in use again, each with the segment at which the next would begin.
    pub(crate) fn deleted_logs(&self) -> Result<Vec<(String, u64)>> {
        let mut logs: Vec<(String, u64)> = Vec::new();
        while let page = self.table.scan(DELETIONS, "", logs.last().map(|(name, _)| name.as_str()), usize::MAX)?
            && !page.is_empty()
        {
            for (name, _) in page {
                let first_unused = self.first_unused_segment(&name)?;
                logs.push((name, first_unused));
            }
        }
        Ok(logs)
    }
}
