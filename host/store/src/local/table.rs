//! Keyed values: a redb file as of the last checkpoint, under the changes since.
//!
//! Going to redb only at checkpoints keeps a commit at one fsync, the journal's.

use std::fmt;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::{RwLock, RwLockReadGuard};
use redb::{BackendError, Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};

use super::disk::{Disk, File, missing_as_none};
use super::known_keys::KnownKeys;
use crate::change::Change;
use crate::error::At;
use crate::{Changes, Entries, PAGE_BYTES, Result, StoreError};

const VALUES: TableDefinition<&str, &[u8]> = TableDefinition::new("values");
/// The kernel caches the file as well, so a small cache costs little.
const CACHE_BYTES: usize = 16 << 20;
const ENTRY_OVERHEAD: usize = 64;
const KEYS_LEARNT_AT_ONCE: usize = 64;

/// Spaces hold no NUL, so the keys of one sort together.
pub(crate) fn full_key(space: &str, key: &str) -> String {
    [space, "\0", key].concat()
}

struct Backend(Box<dyn File>);

impl fmt::Debug for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("state file")
    }
}

impl redb::StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.size()?)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.0.read_at(offset, out)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.0.resize(len)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(self.0.sync()?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        Ok(self.0.write_at(offset, data)?)
    }
}

/// The snapshot comes first, because it must be dropped before its database.
struct Saved {
    snapshot: ReadOnlyTable<&'static str, &'static [u8]>,
    database: Database,
}

#[derive(Default)]
struct Layers {
    recent: Changes,
    recent_bytes: usize,
    /// `None` between a failure and a successful [`Table::reopen`].
    saved: Option<Saved>,
    is_closed: bool,
}

pub(crate) struct Table {
    disk: Arc<dyn Disk>,
    path: PathBuf,
    layers: RwLock<Layers>,
    /// Has every key that was applied. Locked after `layers`.
    known: RwLock<KnownKeys>,
    /// How often the file has been opened. Each opening may reuse the pages of the snapshots from before.
    openings: AtomicU64,
}

/// The table as it was at one moment.
pub(crate) struct Frozen {
    saved: ReadOnlyTable<&'static str, &'static [u8]>,
    recent: Changes,
    opening: u64,
}

impl Table {
    /// `verify` reads the whole file to check it.
    pub fn open(disk: Arc<dyn Disk>, path: &Path, verify: bool) -> Result<Self> {
        let table =
            Self { disk, path: path.into(), layers: RwLock::default(), known: RwLock::default(), openings: 0.into() };
        if missing_as_none(table.disk.open(path)).at(path)?.is_none() {
            table.create()?;
        }
        table.layers.write().saved = Some(table.load(verify)?);
        Ok(table)
    }

    /// Under another name first: redb cannot open a file whose creation was cut short.
    fn create(&self) -> Result<()> {
        let temporary = self.path.with_added_extension("new");
        let file = self.disk.create(&temporary).and_then(|file| file.resize(0).map(|()| file)).at(&temporary)?;
        self.guarded(|| {
            let database = Database::builder().create_with_backend(Backend(file))?;
            save(&database, &Changes::new())?;
            Ok(database.close()?)
        })?;
        self.disk.rename(&temporary, &self.path).at(&self.path)?;
        self.disk.sync_folder(self.path.parent().unwrap_or(&self.path)).at(&self.path)
    }

    fn load(&self, verify: bool) -> Result<Saved> {
        self.openings.fetch_add(1, SeqCst);
        let file = self.disk.create(&self.path).at(&self.path)?;
        self.guarded(|| {
            let mut builder = Database::builder();
            builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(verify);
            let database = builder.create_with_backend(Backend(file))?;
            Ok(Saved { snapshot: database.begin_read()?.open_table(VALUES)?, database })
        })
    }

    /// redb refuses all work after an I/O error, until it is opened again.
    pub fn reopen(&self) -> Result<()> {
        let mut layers = self.layers.write();
        if layers.saved.is_none() && !layers.is_closed {
            layers.saved = Some(self.load(false)?);
        }
        Ok(())
    }

