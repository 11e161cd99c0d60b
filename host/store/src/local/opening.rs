//! Opening a data folder: noticing files that are missing, recovering from a crash, and loading the logs.

use std::path::Path;
use std::sync::Arc;

use nodeyard_message::path;
use parking_lot::Mutex;

use super::disk::Disk;
use super::journal::Journal;
use super::partition::{Extent, Partition, folder_of};
use super::table::{Table, full_key};
use super::uncommitted::{self, Surplus};
use super::writer::Writer;
use super::{
    CHECKPOINT, Checkpoint, EXTENTS, JOURNAL_FILE, LOGS, LocalStore, Log, STATE_FILE, Salvage, Tuning, flatten, folder,
    read_json, recovery, to_json,
};
use crate::error::At;
use crate::{Commit, FORMAT_VERSION, LogConfig, Result, StoreError};

/// A folder named `p99999999` must not make a log that wide.
const MAX_ADOPTED_PARTITIONS: u32 = 1 << 16;

impl LocalStore {
    /// `notes` gets whatever was amiss and has been dealt with.
    pub(super) fn open_on(disk: Arc<dyn Disk>, root: &Path, tuning: Tuning, notes: &mut Vec<String>) -> Result<Self> {
        let format = folder::read_format(&*disk, root)?;
        match format {
            None => folder::mark_as_new(&*disk, root)?,
            Some(_) => check_state_is_there(&*disk, root, notes)?,
        }
        let table = Arc::new(Table::open(disk.clone(), &root.join(STATE_FILE), tuning.verify_state)?);
        let checkpoint = read_json(&table, root, CHECKPOINT)?.unwrap_or(Checkpoint::NEW);
        if tuning.salvage.is_none() {
            check_journal_is_there(&*disk, root, &checkpoint)?;
        }
        let journal = Journal::open(&*disk, &root.join(JOURNAL_FILE), checkpoint.sequence, tuning.salvage.is_some())?;
        disk.sync_folder(root).at(root)?;
        let store = Self {
            writer: Mutex::new(Writer::recover(disk.clone(), root, table.clone(), journal, tuning)?),
            disk,
            root: root.into(),
            table,
            commits: Default::default(),
            logs: Default::default(),
            administration: Default::default(),
            backups: Default::default(),
            watchers: Default::default(),
            fault: Default::default(),
            _lock: None,
        };
        let has_crashed = !checkpoint.clean && tuning.salvage != Some(Salvage::IntactRecords);
        if has_crashed {
            store.cut_uncommitted(tuning)?;
        }
        if format == Some(1) {
            folder::upgrade_from_format_1(&*store.disk, root)?;
            tracing::info!("{} now has format {FORMAT_VERSION}, which nodeyard 0.1 cannot open", root.display());
        }
        store.load_logs(has_crashed, notes)?;
        if notes.is_empty() {
            store.checkpoint_if_due();
        } else if let Err(error) = store.writer.lock().empty_journal() {
            // Replaying it again would write over checksums that have just been mended.
            tracing::warn!(%error, "cannot checkpoint");
        }
        Ok(store)
    }

    fn logs_on_record(&self) -> Result<Vec<(String, LogConfig)>> {
        let mut logs: Vec<(String, LogConfig)> = Vec::new();
        while let page = self.table.scan(LOGS, "", logs.last().map(|(name, _)| name.as_str()), usize::MAX)?
            && !page.is_empty()
        {
            for (name, _) in page {
                let config = read_json(&self.table, &self.root, &full_key(LOGS, &name))?;
                logs.push((name, config.unwrap_or_default()));
            }
        }
        Ok(logs)
    }

    fn extent_of(&self, partition: &Partition) -> Result<Extent> {
        Ok(read_json(&self.table, &self.root, &full_key(EXTENTS, &partition.name))?.unwrap_or_default())
    }

    fn cut_uncommitted(&self, tuning: Tuning) -> Result<()> {
        let mut partitions = Vec::new();
        for (name, config) in self.logs_on_record()? {
            partitions.extend((0..config.partitions).map(|number| Partition::new(&self.root, &name, number, 0)));
        }
        let find = |partition| Surplus::find(&*self.disk, partition, self.extent_of(partition)?);
        let surpluses = partitions.iter().map(find).collect::<Result<Vec<_>>>()?;
        if tuning.salvage.is_none() && uncommitted::is_more_than_one_group(&*self.disk, &surpluses)? {
            let cause = "is older than the logs, or has lost its end";
            return Err(StoreError::JournalLost { path: self.root.join(JOURNAL_FILE), cause });
        }
        uncommitted::cut_after_crash(&*self.disk, &self.root, surpluses)
    }

