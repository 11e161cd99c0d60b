//! Checking a data folder while no server has it.

use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use super::disk::{Disk, RealDisk};
use super::overlay::Overlay;
use super::segment::{Block, Committed, Paths};
use super::{JOURNAL_FILE, LocalStore, STATE_FILE, Salvage, Tuning, folder, late_sync, recovery};
use crate::error::At;
use crate::{Result, Store, StoreError};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub problem: String,
    pub advice: String,
    pub repaired: bool,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Checkup {
    pub logs: usize,
    pub segments: usize,
    pub bytes: u64,
    pub findings: Vec<Finding>,
}

impl Checkup {
    fn found(&mut self, problem: String, advice: &str, repaired: bool) {
        self.findings.push(Finding { problem, advice: advice.into(), repaired });
    }
}

/// Verifies the journal, the state file and every block of every log. Only with `repair` is anything written.
pub fn doctor(root: &Path, repair: bool) -> Result<Checkup> {
    let _lock = folder::lock(root)?;
    folder::require_existing(root)?;
    let disk: Arc<dyn Disk> = if repair { Arc::new(RealDisk) } else { Arc::new(Overlay::default()) };
    let mut checkup = Checkup::default();
    let Some(store) = open(&disk, root, repair, &mut checkup)? else { return Ok(checkup) };
    for log in store.logs.read().values() {
        checkup.logs += 1;
        for partition in &log.partitions {
            let contents = partition.contents.read();
            for committed in &contents.segments {
                let paths = partition.paths(committed.segment.id);
                check_segment(&*disk, &paths, committed, repair, &mut checkup).at(&paths.lines)?;
            }
        }
    }
    store.close()?;
    Ok(checkup)
}

/// Recovers as a server would. `None` if the folder is past that.
fn open(disk: &Arc<dyn Disk>, root: &Path, repair: bool, checkup: &mut Checkup) -> Result<Option<LocalStore>> {
    let mut tuning = Tuning { verify_state: true, ..Tuning::default() };
    loop {
        let mut notes = Vec::new();
        match LocalStore::open_on(disk.clone(), root, tuning, &mut notes) {
            Ok(store) => {
                let advice = "The server deals with this when it starts, and so does `nodeyard doctor --repair`.";
                for note in notes {
                    checkup.found(note, advice, repair);
                }
                return Ok(Some(store));
            }
            Err(StoreError::Corrupt { path, cause }) if path.ends_with(JOURNAL_FILE) && tuning.salvage.is_none() => {
                let advice = "Restore the folder from a backup. Or copy it, and run `nodeyard doctor --repair`: \
                    logs, cursors and state go back to the last readable commit, and later ones are lost.";
                checkup.found(format!("{} is damaged: {cause}", path.display()), advice, repair);
                tuning.salvage = Some(Salvage::ReadableCommits);
            }
            Err(StoreError::JournalLost { path, cause }) => {
                let advice = "Put that file back, or restore the folder from a backup. Or run `nodeyard doctor \
                    --repair`: every intact message in the logs is kept, but cursors and state go back to an earlier \
                    commit, so workers handle some messages again.";
                checkup.found(format!("{} {cause}", path.display()), advice, repair);
                tuning.salvage = Some(Salvage::IntactRecords);
            }
            Err(StoreError::Corrupt { path, cause }) if path.ends_with(late_sync::FILE) => {
                let advice = "Move that file away, and run `nodeyard doctor` again. It only matters after a power cut.";
                checkup.found(format!("{} is damaged: {cause}", path.display()), advice, false);
                return Ok(None);
            }
            Err(StoreError::Corrupt { path, cause }) if path.ends_with(STATE_FILE) => {
                let advice = "Restore the folder from a backup. Or move `state.redb` and `journal` away: the logs \
                    are kept, but state starts empty and every consumer reads its log again from the start.";
                checkup.found(format!("{} is damaged: {cause}", path.display()), advice, false);
                return Ok(None);
            }
            Err(error) => return Err(error),
        }
    }
}

fn check_segment(
    disk: &dyn Disk,
    paths: &Paths,
    of: &Committed,
    repair: bool,
    checkup: &mut Checkup,
) -> std::io::Result<()> {
    let lines = disk.create(&paths.lines)?;
    let mut index = Block::read(&*disk.open(&paths.sums)?, 0, of.blocks)?;
    let size = lines.size()?;
    let found_before = checkup.findings.len();
    checkup.segments += 1;
    checkup.bytes += size;
    if !index.is_sorted_by(|one, next| one.end < next.end) {
        let advice = "Run `nodeyard doctor --repair` to work the checksums out again from the segment.";
        checkup.found(format!("{} is damaged", paths.sums.display()), advice, repair);
        index.clear();
        recovery::index_lines(&*lines, size, &mut index)?;
    }
    let mut start = 0;
    for block in &mut index {
        if !block.unreadable
            && (block.end > size || crc32fast::hash(&lines.read_range(start, block.end - start)?) != block.crc)
        {
            let problem = format!("{} is damaged between offsets {start} and {}", paths.lines.display(), block.end);
            let advice = "Restore that file from a backup. Or run `nodeyard doctor --repair`: readers then skip \
                those bytes and report a gap. The bytes stay in the file, for you to look at.";
            checkup.found(problem, advice, repair);
            block.unreadable = true;
        }
        start = block.end;
    }
    if checkup.findings.len() > found_before {
        disk.replace(&paths.sums, &Block::encode(&index))?;
    }
    Ok(())
}
