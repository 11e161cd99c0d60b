//! The store in NATS JetStream, shared by any number of servers.
//!
//! Everything is in one stream, because an atomic batch cannot span two. A commit
//! is one batch: its changes (`spaces`), its lines, and last a manifest (`index`).
//! NATS orders and replicates the batches; no server agrees anything with another.

mod commit;
mod follower;
mod index;
mod link;
mod migrate;
mod spaces;
mod talk;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use self::commit::{Extras, Lines};
use self::follower::{Follower, until_replicated};
use self::link::Link;
pub use self::link::NatsOptions;
pub use self::migrate::{Migrated, migrate};
use self::spaces::{Copy, Spaces};
use self::talk::Talk;
use crate::error::At;
use crate::group::Group;
use crate::local::{LOGS, folder, to_json};
use crate::log::holder;
use crate::{
    Chunk, Cluster, Commit, Entries, Gap, LogConfig, Position, Read, Result, Segment, Store, StoreError, Wake, Watch,
};

/// Appends up to this size share batches, since NATS takes as long over a small batch as over a large one.
const SMALL_APPEND_BYTES: usize = 32 << 10;
const CACHE_FILE: &str = "nats-cache.redb";
/// Word of a commit can be lost, so the leader is also asked this often.
const ASK_EVERY: Duration = Duration::from_millis(500);

fn damaged(cause: impl ToString) -> StoreError {
    StoreError::Refused(format!("the NATS stream is damaged, or something else writes to it: {}", cause.to_string()))
}

fn partition_name(log: &str, partition: u32) -> String {
    format!("{log}.p{partition}")
}

fn partition_log(partition: &str) -> &str {
    partition.rsplit_once('.').map_or(partition, |(log, _)| log)
}

fn log_subject(partition: &str) -> String {
    format!("log.{partition}")
}

