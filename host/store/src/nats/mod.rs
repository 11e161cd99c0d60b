//! The store in NATS JetStream, shared by any number of servers.
//!
//! Everything is in one stream, which NATS orders and replicates; no server agrees anything with another. A commit is
//! a batch of messages that ends with a manifest, and only what a manifest names is ever read.
//!
//! - NATS itself: `connect`, `stream`, `link`, `publish`, `blobs`, `server_messages`.
//! - The format: `subjects`, `manifest`, `snapshot`, `format_1`.
//! - What a server knows of the stream: `index`, `partition`, `walk`, `follower`, `seen`.
//! - Writing: `write`, `draft`, `send`, `logs`, `migrate`. Reading: `records`, `values`, `spaces`.
//! - In the background: `chores`, `health`.

mod blobs;
mod chores;
mod connect;
mod draft;
mod follower;
mod format_1;
mod health;
mod index;
mod link;
mod logs;
mod manifest;
mod migrate;
mod partition;
mod publish;
mod records;
mod seen;
mod send;
mod server_messages;
mod snapshot;
mod spaces;
mod stream;
mod subjects;
mod values;
mod walk;
mod write;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use self::chores::Chores;
pub use self::connect::NatsOptions;
use self::follower::Follower;
use self::health::Health;
use self::link::{PATIENCE, StreamLink, unavailable};
use self::manifest::Landmark;
pub use self::migrate::{Migrated, migrate};
use self::seen::Seen;
use self::server_messages::ServerMessages;
use self::spaces::Spaces;
use self::subjects::partition_name;
use self::write::{Extras, Lines};
use crate::error::At;
use crate::group::Group;
use crate::local::{LOGS, folder};
use crate::{
    BackupContents, Cluster, Commit, Entries, LogConfig, Loss, Position, Read, Result, Segment, Store, StoreError,
    Wake, Watch,
};

/// Appends up to this size share batches, since NATS takes as long over a small batch as over a large one.
const SMALL_APPEND_BYTES: usize = 32 << 10;
const CACHE_FILE: &str = "nats-cache.redb";
/// Unless it is told otherwise, NATS syncs every two minutes.
const SETTLING_TIME: Duration = Duration::from_secs(150);

fn damaged(cause: impl ToString) -> StoreError {
    StoreError::Refused(format!("the NATS stream is damaged, or something else writes to it: {}", cause.to_string()))
}

fn documents_space(folder: &str) -> String {
    format!("#documents/{folder}")
}

/// What the store shares with its threads.
struct Shared {
    link: Arc<StreamLink>,
    follower: Follower,
    spaces: Spaces,
    server_messages: ServerMessages,
    health: Health,
    /// This server's own.
    folder: PathBuf,
    last_saved_seen: Mutex<Landmark>,
    settling_time: Duration,
    /// The spaces that are due.
    compactions: Mutex<BTreeSet<String>>,
    has_chores: SyncSender<()>,
    is_closed: AtomicBool,
}

impl Shared {
    fn catch_up(&self) -> Result<()> {
        self.follower.catch_up(&self.link)
    }

    fn refuse_if_closed(&self) -> Result<()> {
        if self.is_closed.load(Relaxed) { Err(StoreError::Closed) } else { Ok(()) }
    }
}

pub struct NatsStore {
    shared: Arc<Shared>,
    small_appends: Group<Lines>,
    _lock: std::fs::File,
}

/// A cluster that has just started, or a stream that has just been made, takes some seconds to choose a leader.
fn when_available<T>(attempt: impl Fn() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        match attempt() {
            Err(StoreError::Unavailable(_)) if began.elapsed() < PATIENCE * 10 => {
                std::thread::sleep(Duration::from_millis(200));
            }
            other => return other,
        }
    }
}

impl NatsStore {
    /// Connects, and makes the stream if there is none. `folder` is this server's own, for a cache of the state that it uses.
    pub fn open(options: &NatsOptions, folder: &Path) -> Result<Self> {
        let store = Self::connect(options, folder)?;
        migrate::refuse_if_unfinished(&store).map(|()| store)
    }

    fn connect(options: &NatsOptions, folder: &Path) -> Result<Self> {
        folder::create(folder)?;
        let lock = folder::lock(folder)?;
        let link = Arc::new(StreamLink::connect(options)?);
        let stream_id = when_available(|| link.prepare_stream(options.replicas))?;
        let (tell, told) = sync_channel(1);
        let (has_chores, woken) = sync_channel(1);
        let shared = Arc::new(Shared {
            follower: Follower::default(),
            spaces: Spaces::open(&folder.join(CACHE_FILE))?,
            server_messages: ServerMessages::start(&link, Arc::new(move || _ = tell.try_send(()))),
            link,
            health: Health::default(),
            folder: folder.into(),
            last_saved_seen: Mutex::default(),
            settling_time: options.settling_time.unwrap_or(SETTLING_TIME),
            compactions: Mutex::default(),
            has_chores,
            is_closed: AtomicBool::new(false),
        });
        let seen = Seen::load(folder, &stream_id);
        when_available(|| shared.follower.rebuild(&shared.link, stream_id.clone(), &seen))?;

        let thread = |name: &str| std::thread::Builder::new().name(name.into());
        let following = shared.clone();
        thread("nats-follower").spawn(move || following.follow(&told)).at(folder)?;
        let tidying = shared.clone();
        thread("nats-chores").spawn(move || Chores::run(&tidying, &woken)).at(folder)?;
        Ok(Self { shared, small_appends: Group::default(), _lock: lock })
    }

