//! Logs, keyed values and documents, behind one trait.
//!
//! Every back end keeps these invariants:
//!
//! 1. A [`Commit`] happens whole or not at all, across any logs and spaces.
//! 2. When [`Store::commit`] returns `Ok` the commit is durable, and only from
//!    then on can any of it be read.
//! 3. A commit that failed is never applied after a later one has succeeded,
//!    unless its error is [`StoreError::Uncertain`].
//! 4. A [`Position`] names the same record for ever. Records that are gone are
//!    reported as a [`Gap`], and damaged ones as an error; none is skipped silently.
//! 5. If NATS loses commits that it had confirmed, that is reported as a [`Loss`], and the store goes on from the
//!    last commit that is left.
//!
//! Cursors, node state and idempotency keys are all just values: committing
//! them together with the appends they caused is what makes a pipeline exactly once.

mod backup;
mod change;
mod cluster;
mod commit;
mod error;
mod group;
pub mod local;
mod log;
mod loss;
pub mod nats;
mod start;
mod sweep;
mod watch;

pub use backup::{BackupContents, BackupSummary, verify_backup};
pub use cluster::{Cluster, Hear};
pub use commit::{Append, Changes, Commit, Expectation, PackedLines};
pub use error::{Result, StoreError};
pub use log::{Chunk, Gap, Lag, LogConfig, Position, Read, Segment, lag};
pub use loss::{Loss, LostRecords};
pub use start::Start;
pub use sweep::delete_where;
pub use watch::{Wake, Watch};

/// The version of the stored data. It rises only with a migration from the one before.
pub const FORMAT_VERSION: u32 = 2;

/// Keys and their values, in key order.
pub type Entries = Vec<(String, Vec<u8>)>;

/// All methods may block. A log's name may hold a `.` only if the log is internal.
pub trait Store: Send + Sync {
    /// Creates the log if there is none, and returns how it is configured.
    fn ensure_log(&self, log: &str, config: LogConfig) -> Result<LogConfig>;

    /// Changes the segment size and retention of a log. Its partition count stays.
    fn configure_log(&self, log: &str, config: LogConfig) -> Result<()>;

    /// Deletes a log and all its records, and says whether there was one. It works on a full store too.
    fn delete_log(&self, log: &str) -> Result<bool>;

    fn log_config(&self, log: &str) -> Result<Option<LogConfig>>;

    /// The names of all logs, sorted.
    fn logs(&self) -> Result<Vec<String>>;

    /// Oldest first; empty if nothing was ever appended, or there is no such partition.
    fn segments(&self, log: &str, partition: u32) -> Result<Vec<Segment>>;

    /// Whole records from `from`: about `max_bytes` of them, and at least one.
    fn read(&self, log: &str, partition: u32, from: Position, max_bytes: usize) -> Result<Read>;

    /// The position of the first record that arrived at `time` or later, or else the end. Times are in seconds since 1970.
    fn position_at(&self, log: &str, partition: u32, time: u64) -> Result<Position>;

    /// When the next record from `position` on arrived; `None` if there is none.
    fn arrival(&self, log: &str, partition: u32, position: Position) -> Result<Option<u64>>;

    /// Deletes the segments before `segment`, though never the newest. It works on a full store too.
    fn trim(&self, log: &str, partition: u32, segment: u64) -> Result<()>;

    /// Calls `wake`, which must not block, whenever the log is appended to.
    fn watch(&self, log: &str, wake: Wake) -> Watch;

    fn commit(&self, commit: &Commit) -> Result<()>;

    /// Makes later reads see all that other servers have committed by now. Without it they may be a moment behind.
    fn refresh(&self) -> Result<()> {
        Ok(())
    }

    /// The way to the other servers, if the store is shared.
    fn cluster(&self) -> Option<&dyn Cluster> {
        None
    }

    /// How often this server has had to forget what it knew of the store, because commits were or may have been lost.
    /// What was read before this last rose may no longer be true; see [`Commit::rebuilds`].
    fn rebuilds(&self) -> u64 {
        0
    }

    /// The losses that were noticed since the last call.
    fn take_losses(&self) -> Vec<Loss> {
        Vec::new()
    }

    /// Whether a space can be read without downloading all of it first.
    fn is_at_hand(&self, _space: &str) -> bool {
        true
    }

    /// Whether a space has any key. This downloads nothing, and may say yes for a moment after the last was deleted.
    fn has_keys(&self, space: &str) -> Result<bool> {
        Ok(!self.scan(space, "", None, 1)?.is_empty())
    }

    /// A space is a set of keys that has one writer at a time, such as a worker.
    fn get(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>>;

    /// Up to `limit` entries that start with `prefix` and sort after `after`.
    /// Large values make a page shorter; only an empty one is the end.
    fn scan(&self, space: &str, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries>;

    /// Every entry that starts with `prefix`. It is for spaces that are known to be small.
    fn scan_all(&self, space: &str, prefix: &str) -> Result<Entries> {
        let mut all = Entries::new();
        loop {
            let page = self.scan(space, prefix, all.last().map(|(key, _)| key.as_str()), PAGE_KEYS)?;
            if page.is_empty() {
                return Ok(all);
            }
            all.extend(page);
        }
    }

    /// The file names of the documents in a folder, such as `topologies`, sorted.
    fn documents(&self, folder: &str) -> Result<Vec<String>>;

    fn document(&self, folder: &str, name: &str) -> Result<Option<Vec<u8>>>;

    /// Replaces a document whole, or deletes it.
    fn put_document(&self, folder: &str, name: &str, content: Option<&[u8]>) -> Result<()>;

    /// Writes an archive of everything as of one commit. Commits go on meanwhile, and trimming waits.
    fn back_up(&self, contents: &BackupContents, out: &mut dyn std::io::Write) -> Result<()>;

    /// Why writes are being refused or are not safe, if that is so.
    fn fault(&self) -> Option<StoreError>;

    /// Leaves the store quick to open, and refuses further commits.
    fn close(&self) -> Result<()>;

    /// Where `start` stands in a partition now.
    fn locate(&self, log: &str, partition: u32, start: Start) -> Result<Position> {
        let start_of = |segment: &Segment| Position::start_of(segment.id);
        let found = match start {
            Start::At(position) => Some(position),
            Start::Time(time) => Some(self.position_at(log, partition, time)?),
            Start::Oldest => self.segments(log, partition)?.first().map(start_of),
            Start::Recent => self.segments(log, partition)?.iter().rev().take(2).next_back().map(start_of),
            Start::End => self.segments(log, partition)?.last().map(Segment::end),
        };
        Ok(found.unwrap_or_default())
    }
}

/// How many keys are asked for at once, by what goes through a whole space.
const PAGE_KEYS: usize = 4096;
/// A page of a scan ends once it holds this much.
const PAGE_BYTES: usize = 4 << 20;