fn documents_space(folder: &str) -> String {
    format!("#documents/{folder}")
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Chore {
    Compact(String),
    Snapshot,
}

struct Shared {
    link: Arc<Link>,
    follower: Follower,
    spaces: Spaces,
    talk: Talk,
    /// This server's last commit, which its reads must see.
    committed: AtomicU64,
    chores: Mutex<BTreeSet<Chore>>,
    has_chores: SyncSender<()>,
    fault: Mutex<Option<StoreError>>,
    is_closed: AtomicBool,
}

impl Shared {
    fn note_commit(&self, sequence: u64) {
        self.committed.fetch_max(sequence, Relaxed);
        self.talk.tell_of_commit(sequence);
    }

    fn see_own_commits(&self) -> Result<()> {
        self.follower.reach(&self.link, self.committed.load(Relaxed))
    }

    fn bring_up(&self, copy: &mut Copy) -> Result<()> {
        let target = self.follower.index.read().spaces.get(&copy.name).copied().unwrap_or(0);
        self.spaces.bring_up(&self.link, copy, target)
    }

    fn reading<T>(&self, space: &str, read: impl FnOnce(&Copy) -> Result<T>) -> Result<T> {
        self.see_own_commits()?;
        let copy = self.spaces.copy(space);
        let mut copy = copy.lock();
        self.bring_up(&mut copy).and_then(|()| read(&copy))
    }

    fn log_config(&self, log: &str) -> Result<Option<LogConfig>> {
        let stored = self.reading(LOGS, |copy| self.spaces.get(copy, log))?;
        stored.map(|bytes| serde_json::from_slice(&bytes).map_err(damaged)).transpose()
    }

    fn schedule(&self, chore: Chore) {
        self.chores.lock().insert(chore);
        let _ = self.has_chores.try_send(());
    }

    fn follow(&self, told: &Receiver<()>) {
        let mut asked = Instant::now();
        while !self.is_closed.load(Relaxed) && told.recv_timeout(ASK_EVERY) != Err(RecvTimeoutError::Disconnected) {
            if asked.elapsed() < ASK_EVERY {
                let _ = self.follower.reach(&self.link, self.talk.newest.load(Relaxed));
                continue;
            }
            let fault = self.follower.catch_up(&self.link).err();
            match (std::mem::replace(&mut *self.fault.lock(), fault.clone()), fault) {
                (None, Some(error)) => tracing::warn!("{error}"),
                (Some(_), None) => {
                    tracing::info!("NATS is back");
                    // Readers that gave up meanwhile try again.
                    self.follower
                        .index
                        .read()
                        .partitions
                        .keys()
                        .for_each(|partition| self.follower.watchers.wake(partition_log(partition)));
                }
                _ => {}
            }
            asked = Instant::now();
        }
    }

    fn do_chores(&self, scheduled: &Receiver<()>) {
        while scheduled.recv().is_ok() {
            while let Some(chore) =
                (!self.is_closed.load(Relaxed)).then(|| self.chores.lock().first().cloned()).flatten()
            {
                let done = match &chore {
                    Chore::Compact(space) => self.compact(space),
                    Chore::Snapshot => self.follower.save_snapshot(&self.link),
                };
                // Only now, since commits made meanwhile ask for it again. One that failed is asked for by later ones.
                self.chores.lock().remove(&chore);
                done.unwrap_or_else(|error| tracing::debug!("{chore:?}: {error}"));
            }
            if self.is_closed.load(Relaxed) {
                return;
            }
        }
    }

    /// The lines from a mark on, until `wanted` bytes or the segment's end. `None` if they have been deleted.
    fn lines(&self, partition: &str, first: u64, wanted: usize, available: usize) -> Result<Option<Vec<u8>>> {
        let (subject, mut bytes, mut next) = (log_subject(partition), Vec::new(), first);
        while bytes.len() < wanted.min(available) || !bytes.ends_with(b"\n") {
            let missing = wanted.min(available).saturating_sub(bytes.len()).max(1);
            let fetched = until_replicated(|| {
                Ok(Some(self.link.fetch(&subject, next, 2048, missing + missing / 4 + 4096)?)
                    .filter(|found| !found.is_empty()))
            })?;
            // Only the first message is known by its sequence. For later fetches, the index shows whether a trim came between.
            let is_trimmed =
                || self.follower.index.read().partitions.get(partition).is_some_and(|own| own.first_sequence() > first);
            if (bytes.is_empty() && fetched[0].sequence != first)
                || (!bytes.is_empty() && self.follower.catch_up(&self.link).map(|()| is_trimmed())?)
            {
                return Ok(None);
            }
            next = fetched.last().map_or(next, |last| last.sequence + 1);
            fetched.iter().for_each(|stored| bytes.extend_from_slice(&stored.payload));
            // What follows belongs to the next segment, or is newer than the index.
            bytes.truncate(available);
        }
        Ok(Some(bytes))
    }
}

pub struct NatsStore {
    shared: Arc<Shared>,
    small_appends: Group<Lines>,
    _lock: std::fs::File,
}

impl NatsStore {
    /// Connects, and makes the stream if there is none. `folder` is this server's own, for a cache of the state that it uses.
    pub fn open(options: &NatsOptions, folder: &Path) -> Result<Self> {
        let store = Self::connect(options, folder)?;
        migrate::refuse_if_unfinished(&store).map(|()| store)
    }

    fn connect(options: &NatsOptions, folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder).at(folder)?;
        let (_lock, link) = (folder::lock(folder)?, Arc::new(Link::connect(options)?));
        let ((tell, told), (has_chores, scheduled)) = (sync_channel(1), sync_channel(1));
        let (spaces, talk) =
            (Spaces::open(&folder.join(CACHE_FILE))?, Talk::start(&link, Arc::new(move || _ = tell.try_send(()))));
        let (follower, committed, chores, fault, is_closed) = Default::default();
        let shared = Arc::new(Shared { link, follower, spaces, talk, committed, chores, has_chores, fault, is_closed });
        // The stream may have been made a moment ago, and have no leader yet.
        let began = Instant::now();
        while let Err(error) = shared.follower.catch_up(&shared.link) {
            if began.elapsed() > link::PATIENCE * 10 {
                return Err(error);
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        let (following, tidying) = (shared.clone(), shared.clone());
        let thread = |name: &str| std::thread::Builder::new().name(name.into());
        thread("nats-follower").spawn(move || following.follow(&told)).at(folder)?;
        thread("nats-chores").spawn(move || tidying.do_chores(&scheduled)).at(folder)?;
        Ok(Self { shared, small_appends: Group::default(), _lock })
    }

    fn write(&self, commit: &Commit, extras: &Extras) -> Result<()> {
        if self.shared.is_closed.load(Relaxed) { Err(StoreError::Closed) } else { self.shared.write(commit, extras) }
    }

    fn keys(&self, space: &str) -> Result<Vec<String>> {
        let mut keys: Vec<String> = Vec::new();
        while let page = self.scan(space, "", keys.last().map(String::as_str), usize::MAX)?
            && !page.is_empty()
        {
            keys.extend(page.into_iter().map(|(key, _)| key));
        }
        Ok(keys)
    }
}

impl Store for NatsStore {
    fn ensure_log(&self, log: &str, config: LogConfig) -> Result<LogConfig> {
        loop {
            if let Some(existing) = self.log_config(log)? {
                return Ok(existing);
            }
            let mut commit = Commit::default();
            commit.expect(LOGS, log, None);
            commit.put(LOGS, log, to_json(&config));
            match self.commit(&commit) {
                Ok(()) | Err(StoreError::Conflict { .. }) => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn configure_log(&self, log: &str, config: LogConfig) -> Result<()> {
        let existing = self.ensure_log(log, config)?;
        let (config, mut commit) = (LogConfig { partitions: existing.partitions, ..config }, Commit::default());
        commit.put(LOGS, log, to_json(&config));
        if config == existing { Ok(()) } else { self.commit(&commit) }
    }

    fn log_config(&self, log: &str) -> Result<Option<LogConfig>> {
        self.shared.log_config(log)
    }

    fn logs(&self) -> Result<Vec<String>> {
        self.keys(LOGS)
    }

    fn segments(&self, log: &str, partition: u32) -> Result<Vec<Segment>> {
        self.shared.see_own_commits()?;
        Ok(self
            .shared
            .follower
            .index
            .read()
            .partitions
            .get(&partition_name(log, partition))
            .map(|own| own.segments.clone())
            .unwrap_or_default())
    }

    fn read(&self, log: &str, partition: u32, mut from: Position, max_bytes: usize) -> Result<Read> {
        let (shared, name, mut is_current) = (&self.shared, partition_name(log, partition), false);
        shared.see_own_commits()?;
        loop {
            let found = match shared.follower.index.read().partitions.get(&name) {
                Some(own) => holder(&own.segments, |segment| *segment, own.trimmed, &mut from)
                    .map(|segment| (segment, own.mark_before(from))),
                None => holder(&[], |segment| *segment, None, &mut from).map(|segment| (segment, None)),
            };
            let lines = match found {
                // The position may be from a server that is ahead of this one.
                Err(Read::Gap(Gap { reason: Gap::BEYOND_END, .. })) if !is_current => None,
                Err(nothing) => return Ok(nothing),
                Ok((segment, mark)) => {
                    let (start, sequence) = mark.ok_or_else(|| damaged("a segment has no mark"))?;
                    let wanted = ((from.off - start.off) as usize).saturating_add(max_bytes.max(1));
                    shared
                        .lines(&name, sequence, wanted, (segment.size - start.off) as usize)?
                        .map(|bytes| (start, bytes))
                }
            };
            match lines {
                None if is_current => return Err(damaged(format_args!("records of {name} are missing at {from}"))),
                None => is_current = self.refresh().map(|()| true)?,
                Some((start, bytes)) => {
                    match Chunk::cut(start, String::from_utf8(bytes).map_err(damaged)?, from.off, max_bytes) {
                        chunk if chunk.text.is_empty() => from = chunk.end(),
                        chunk => return Ok(Read::Records(chunk)),
                    }
                }
            }
        }
    }

    fn trim(&self, log: &str, partition: u32, segment: u64) -> Result<()> {
        let name = partition_name(log, partition);
        self.write(&Commit::default(), &Extras { trim: Some((name.clone(), segment)), ..Extras::default() })?;
        self.shared.see_own_commits()?;
        let first = self.shared.follower.index.read().partitions.get(&name).map_or(0, |own| own.first_sequence());
        self.shared.link.purge(&log_subject(&name), first)
    }

    fn watch(&self, log: &str, wake: Wake) -> Watch {
        self.shared.follower.watchers.watch(log, wake)
    }

    fn commit(&self, commit: &Commit) -> Result<()> {
        let mut lines = self.shared.lines_of(commit)?;
        let is_alone = lines.len() == 1 && commit.changes.is_empty() && commit.expectations.is_empty();
        let Some(small) = lines.pop_if(|lines| is_alone && lines.bytes.len() <= SMALL_APPEND_BYTES) else {
            return self.write(commit, &Extras { lines, trim: None });
        };
        self.small_appends.commit(small, |group| {
            let members = group.len();
            vec![self.write(&Commit::default(), &Extras { lines: Lines::joined(group), trim: None }); members]
        })
    }

    fn refresh(&self) -> Result<()> {
        self.shared.follower.catch_up(&self.shared.link)
    }

    fn cluster(&self) -> Option<&dyn Cluster> {
        Some(&self.shared.talk)
    }

    fn get(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>> {
        self.shared.reading(space, |copy| self.shared.spaces.get(copy, key))
    }

    fn scan(&self, space: &str, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries> {
        self.shared.reading(space, |copy| self.shared.spaces.scan(copy, prefix, after, limit))
    }

    fn documents(&self, folder: &str) -> Result<Vec<String>> {
        self.keys(&documents_space(folder))
    }

    fn document(&self, folder: &str, name: &str) -> Result<Option<Vec<u8>>> {
        self.get(&documents_space(folder), name)
    }

    fn put_document(&self, folder: &str, name: &str, content: Option<&[u8]>) -> Result<()> {
        let mut commit = Commit::default();
        commit.space(&documents_space(folder)).insert(name.into(), content.map(Vec::from));
        self.commit(&commit)
    }

    fn fault(&self) -> Option<StoreError> {
        let disconnected =
            || (!self.shared.link.is_connected()).then(|| StoreError::Unavailable("there is no connection".into()));
        self.shared.fault.lock().clone().or_else(disconnected)
    }

    fn close(&self) -> Result<()> {
        self.shared.is_closed.store(true, Relaxed);
        let _ = self.shared.has_chores.try_send(());
        Ok(())
    }
}

impl Drop for NatsStore {
    fn drop(&mut self) {
        let _ = self.close();
    }
}