    /// Loads the logs on record, and those whose folder was copied in.
    fn load_logs(&self, has_crashed: bool, notes: &mut Vec<String>) -> Result<()> {
        let keep = |name: String, (log, record): (Log, Commit)| {
            self.table.apply(flatten(&record));
            self.logs.write().insert(name, log);
        };
        for (name, mut config) in self.logs_on_record()? {
            if !has_crashed {
                config.partitions = config.partitions.max(self.partitions_on_disk(&name)?);
            }
            let loaded = self.load_log(&name, config, notes)?;
            keep(name, loaded);
        }
        for name in self.log_folders()? {
            if !self.logs.read().contains_key(&name) && !self.is_half_deleted(&name)? {
                let loaded = self.load_new_log(&name, LogConfig::default(), notes)?;
                keep(name, loaded);
            }
        }
        Ok(())
    }

    fn partitions_on_disk(&self, log: &str) -> Result<u32> {
        let folder = self.root.join(folder_of(log));
        let entries = self.disk.list(&folder).at(&folder)?;
        let numbers = entries.iter().filter_map(|entry| path::partition_number(entry));
        Ok(numbers.filter(|&number| number < MAX_ADOPTED_PARTITIONS).map(|number| number + 1).max().unwrap_or(0))
    }

    /// Like [`load_log`](Self::load_log), for a log that is not on record. It has a folder only if that was copied in.
    pub(super) fn load_new_log(&self, name: &str, config: LogConfig, notes: &mut Vec<String>) -> Result<(Log, Commit)> {
        let on_disk = self.partitions_on_disk(name)?;
        let mut first_segment = self.first_unused_segment(name)?;
        if on_disk > 0 && first_segment > 0 {
            // Its files may have the names of the deleted log's, whose bytes the journal could write into them.
            self.writer.lock().empty_journal()?;
            for partition in (0..on_disk).map(|number| Partition::new(&self.root, name, number, 0)) {
                first_segment =
                    recovery::segment_ids(&*self.disk, &partition)?.into_iter().fold(first_segment, u64::min);
            }
        }
        let config = LogConfig { partitions: config.partitions.max(on_disk), first_segment, ..config };
        let (log, mut record) = self.load_log(name, config, notes)?;
        Self::forget_deletion(&mut record, name);
        Ok((log, record))
    }

    /// Reads a log's folders, and gives the changes that put it on record.
    fn load_log(&self, name: &str, config: LogConfig, notes: &mut Vec<String>) -> Result<(Log, Commit)> {
        let mut record = Commit::default();
        record.put(LOGS, name, to_json(&config));
        let mut partitions = Vec::new();
        for number in 0..config.partitions {
            let partition = Partition::new(&self.root, name, number, config.first_segment);
            let extent = self.extent_of(&partition)?;
            let contents = recovery::load(&*self.disk, &partition, extent, notes)?;
            if contents.extent() != extent {
                record.put(EXTENTS, &partition.name, to_json(&contents.extent()));
            }
            *partition.contents.write() = contents;
            partitions.push(Arc::new(partition));
        }
        Ok((Log { config, partitions }, record))
    }
}

/// The state file is made before the journal. To start without it on purpose, an operator takes away both.
fn check_state_is_there(disk: &dyn Disk, root: &Path, notes: &mut Vec<String>) -> Result<()> {
    let path = root.join(STATE_FILE);
    match disk.size(&path).at(&path)? {
        Some(0) => return Err(StoreError::Corrupt { path, cause: "it is empty".into() }),
        Some(_) => {}
        None if disk.size(&root.join(JOURNAL_FILE)).at(root)? > Some(0) => {
            return Err(StoreError::Corrupt { path, cause: "it is missing".into() });
        }
        None if disk.list(&root.join("logs")).at(root)?.is_empty() => {}
        None => notes.push(format!(
            "{} and the journal are missing: state starts empty, and every consumer reads its log from the start",
            path.display()
        )),
    }
    Ok(())
}

/// After a clean close the journal has nothing in it, and is not missed.
fn check_journal_is_there(disk: &dyn Disk, root: &Path, checkpoint: &Checkpoint) -> Result<()> {
    let path = root.join(JOURNAL_FILE);
    match disk.size(&path).at(&path)? {
        _ if checkpoint.clean => Ok(()),
        None => Err(StoreError::JournalLost { path, cause: "is missing" }),
        Some(0) if checkpoint.journal_is_never_empty => {
            Err(StoreError::JournalLost { path, cause: "has been emptied" })
        }
        Some(_) => Ok(()),
    }
}
