//! Keeping the [`Index`] up with the stream, and saving it now and then so that
//! old manifests can go and a start need not read them all.

use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::index::{Index, Manifest};
use super::link::{Link, Outgoing, PATIENCE, Published};
use super::{damaged, partition_log};
use crate::local::to_json;
use crate::watch::Watchers;
use crate::{Result, StoreError};

pub(super) const MANIFESTS: &str = "commits";
const SNAPSHOTS: &str = "index";
/// On a snapshot's last message: how many it has, and the sequence of the last manifest in it.
const PARTS: &str = "Ny-Parts";
const AS_OF: &str = "Ny-As-Of";

#[derive(Default)]
pub(super) struct Follower {
    pub index: RwLock<Index>,
    pub watchers: Watchers,
    /// Held while fetching.
    following: Mutex<()>,
}

/// Tries again while `attempt` gives `None`, which means that the replica that answered is behind.
pub(super) fn until_replicated<T>(mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let began = Instant::now();
    for tries in 0.. {
        if let Some(found) = attempt()? {
            return Ok(found);
        } else if began.elapsed() > PATIENCE * 2 {
            break;
        }
        std::thread::sleep(Duration::from_micros(100 << tries.min(9)));
    }
    Err(StoreError::Unavailable("its replicas do not have what was committed".into()))
}

impl Follower {
    /// Applies all that the stream's leader has.
    pub fn catch_up(&self, link: &Link) -> Result<()> {
        self.reach(link, link.last(MANIFESTS)?.map_or(0, |last| last.sequence))
    }

    /// Applies manifests up to a sequence, at least.
    pub fn reach(&self, link: &Link, sequence: u64) -> Result<()> {
        while self.index.read().sequence < sequence {
            let _alone = self.following.lock();
            until_replicated(|| Ok((self.index.read().sequence >= sequence || self.step(link)?).then_some(())))?;
        }
        Ok(())
    }

    /// Says whether it got any further.
    fn step(&self, link: &Link) -> Result<bool> {
        let applied = self.index.read().sequence;
        // From the last one applied and not the next: if that is gone, others may be too.
        let fetched = link.fetch(MANIFESTS, applied, 2048, 4 << 20)?;
        let is_continuous = fetched.first().is_none_or(|first| first.sequence == applied);
        if !is_continuous && self.load_snapshot(link, applied)? {
            return Ok(true);
        } else if !is_continuous && applied > 0 {
            return Err(damaged("commits are missing from it"));
        }
        for stored in fetched.iter().filter(|stored| stored.sequence > applied) {
            let manifest: Manifest = serde_json::from_slice(&stored.payload).map_err(damaged)?;
            self.index.write().apply(stored.sequence, &manifest);
            manifest
                .pieces
                .chunk_by(|one, next| one.partition == next.partition)
                .for_each(|pieces| self.watchers.wake(partition_log(&pieces[0].partition)));
        }
        Ok(self.index.read().sequence > applied)
    }

    /// Says whether there is one newer than `applied`.
    fn load_snapshot(&self, link: &Link, applied: u64) -> Result<bool> {
        let Some(last) = link.last(SNAPSHOTS)?.filter(|last| last.number(AS_OF) > Some(applied)) else {
            return Ok(false);
        };
        let mut bytes = Vec::new();
        for sequence in last.sequence + 1 - last.number(PARTS).unwrap_or(1)..=last.sequence {
            let part = until_replicated(|| Ok(link.fetch(SNAPSHOTS, sequence, 1, usize::MAX)?.pop()))?;
            if part.sequence != sequence {
                return Err(StoreError::Unavailable("its index was replaced while it was being read".into()));
            }
            bytes.extend(part.payload);
        }
        *self.index.write() = serde_json::from_slice(&bytes).map_err(damaged)?;
        self.index.read().partitions.keys().for_each(|partition| self.watchers.wake(partition_log(partition)));
        Ok(true)
    }

    /// Saves the index unless another server has saved a newer one, and deletes what that makes needless.
    pub fn save_snapshot(&self, link: &Link) -> Result<()> {
        let before = link.last(SNAPSHOTS)?;
        let (as_of, bytes) = {
            let index = self.index.read();
            (index.sequence, to_json(&*index))
        };
        if before.as_ref().is_some_and(|before| before.number(AS_OF) >= Some(as_of)) {
            return Ok(());
        }
        let mut parts: Vec<_> =
            bytes.chunks(link.payload_bytes()).map(|part| Outgoing::new(SNAPSHOTS, part.to_vec())).collect();
        let count = parts.len();
        parts[0].only_after(before.as_ref().map_or(0, |before| before.sequence));
        parts[count - 1].headers.insert(PARTS, count.to_string());
        parts[count - 1].headers.insert(AS_OF, as_of.to_string());
        let Published::At(last) = link.publish(parts)? else { return Ok(()) };
        link.purge(SNAPSHOTS, last + 1 - count as u64)?;
        // Only up to the snapshot before, so that a server a moment behind need not load this one.
        link.purge(MANIFESTS, before.and_then(|before| before.number(AS_OF)).unwrap_or(0))
    }
}