    /// Runs redb code, which may panic on a damaged file.
    fn guarded<T>(&self, work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T> {
        let corrupt = |cause: String| Err(StoreError::Corrupt { path: self.path.clone(), cause });
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(redb::Error::Io(error))) if error.kind() != std::io::ErrorKind::InvalidData => {
                Err(error).at(&self.path)
            }
            Ok(Err(error @ redb::Error::PreviousIo)) => Err(std::io::Error::other(error)).at(&self.path),
            Ok(Err(error)) => corrupt(error.to_string()),
            Err(_) => corrupt("its pages do not fit together".into()),
        }
    }

    fn saved<'a>(&self, layers: &'a Layers) -> Result<&'a Saved> {
        let failed = || StoreError::Io { path: self.path.clone(), cause: "closed, after a failed write".into() };
        layers.saved.as_ref().ok_or_else(|| if layers.is_closed { StoreError::Closed } else { failed() })
    }

    /// Reads must not have to wait for a write to bring the file back.
    fn for_reading(&self) -> Result<RwLockReadGuard<'_, Layers>> {
        match self.layers.read() {
            layers if layers.saved.is_some() => return Ok(layers),
            layers => drop(layers),
        }
        self.reopen().map(|()| self.layers.read())
    }

    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        let layers = self.for_reading()?;
        let saved = self.saved(&layers)?;
        if self.known.read().rules_out(key) {
            return Ok(None);
        } else if let Some(value) = layers.recent.get(key) {
            return Ok(value.clone());
        }
        let found = self.guarded(|| Ok(saved.snapshot.get(key)?.map(|value| value.value().to_vec())))?;
        if found.is_none() {
            // Damage elsewhere in the file is no reason to fail this read.
            let _ = self.guarded(|| self.learn_keys(saved));
        }
        Ok(found)
    }

    fn learn_keys(&self, saved: &Saved) -> Result<(), redb::Error> {
        let mut known = self.known.write();
        let Some(from) = known.learnt_to.clone() else { return Ok(()) };
        let mut entries = saved.snapshot.range(from.as_str()..)?;
        for entry in entries.by_ref().take(KEYS_LEARNT_AT_ONCE) {
            known.add(entry?.0.value());
        }
        known.learnt_to = entries.next().transpose()?.map(|(key, _)| key.value().to_owned());
        Ok(())
    }

    pub fn scan(&self, space: &str, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries> {
        let prefix = full_key(space, prefix);
        let after = after.map(|after| full_key(space, after));
        let from =
            after.as_deref().filter(|&after| after >= prefix.as_str()).map_or(Included(prefix.as_str()), Excluded);
        let layers = self.for_reading()?;
        let snapshot = &self.saved(&layers)?.snapshot;
        self.guarded(|| {
            let mut recent = layers.recent.range::<str, _>((from, Unbounded)).peekable();
            let mut saved = snapshot.range((from, Unbounded))?;
            let mut older = saved.next().transpose()?;
            let mut page = Entries::new();
            let mut bytes = 0;
            while page.len() < limit && bytes < PAGE_BYTES {
                let newer =
                    recent.next_if(|(key, _)| older.as_ref().is_none_or(|(older, _)| key.as_str() <= older.value()));
                let (key, value) = match (newer, &older) {
                    (Some((key, value)), _) => (key.clone(), value.clone()),
                    (None, Some((key, value))) => (key.value().to_owned(), Some(value.value().to_vec())),
                    (None, None) => break,
                };
                if !key.starts_with(&prefix) {
                    break;
                } else if older.as_ref().is_some_and(|(older, _)| older.value() == key) {
                    older = saved.next().transpose()?;
                }
                if let Some(value) = value {
                    bytes += key.len() + value.len();
                    page.push((key[space.len() + 1..].to_owned(), value));
                }
            }
            Ok(page)
        })
    }

    /// Every space that has a key, as of the last checkpoint.
    pub fn spaces(&self) -> Result<Vec<String>> {
        let layers = self.for_reading()?;
        let snapshot = &self.saved(&layers)?.snapshot;
        self.guarded(|| {
            let mut spaces = Vec::new();
            let mut from = String::new();
            while let Some((key, _)) = snapshot.range(from.as_str()..)?.next().transpose()? {
                let space = key.value().split('\0').next().unwrap_or_default();
                from = format!("{space}\u{1}");
                spaces.push(space.to_owned());
            }
            Ok(spaces)
        })
    }

    /// No checkpoint may be under way.
    pub fn freeze(&self) -> Result<Frozen> {
        let layers = self.for_reading()?;
        let database = &self.saved(&layers)?.database;
        let saved = self.guarded(|| Ok(database.begin_read()?.open_table(VALUES)?))?;
        Ok(Frozen { saved, recent: layers.recent.clone(), opening: self.openings.load(SeqCst) })
    }

    /// Gives `write` pages of encoded changes which, applied in order to an empty table, make it as it was frozen.
    pub fn dump(&self, frozen: Frozen, mut write: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut entries = self.guarded(|| Ok(frozen.saved.iter()?))?;
        let mut page = Vec::new();
        loop {
            page.clear();
            self.guarded(|| {
                while page.len() < PAGE_BYTES
                    && let Some((key, value)) = entries.next().transpose()?
                {
                    Change::Put { key: key.value(), value: value.value() }.encode(&mut page);
                }
                Ok(())
            })?;
            if self.openings.load(SeqCst) != frozen.opening {
                return Err(StoreError::Io {
                    path: self.path.clone(),
                    cause: "a write failed during the backup".into(),
                });
            } else if page.is_empty() {
                break;
            }
            write(&page)?;
        }
        for (key, value) in &frozen.recent {
            Change::of(key, value).encode(&mut page);
        }
        write(&page)
    }

    pub fn apply(&self, changes: impl IntoIterator<Item = (String, Option<Vec<u8>>)>) {
        let size = |value: &Option<Vec<u8>>| value.as_ref().map_or(0, Vec::len);
        let mut layers = self.layers.write();
        let mut known = self.known.write();
        for (key, value) in changes {
            known.add(&key);
            let entry = ENTRY_OVERHEAD + key.len();
            layers.recent_bytes += entry + size(&value);
            if let Some(replaced) = layers.recent.insert(key, value) {
                layers.recent_bytes -= entry + size(&replaced);
            }
        }
    }

    /// About how much memory the changes since the checkpoint take.
    pub fn recent_bytes(&self) -> usize {
        self.layers.read().recent_bytes
    }

    pub fn file_bytes(&self) -> u64 {
        self.disk.size(&self.path).ok().flatten().unwrap_or(0)
    }

    /// Moves the recent changes into the file. Nothing may be applied meanwhile.
    pub fn checkpoint(&self) -> Result<()> {
        let layers = self.layers.read();
        let database = &self.saved(&layers)?.database;
        let snapshot = self.guarded(|| {
            save(database, &layers.recent)?;
            Ok(database.begin_read()?.open_table(VALUES)?)
        });
        drop(layers);
        let mut layers = self.layers.write();
        let saved = layers.saved.take();
        let snapshot = snapshot?;
        let saved = saved.map(|Saved { database, .. }| Saved { snapshot, database });
        let written = std::mem::replace(&mut *layers, Layers { saved, ..Layers::default() });
        drop(layers);
        drop(written);
        Ok(())
    }

    pub fn close(&self) {
        *self.layers.write() = Layers { is_closed: true, ..Layers::default() };
    }
}

