//! Keyed values. A space is a chain of changes on a subject of its own; a server
//! that uses one plays the chain into a table on its own disk.
//!
//! Each change is stored only if the one before it is still the subject's last.
//! That condition is the fence: a server that has missed a change cannot write.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::damaged;
use super::follower::until_replicated;
use super::link::{Link, Outgoing};
use crate::change::Change;
use crate::error::At;
use crate::local::disk::{Disk, RealDisk};
use crate::local::table::{Table, full_key};
use crate::{Changes, Entries, Result};

/// On a change's first message: the sequence of the change before, and how many messages it has.
const PREVIOUS: &str = "Ny-Previous";
const PARTS: &str = "Ny-Parts";
const MEMORY_BYTES: usize = 8 << 20;
/// About what NATS stores with each message.
const MESSAGE_OVERHEAD: u64 = 256;

/// Names hold only letters, digits and `_-./#`; of those a subject cannot take the dot.
pub(super) fn subject(space: &str) -> String {
    format!("space.{}", space.replace('.', "~"))
}

/// The messages of a change that follows the message `previous`.
pub(super) fn encode(link: &Link, space: &str, changes: &Changes, previous: u64) -> Vec<Outgoing> {
    let mut bytes = Vec::new();
    changes.iter().for_each(|(key, value)| Change::of(key, value).encode(&mut bytes));
    let (bytes, size) = (bytes::Bytes::from(bytes), link.payload_bytes());
    let count = bytes.len().div_ceil(size).max(1);
    let mut parts: Vec<_> = (0..count)
        .map(|part| Outgoing::new(&subject(space), bytes.slice(part * size..bytes.len().min((part + 1) * size))))
        .collect();
    parts[0].only_after(previous);
    parts[0].headers.insert(PREVIOUS, previous.to_string());
    parts[0].headers.insert(PARTS, count.to_string());
    parts
}

fn decode(mut bytes: &[u8]) -> Result<Changes> {
    let mut changes = Changes::new();
    while !bytes.is_empty() {
        match Change::take(&mut bytes) {
            Some(Change::Put { key, value }) => changes.insert(key.into(), Some(value.into())),
            Some(Change::Delete { key }) => changes.insert(key.into(), None),
            _ => return Err(damaged("a change cannot be read")),
        };
    }
    Ok(changes)
}

/// This server's copy of one space.
#[derive(Default)]
pub(super) struct Copy {
    pub name: String,
    /// Of the last message played.
    pub sequence: u64,
    /// After a compaction, it is not whole until it has played this message.
    whole_at: u64,
    /// The size of its keys and values, and of the chain that led to them.
    pub live_bytes: u64,
    pub chain_bytes: u64,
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
        let new = || Arc::new(Mutex::new(Copy { name: space.into(), ..Copy::default() }));
        self.copies.lock().entry(space.into()).or_insert_with(new).clone()
    }

    pub fn get(&self, copy: &Copy, key: &str) -> Result<Option<Vec<u8>>> {
        self.table.get(&full_key(&copy.name, key))
    }

    pub fn scan(&self, copy: &Copy, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries> {
        self.table.scan(&copy.name, prefix, after, limit)
    }

    /// Plays a change that ends at `sequence`. After an error the copy is as it was.
    pub fn play(&self, copy: &mut Copy, changes: &Changes, sequence: u64) -> Result<()> {
        let (mut live_bytes, mut chain_bytes) = (copy.live_bytes, copy.chain_bytes + MESSAGE_OVERHEAD);
        for (key, value) in changes {
            let size = |value: &Option<Vec<u8>>| value.as_ref().map_or(0, |value| (key.len() + value.len()) as u64);
            live_bytes = (live_bytes + size(value)).saturating_sub(size(&self.get(copy, key)?));
            chain_bytes += size(value).max(key.len() as u64);
        }
        let _alone = self.writing.lock();
        if self.table.recent_bytes() > MEMORY_BYTES {
            self.table.checkpoint()?;
        }
        self.table.apply(changes.iter().map(|(key, value)| (full_key(&copy.name, key), value.clone())));
        (copy.sequence, copy.live_bytes, copy.chain_bytes) = (sequence, live_bytes, chain_bytes);
        Ok(())
    }

    /// Fetches and plays changes until the one that ends at `target`.
    pub fn bring_up(&self, link: &Link, copy: &mut Copy, target: u64) -> Result<()> {
        let subject = subject(&copy.name);
        let mut fetched = Vec::new().into_iter();
        let mut next_after = |sequence: u64| loop {
            if let Some(stored) = fetched.next() {
                return Ok(stored);
            }
            fetched = until_replicated(|| {
                Ok(Some(link.fetch(&subject, sequence + 1, 1024, 4 << 20)?).filter(|found| !found.is_empty()))
            })?
            .into_iter();
        };
        while copy.sequence < target.max(copy.whole_at) {
            let first: super::link::Stored = next_after(copy.sequence)?;
            let (previous, parts) =
                first.number(PREVIOUS).zip(first.number(PARTS)).ok_or_else(|| damaged("a change has no heading"))?;
            let (mut bytes, mut sequence) = (first.payload.to_vec(), first.sequence);
            for _ in 1..parts {
                let part = next_after(sequence)?;
                if part.sequence != sequence + 1 {
                    return Err(crate::StoreError::Unavailable(
                        "a change was compacted away while it was being read".into(),
                    ));
                }
                bytes.extend(part.payload);
                sequence += 1;
            }
            if previous != copy.sequence {
                // The chain was cut by a compaction. What is left is whole only once all of it is played.
                copy.whole_at = link.last(&subject)?.map_or(0, |last| last.sequence);
                self.empty(copy)?;
            }
            self.play(copy, &decode(&bytes)?, sequence)?;
        }
        Ok(())
    }

    fn empty(&self, copy: &mut Copy) -> Result<()> {
        // From here on it is no state that the chain ever had, so after an error it is played from the start.
        let mut after = None;
        copy.sequence = 0;
        while let page = self.scan(copy, "", after.as_deref(), 4096)?
            && let Some((last, _)) = page.last()
        {
            after = Some(last.clone());
            self.play(copy, &page.into_iter().map(|(key, _)| (key, None)).collect(), 0)?;
        }
        (copy.live_bytes, copy.chain_bytes) = (0, 0);
        Ok(())
    }
}
