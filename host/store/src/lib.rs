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
//!
//! Cursors, node state and idempotency keys are all just values: committing
//! them together with the appends they caused is what makes a pipeline exactly once.

mod change;
mod cluster;
mod commit;
mod error;
mod group;
pub mod local;
mod log;
pub mod nats;
mod watch;

pub use cluster::{Cluster, Hear};
pub use commit::{Append, Changes, Commit, Expectation};
pub use error::{Result, StoreError};
pub use log::{Chunk, Gap, LogConfig, Position, Read, Segment, Start, lag};
pub use watch::{Wake, Watch};

/// The version of the stored data. It rises only with a migration from the one before.
pub const FORMAT_VERSION: u32 = 1;

/// Keys and their values, in key order.
pub type Entries = Vec<(String, Vec<u8>)>;

/// All methods may block. A log's name may hold a `.` only if the log is internal.
pub trait Store: Send + Sync {
    /// Creates the log if there is none, and returns how it is configured.
    fn ensure_log(&self, log: &str, config: LogConfig) -> Result<LogConfig>;

    /// Changes the segment size and retention of a log. Its partition count stays.
    fn configure_log(&self, log: &str, config: LogConfig) -> Result<()>;

    fn log_config(&self, log: &str) -> Result<Option<LogConfig>>;

    /// The names of all logs, sorted.
    fn logs(&self) -> Result<Vec<String>>;

    /// Oldest first; empty if nothing was ever appended, or there is no such partition.
    fn segments(&self, log: &str, partition: u32) -> Result<Vec<Segment>>;

    /// Whole records from `from`: about `max_bytes` of them, and at least one.
    fn read(&self, log: &str, partition: u32, from: Position, max_bytes: usize) -> Result<Read>;

    /// Deletes the segments before `segment`, though never the newest.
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

    /// A space is a set of keys that has one writer at a time, such as a worker.
    fn get(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>>;

    /// Up to `limit` entries that start with `prefix` and sort after `after`.
    /// Large values make a page shorter; only an empty one is the end.
    fn scan(&self, space: &str, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries>;

    /// The file names of the documents in a folder, such as `topologies`, sorted.
    fn documents(&self, folder: &str) -> Result<Vec<String>>;

    fn document(&self, folder: &str, name: &str) -> Result<Option<Vec<u8>>>;

    /// Replaces a document whole, or deletes it.
    fn put_document(&self, folder: &str, name: &str, content: Option<&[u8]>) -> Result<()>;

    /// Why writes are being refused, if they are.
    fn fault(&self) -> Option<StoreError>;

    /// Leaves the store quick to open, and refuses further commits.
    fn close(&self) -> Result<()>;

    /// Where `start` stands in a partition now.
    fn locate(&self, log: &str, partition: u32, start: Start) -> Result<Position> {
        match start {
            Start::At(position) => Ok(position),
            _ => Ok(start.among(&self.segments(log, partition)?)),
        }
    }
}

/// A page of a scan ends once it holds this much.
const PAGE_BYTES: usize = 4 << 20;