    fn keys(&self, space: &str) -> Result<Vec<String>> {
        Ok(self.scan_all(space, "")?.into_iter().map(|(key, _)| key).collect())
    }

    /// Gives a result for each member.
    fn append_together(&self, group: Vec<Lines>) -> Vec<Result<()>> {
        let append = |lines| self.shared.write(&Commit::default(), &Extras { lines, ..Extras::default() });
        match append(Lines::gathered(group.iter().map(|lines| (&*lines.log, lines.partition, &lines.bytes[..])))) {
            // One log that is missing must not fail the others.
            Err(StoreError::NoPartition { .. }) => group.into_iter().map(|lines| append(vec![lines])).collect(),
            result => vec![result; group.len()],
        }
    }
}

impl Store for NatsStore {
    fn ensure_log(&self, log: &str, config: LogConfig) -> Result<LogConfig> {
        match self.log_config(log)? {
            Some(existing) => Ok(existing),
            None => self.shared.settle_log(log, |existing| existing.unwrap_or(config)),
        }
    }

    fn configure_log(&self, log: &str, config: LogConfig) -> Result<()> {
        self.shared
            .settle_log(log, |existing| existing.map_or(config, |existing| config.applied_to(existing)))
            .map(drop)
    }

    fn delete_log(&self, log: &str) -> Result<bool> {
        self.shared.delete_log(log)
    }

    fn log_config(&self, log: &str) -> Result<Option<LogConfig>> {
        self.shared.log_config(log)
    }

    fn logs(&self) -> Result<Vec<String>> {
        self.keys(LOGS)
    }

    fn segments(&self, log: &str, partition: u32) -> Result<Vec<Segment>> {
        let view = self.shared.follower.view.read();
        let partition = view.index.partitions.get(&partition_name(log, partition));
        Ok(partition.map(|partition| partition.segments.clone()).unwrap_or_default())
    }

    fn read(&self, log: &str, partition: u32, from: Position, max_bytes: usize) -> Result<Read> {
        self.shared.read(&partition_name(log, partition), from, max_bytes)
    }

    fn position_at(&self, log: &str, partition: u32, time: u64) -> Result<Position> {
        self.shared.position_at(&partition_name(log, partition), time)
    }

    fn arrival(&self, log: &str, partition: u32, position: Position) -> Result<Option<u64>> {
        self.shared.arrival(&partition_name(log, partition), position)
    }

    fn trim(&self, log: &str, partition: u32, segment: u64) -> Result<()> {
        self.shared.trim(&partition_name(log, partition), segment)
    }

    fn watch(&self, log: &str, wake: Wake) -> Watch {
        self.shared.follower.watchers.watch(log, wake)
    }

    fn commit(&self, commit: &Commit) -> Result<()> {
        let appends = commit.appends.iter();
        let mut lines =
            Lines::gathered(appends.map(|append| (&*append.log, append.partition, append.lines.text().as_bytes())));
        let is_plain_append = lines.len() == 1
            && commit.changes.is_empty()
            && commit.expectations.is_empty()
            && commit.rebuilds.is_none();
        match lines.pop_if(|lines| is_plain_append && lines.bytes.len() <= SMALL_APPEND_BYTES) {
            Some(small) => self.small_appends.commit(small, |group| self.append_together(group)),
            None => self.shared.write(commit, &Extras { lines, ..Extras::default() }),
        }
    }

    fn refresh(&self) -> Result<()> {
        self.shared.catch_up()
    }

    fn cluster(&self) -> Option<&dyn Cluster> {
        Some(&self.shared.server_messages)
    }

    fn rebuilds(&self) -> u64 {
        self.shared.follower.view.read().rebuilds
    }

    fn take_losses(&self) -> Vec<Loss> {
        std::mem::take(&mut self.shared.follower.losses.lock())
    }

    fn is_at_hand(&self, space: &str) -> bool {
        self.shared.is_at_hand(space)
    }

    fn has_keys(&self, space: &str) -> Result<bool> {
        Ok(self.shared.follower.view.read().index.spaces.contains_key(space))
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

    fn back_up(&self, _contents: &BackupContents, _out: &mut dyn std::io::Write) -> Result<()> {
        Err(StoreError::Refused(format!(
            "this server keeps its data in NATS; back that up with `nats stream backup {} FOLDER`",
            self.shared.link.api.name
        )))
    }

    fn fault(&self) -> Option<StoreError> {
        let disconnected = || (!self.shared.link.is_connected()).then(|| unavailable("there is no connection"));
        self.shared.health.fault().or_else(disconnected)
    }

    fn close(&self) -> Result<()> {
        if self.shared.is_closed.swap(true, Relaxed) {
            return Ok(());
        }
        self.shared.wake_chores();
        self.shared.save_seen()
    }
}

impl Drop for NatsStore {
    fn drop(&mut self) {
        let _ = self.close();
    }
}
