//! Committing: drafting from what this server knows, and again if that turns out to be out of date.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::MutexGuard;

use super::Shared;
use super::draft::Draft;
use super::link::{PATIENCE, unavailable};
use super::manifest::{Blob, Entry, Origin, Piece};
use super::send::Sent;
use super::spaces::{Copy, PAGE_KEYS};
use super::subjects::partition_name;
use crate::{Changes, Commit, Result, StoreError};

/// A chain is compacted when it is twice the size of what it leads to, and this much more.
const CHAIN_SLACK: u64 = 256 << 10;

/// Lines for one partition.
#[derive(Clone)]
pub(super) struct Lines {
    pub log: String,
    pub partition: u32,
    pub bytes: Bytes,
    pub origin: Option<Origin>,
}

impl Lines {
    /// One run of lines for each partition, in the order given.
    pub fn gathered<'a>(runs: impl Iterator<Item = (&'a str, u32, &'a [u8])>) -> Vec<Self> {
        let mut by_partition = BTreeMap::<_, Vec<u8>>::new();
        for (log, partition, bytes) in runs {
            by_partition.entry((log, partition)).or_default().extend_from_slice(bytes);
        }
        let runs = by_partition.into_iter().filter(|(_, bytes)| !bytes.is_empty());
        runs.map(|((log, partition), bytes)| Self { log: log.into(), partition, bytes: bytes.into(), origin: None })
            .collect()
    }
}

/// What a commit does besides changing spaces.
#[derive(Default)]
pub(super) struct Extras {
    pub lines: Vec<Lines>,
    pub entries: Vec<Entry>,
}

impl Shared {
    /// Commits `commit`'s changes on its expectations, and the extras. Its appends must be among those.
    pub fn write(&self, commit: &Commit, extras: &Extras) -> Result<()> {
        self.refuse_if_closed()?;
        let changed = commit.changes.iter().filter(|(_, changes)| !changes.is_empty()).map(|(space, _)| space);
        let expected = commit.expectations.iter().map(|expectation| &expectation.space);
        // In order, so that two commits cannot wait for each other.
        let names: BTreeSet<_> = changed.chain(expected).collect();
        let copies: Vec<_> = names.iter().map(|space| self.spaces.copy(space)).collect();
        let mut copies: Vec<_> = copies.iter().map(|copy| copy.lock()).collect();
        let changes_of = |copy: &Copy| commit.changes.get(&copy.name).filter(|changes| !changes.is_empty());

        let version = self.until_committed(commit.rebuilds, |draft| {
            for copy in &mut copies {
                self.bring_up(copy)?;
                self.check_expectations(copy, commit)?;
                self.draft_space(draft, copy, changes_of(copy))?;
            }
            extras.lines.iter().try_for_each(|lines| self.draft_lines(draft, lines))?;
            for entry in &extras.entries {
                draft.add(entry.clone());
            }
            Ok(())
        })?;
        for copy in &mut copies {
            if let Some(changes) = changes_of(copy) {
                self.play_own(copy, changes, version);
            }
        }
        Ok(())
    }

    pub fn write_entries(&self, entries: Vec<Entry>) -> Result<()> {
        self.write(&Commit::default(), &Extras { entries, ..Extras::default() })
    }

    fn check_expectations(&self, copy: &Copy, commit: &Commit) -> Result<()> {
        for expectation in commit.expectations.iter().filter(|expectation| expectation.space == copy.name) {
            if self.spaces.get(copy, &expectation.key)? != expectation.value {
                return Err(StoreError::Conflict { space: expectation.space.clone(), key: expectation.key.clone() });
            }
        }
        Ok(())
    }

    /// The version is the fence: a server that has missed a change of the space cannot commit.
    fn draft_space(&self, draft: &mut Draft, copy: &Copy, changes: Option<&Changes>) -> Result<()> {
        let space = copy.name.clone();
        draft.add(Entry::Expect { space: space.clone(), version: copy.version.unwrap_or(0) });
        match changes {
            Some(changes) if !self.spaces.would_empty(copy, changes)? => draft.add_changes(&space, changes)?,
            Some(_) if copy.version != Some(0) => draft.add(Entry::Empty { space }),
            _ => {}
        }
        Ok(())
    }

    fn draft_lines(&self, draft: &mut Draft, lines: &Lines) -> Result<()> {
        let config = self.log_config(&lines.log)?.filter(|config| lines.partition < config.partitions);
        let config =
            config.ok_or_else(|| StoreError::NoPartition { log: lines.log.clone(), partition: lines.partition })?;
        let model = Piece {
            partition: partition_name(&lines.log, lines.partition),
            first_segment: config.first_segment,
            segment_size: config.segment_size,
            origin: lines.origin,
            blob: Blob::default(),
        };
        draft.add_lines(&model, lines.bytes.clone())
    }

