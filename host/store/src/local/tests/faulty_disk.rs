//! A disk in memory that fails on a chosen operation and forgets what was not synced.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use crate::local::disk::{Disk, File};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// This operation and all later ones fail.
    PowerCut,
    /// So many operations fail: a write after half its bytes, an fsync after
    /// marking its bytes clean without writing them, as Linux does.
    Errors(u64),
}

#[derive(Clone)]
enum Edit {
    Write(usize, Vec<u8>),
    Resize(usize),
}

impl Edit {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Write(at, new) => {
                grow(bytes, at + new.len());
                bytes[*at..at + new.len()].copy_from_slice(new);
            }
            Self::Resize(size) => {
                grow(bytes, *size);
                bytes.truncate(*size);
            }
        }
    }
}

fn grow(bytes: &mut Vec<u8>, size: usize) {
    bytes.extend_from_slice(&vec![0; size.saturating_sub(bytes.len())]);
}

#[derive(Clone, Default)]
struct Inode {
    seen: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Edit>,
}

#[derive(Default)]
struct Machine {
    inodes: Vec<Inode>,
    names: BTreeMap<PathBuf, usize>,
    durable_names: BTreeMap<PathBuf, usize>,
    durable_folders: BTreeSet<PathBuf>,
    operations: u64,
    fault: Option<(u64, Fault)>,
    slow_sync: Option<SlowSync>,
}

/// The next sync of one file lasts until that file has been written to again. Then it fails, and loses those bytes too.
struct SlowSync {
    inode: usize,
    has_begun: bool,
}

impl Machine {
    fn step(&mut self) -> io::Result<()> {
        self.operations += 1;
        match self.fault {
            Some((at, Fault::PowerCut)) if self.operations >= at => Err(io::Error::other("no power")),
            Some((at, Fault::Errors(count))) if (at..at + count).contains(&self.operations) => {
                Err(ErrorKind::StorageFull.into())
            }
            _ => Ok(()),
        }
    }

    fn edit(&mut self, inode: usize, edit: Edit) {
        edit.apply(&mut self.inodes[inode].seen);
        self.inodes[inode].unsynced.push(edit);
    }
}

#[derive(Clone, Default)]
pub struct FaultyDisk(Arc<Mutex<Machine>>);

impl FaultyDisk {
    pub fn fail_at(&self, operation: u64, fault: Fault) {
        self.0.lock().fault = Some((operation, fault));
    }

    pub fn fail_slowly_to_sync(&self, path: &str) {
        let mut machine = self.0.lock();
        machine.slow_sync = Some(SlowSync { inode: machine.names[Path::new(path)], has_begun: false });
    }

    pub fn is_syncing_slowly(&self) -> bool {
        self.0.lock().slow_sync.as_ref().is_some_and(|slow| slow.has_begun)
    }

    pub fn operations(&self) -> u64 {
        self.0.lock().operations
    }

    /// The disk after a power cut. Each unsynced name and write is kept, torn or lost by chance.
    pub fn reboot(&self, chance: &mut Rng) -> Self {
        let old = self.0.lock();
        let kept_share = [0.0, 0.5, 1.0][chance.usize(..3)];
        let mut new = Machine::default();
        for path in old.names.keys().chain(old.durable_names.keys()).collect::<BTreeSet<_>>() {
            let is_reachable = path
                .ancestors()
                .skip(1)
                .all(|folder| folder.components().count() <= 2 || old.durable_folders.contains(folder));
            let inode = if chance.f64() < kept_share {
                old.names.get(path)
            } else {
                old.durable_names.get(path).filter(|_| is_reachable)
            };
            let Some(&inode) = inode else { continue };
            let Inode { mut durable, unsynced, .. } = old.inodes[inode].clone();
            for edit in unsynced.into_iter().filter(|_| chance.f64() < kept_share).collect::<Vec<_>>() {
                match edit {
                    Edit::Write(at, bytes) if chance.u8(..4) == 0 => {
                        Edit::Write(at, bytes[..chance.usize(..=bytes.len())].to_vec())
                    }
                    whole => whole,
                }
                .apply(&mut durable);
            }
            new.names.insert(path.clone(), new.inodes.len());
            new.inodes.push(Inode { seen: durable.clone(), durable, unsynced: Vec::new() });
            new.durable_folders.extend(path.ancestors().map(PathBuf::from));
        }
        new.durable_names = new.names.clone();
        Self(Arc::new(Mutex::new(new)))
    }
}

