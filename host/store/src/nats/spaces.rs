//! This server's copies of keyed values. A space is a chain of changes, which a server that uses it plays into a table
//! on its own disk.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use crate::change::Change;
use crate::error::At;
use crate::local::disk::{Disk, RealDisk};
use crate::local::table::{Table, full_key};
use crate::{Changes, Entries, Result};

const MEMORY_BYTES: usize = 8 << 20;
pub(super) const PAGE_KEYS: usize = 4096;

/// This server's copy of one space.
pub(super) struct Copy {
    pub name: String,
    /// The version of the space that it holds. `None` while it is being filled from the start.
    pub version: Option<u64>,
    /// Versions can be compared only between two rebuilds.
    pub rebuilds: u64,
    pub keys: usize,
    /// What its keys and values take in NATS.
    pub live_bytes: u64,
    pub last_used: Instant,
}

pub(super) struct Spaces {
    table: Table,
    /// Held while the table is written, which must not happen during its checkpoint.
    writing: Mutex<()>,
    copies: Mutex<HashMap<String, Arc<Mutex<Copy>>>>,
}

impl Spaces {
    /// The file is only a cache, and begins empty.
    pub fn open(file: &Path) -> Result<Self> {
        RealDisk.remove(file).at(file)?;
        Ok(Self {
            table: Table::open(Arc::new(RealDisk), file, false)?,
            writing: Mutex::default(),
            copies: Mutex::default(),
        })
    }

    pub fn copy(&self, space: &str) -> Arc<Mutex<Copy>> {
        let new = || Copy {
            name: space.into(),
            version: Some(0),
            rebuilds: 0,
            keys: 0,
            live_bytes: 0,
            last_used: Instant::now(),
        };
        self.copies.lock().entry(space.into()).or_insert_with(|| Arc::new(Mutex::new(new()))).clone()
    }

    pub fn has_copy(&self, space: &str) -> bool {
        self.copies.lock().contains_key(space)
    }

    pub fn get(&self, copy: &Copy, key: &str) -> Result<Option<Vec<u8>>> {
        self.table.get(&full_key(&copy.name, key))
    }

    pub fn scan(&self, copy: &Copy, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries> {
        self.table.scan(&copy.name, prefix, after, limit)
    }

    /// Whether the changes would leave the copy with no key.
    pub fn would_empty(&self, copy: &Copy, changes: &Changes) -> Result<bool> {
        if changes.len() < copy.keys || changes.values().any(Option::is_some) {
            return Ok(false);
        }
        let mut deleted = 0;
        for key in changes.keys() {
            deleted += usize::from(self.get(copy, key)?.is_some());
        }
        Ok(deleted == copy.keys)
    }

    /// After an error the copy is as it was.
    pub fn play(&self, copy: &mut Copy, changes: &Changes) -> Result<()> {
        let mut keys = copy.keys;
        let mut live_bytes = copy.live_bytes;
        for (key, value) in changes {
            let size = |value: &Vec<u8>| (Change::OVERHEAD + key.len() + value.len()) as u64;
            let before = self.get(copy, key)?;
            keys = keys + usize::from(value.is_some()) - usize::from(before.is_some());
            live_bytes = live_bytes + value.as_ref().map_or(0, size) - before.as_ref().map_or(0, size);
        }
        let _alone = self.writing.lock();
        if self.table.recent_bytes() > MEMORY_BYTES {
            self.table.checkpoint()?;
        }
        self.table.apply(changes.iter().map(|(key, value)| (full_key(&copy.name, key), value.clone())));
        copy.keys = keys;
        copy.live_bytes = live_bytes;
        Ok(())
    }

    pub fn empty(&self, copy: &mut Copy) -> Result<()> {
        copy.version = None;
        let mut after = None;
        while copy.keys > 0
            && let page = self.scan(copy, "", after.as_deref(), PAGE_KEYS)?
            && let Some((last, _)) = page.last()
        {
            after = Some(last.clone());
            self.play(copy, &page.into_iter().map(|(key, _)| (key, None)).collect())?;
        }
        Ok(())
    }

    /// Drops the copies that nobody is using and that `is_needless` picks.
    pub fn evict(&self, is_needless: impl Fn(&Copy) -> bool) -> Result<()> {
        let copies: Vec<_> = self.copies.lock().values().cloned().collect();
        for shared in copies {
            let Some(mut copy) = shared.try_lock().filter(|copy| is_needless(copy)) else { continue };
            self.empty(&mut copy)?;
            let mut copies = self.copies.lock();
            // The map and this loop are two owners. A third is waiting to use it.
            if Arc::strong_count(&shared) == 2 {
                copies.remove(&copy.name);
            }
        }
        Ok(())
    }
}