    /// The changes are committed, so nothing here may fail them. A copy that is left behind catches up at its next use.
    fn play_own(&self, copy: &mut Copy, changes: &Changes, version: u64) {
        if self.spaces.play(copy, changes).is_err() {
            return;
        }
        copy.version = Some(if copy.keys == 0 { 0 } else { version });
        let view = self.follower.view.read();
        let chain = view.index.spaces.get(&copy.name);
        if chain.is_some_and(|chain| chain.weight > 2 * copy.live_bytes + CHAIN_SLACK || chain.format_1_end.is_some()) {
            self.schedule_compaction(&copy.name);
        }
    }

    /// `fill` is asked again whenever its draft has had no effect. Gives the version of the spaces that it changed.
    fn until_committed(&self, rebuilds: Option<u64>, mut fill: impl FnMut(&mut Draft) -> Result<()>) -> Result<u64> {
        let mut first_failure = None::<Instant>;
        let mut tries = 0u32;
        loop {
            if tries > 0 {
                self.catch_up()?;
            }
            tries += 1;
            let rebuilds_now = self.mark_lost_ends()?;
            if rebuilds.is_some_and(|expected| expected != rebuilds_now) {
                return Err(StoreError::Rebuilt);
            }
            let mut draft = Draft::new(self.link.payload_bytes());
            match fill(&mut draft) {
                // This server may only be behind.
                Err(StoreError::Conflict { .. } | StoreError::NoPartition { .. }) if tries == 1 => continue,
                filled => filled?,
            }
            if draft.batches.is_empty() {
                return Ok(0);
            }
            match self.send(draft, rebuilds_now)? {
                Sent::Committed(version) => return Ok(version),
                Sent::Again(cause) if first_failure.get_or_insert_with(Instant::now).elapsed() > PATIENCE * 5 => {
                    return Err(unavailable(cause));
                }
                Sent::Again(_) => std::thread::sleep(Duration::from_micros(fastrand::u64(..250 << tries.min(8)))),
            }
        }
    }

    /// Keeps the positions of lost records from being given out again. Gives the `rebuilds` for which that is done.
    pub fn mark_lost_ends(&self) -> Result<u64> {
        let began = Instant::now();
        loop {
            let view = self.follower.view.read();
            let rebuilds = view.rebuilds;
            if view.unmarked_ends.is_empty() {
                return Ok(rebuilds);
            }
            let mut draft = Draft::new(self.link.payload_bytes());
            for (partition, &end) in &view.unmarked_ends {
                draft.add(Entry::Lost { partition: partition.clone(), end });
            }
            drop(view);
            match self.send(draft, rebuilds)? {
                Sent::Committed(_) => self.follower.forget_marked_ends(),
                Sent::Again(cause) if began.elapsed() > PATIENCE * 5 => return Err(unavailable(cause)),
                Sent::Again(_) => std::thread::sleep(Duration::from_millis(10)),
            }
        }
    }

    /// Writes all of a space's values again, a page at a time between other commits, and drops the chain before that.
    pub fn compact(&self, space: &str) -> Result<()> {
        let shared = self.spaces.copy(space);
        let mut copy = shared.lock();
        self.bring_up(&mut copy)?;
        let rebuilds = Some(copy.rebuilds);
        let Some(replaced) = copy.version.filter(|&version| version > 0) else { return Ok(()) };
        let mut after = None::<String>;
        loop {
            self.refuse_if_closed()?;
            let mut next_page_after = None;
            let version = self.until_committed(rebuilds, |draft| {
                self.bring_up(&mut copy)?;
                let page = self.spaces.scan(&copy, "", after.as_deref(), PAGE_KEYS)?;
                let last = page.last().map(|(key, _)| key.clone());
                let is_last = last.is_none() || self.spaces.scan(&copy, "", last.as_deref(), 1)?.is_empty();
                next_page_after = last.filter(|_| !is_last);
                let changes: Changes = page.into_iter().map(|(key, value)| (key, Some(value))).collect();
                self.draft_space(draft, &copy, Some(&changes).filter(|page| !page.is_empty() || copy.keys == 0))?;
                if is_last {
                    draft.add(Entry::Compacted { space: space.into(), version: replaced });
                }
                Ok(())
            })?;
            // The values are the same, so the copy only takes the new version. That saves it from fetching them.
            if self.follower.view.read().index.has_change(space, version) {
                copy.version = Some(version);
            }
            if next_page_after.is_none() {
                return Ok(());
            }
            after = next_page_after;
            // A commit that is waiting goes first, so that compaction does not starve it.
            MutexGuard::bump(&mut copy);
        }
    }
}