fn save(database: &Database, changes: &Changes) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // Without this, opening after a crash reads the whole file.
    transaction.set_quick_repair(true);
    let mut table = transaction.open_table(VALUES)?;
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(key.as_str(), value.as_slice())?,
            None => table.remove(key.as_str())?,
        };
    }
    drop(table);
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use super::super::disk::RealDisk;
    use super::*;

    #[test]
    fn no_key_is_ruled_out_before_while_or_after_the_file_is_learnt() {
        let folder = tempfile::tempdir().unwrap();
        let open = || Table::open(Arc::new(RealDisk), &folder.path().join("table"), false).unwrap();
        let save = |table: &Table, keys: &[String]| {
            table.apply(keys.iter().map(|key| (key.clone(), Some(vec![1]))));
            table.checkpoint().unwrap();
        };
        let mut keys: Vec<_> = (0..KEYS_LEARNT_AT_ONCE * 5).map(|number| format!("old-{number}")).collect();
        save(&open(), &keys);

        let table = open();
        for round in 0..8 {
            assert_eq!(table.get("absent").unwrap(), None);
            let added = [format!("before-{round}"), format!("past-{round}")];
            save(&table, &added);
            keys.extend(added);
            assert!(keys.iter().all(|key| table.get(key).unwrap().is_some()), "round {round}");
        }
        assert_eq!(table.known.read().learnt_to, None);
    }
}