struct Handle(FaultyDisk, usize);

impl File for Handle {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.0.lock().inodes[self.1].seen.len() as u64)
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let machine = self.0.0.lock();
        let bytes = machine.inodes[self.1].seen.get(offset as usize..offset as usize + into.len());
        into.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut machine = self.0.0.lock();
        let result = machine.step();
        let written = match (&result, machine.fault) {
            (Ok(()), _) => bytes,
            (_, Some((_, Fault::Errors(_)))) => &bytes[..bytes.len() / 2],
            _ => return result,
        };
        machine.edit(self.1, Edit::Write(offset as usize, written.to_vec()));
        if machine.slow_sync.take_if(|slow| slow.has_begun && slow.inode == self.1).is_some() {
            machine.inodes[self.1].unsynced.clear();
        }
        result
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let mut machine = self.0.0.lock();
        machine.step()?;
        machine.edit(self.1, Edit::Resize(size as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut machine = self.0.0.lock();
        if let Some(slow) = machine.slow_sync.as_mut().filter(|slow| slow.inode == self.1) {
            slow.has_begun = true;
            drop(machine);
            while self.0.is_syncing_slowly() {
                std::thread::yield_now();
            }
            return Err(io::Error::other("the device failed"));
        }
        let result = machine.step();
        let fault = machine.fault;
        let Inode { durable, unsynced, .. } = &mut machine.inodes[self.1];
        match (&result, fault) {
            (Ok(()), _) => unsynced.drain(..).for_each(|edit| edit.apply(durable)),
            // Such a failure may lose the bytes, or report an error after writing them.
            (_, Some((at, Fault::Errors(_)))) if at % 2 == 0 => unsynced.retain(|edit| matches!(edit, Edit::Resize(_))),
            _ => {}
        }
        result
    }
}

impl Disk for FaultyDisk {
    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let inode = *self.0.lock().names.get(path).ok_or(ErrorKind::NotFound)?;
        Ok(Box::new(Handle(self.clone(), inode)))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let mut machine = self.0.lock();
        if !machine.names.contains_key(path) {
            machine.step()?;
            let inode = machine.inodes.len();
            machine.inodes.push(Inode::default());
            machine.names.insert(path.into(), inode);
        }
        Ok(Box::new(Handle(self.clone(), machine.names[path])))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let machine = self.0.lock();
        let names = machine.names.keys().filter_map(|path| path.strip_prefix(folder).ok()?.iter().next()?.to_str());
        Ok(names.collect::<BTreeSet<_>>().into_iter().map(String::from).collect())
    }

    fn modified(&self, _: &Path) -> io::Result<u64> {
        Ok(0)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut machine = self.0.lock();
        machine.step()?;
        machine.names.remove(path);
        Ok(())
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        let files: Vec<_> = self.0.lock().names.keys().filter(|path| path.starts_with(folder)).cloned().collect();
        files.iter().try_for_each(|file| self.remove(file))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut machine = self.0.lock();
        machine.step()?;
        let inode = machine.names.remove(from).ok_or(ErrorKind::NotFound)?;
        machine.names.insert(to.into(), inode);
        Ok(())
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        let machine = &mut *self.0.lock();
        machine.step()?;
        let is_inside = |path: &Path| path.parent() == Some(folder);
        // A folder that is gone takes with it all that was ever in it.
        let entry_of = |path: &Path| path.ancestors().find(|above| is_inside(above)).map(PathBuf::from);
        let entries: BTreeSet<_> = machine.names.keys().filter_map(|path| entry_of(path)).collect();
        machine
            .durable_names
            .retain(|path, _| !is_inside(path) && entry_of(path).is_none_or(|entry| entries.contains(&entry)));
        for (path, &inode) in &machine.names {
            machine.durable_names.extend(is_inside(path).then(|| (path.clone(), inode)));
            machine
                .durable_folders
                .extend(path.ancestors().skip(1).filter(|above| is_inside(above)).map(PathBuf::from));
        }
        Ok(())
    }
}
