//! A disk that reads the real one and keeps its own writes in memory, so that
//! `doctor` can run a true recovery and still leave the folder untouched.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{Disk, File, RealDisk, missing_as_none};

#[derive(Default)]
struct Content {
    /// The real file, and how much of it still counts.
    base: Option<(PathBuf, u64)>,
    size: u64,
    writes: Vec<(u64, Vec<u8>)>,
}

#[derive(Clone, Default)]
struct Shadow(Arc<Mutex<Content>>);

/// `None` marks a file as removed.
#[derive(Default)]
pub(super) struct Overlay(Mutex<HashMap<PathBuf, Option<Shadow>>>);

impl File for Shadow {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.lock().size)
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let content = self.0.lock();
        let end = offset + into.len() as u64;
        if end > content.size {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        into.fill(0);
        if let Some((path, kept)) = &content.base {
            let length = end.min(*kept).saturating_sub(offset) as usize;
            RealDisk.open(path)?.read_at(offset, &mut into[..length])?;
        }
        for (at, bytes) in &content.writes {
            let from = offset.max(*at);
            let to = end.min(at + bytes.len() as u64);
            if from < to {
                into[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&bytes[(from - at) as usize..(to - at) as usize]);
            }
        }
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut content = self.0.lock();
        content.size = content.size.max(offset + bytes.len() as u64);
        content.writes.push((offset, bytes.into()));
        Ok(())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let mut content = self.0.lock();
        content.size = size;
        if let Some((_, kept)) = &mut content.base {
            *kept = size.min(*kept);
        }
        for (at, bytes) in &mut content.writes {
            bytes.truncate(size.saturating_sub(*at) as usize);
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

impl Overlay {
    fn find(&self, path: &Path) -> io::Result<Shadow> {
        let mut files = self.0.lock();
        if !files.contains_key(path) {
            let size = RealDisk.open(path)?.size()?;
            let content = Content { base: Some((path.into(), size)), size, writes: Vec::new() };
            files.insert(path.into(), Some(Shadow(Arc::new(Mutex::new(content)))));
        }
        files[path].clone().ok_or(ErrorKind::NotFound.into())
    }
}

impl Disk for Overlay {
    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.find(path)?))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let file = missing_as_none(self.find(path))?.unwrap_or_default();
        self.0.lock().insert(path.into(), Some(file.clone()));
        Ok(Box::new(file))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let mut names = BTreeSet::from_iter(RealDisk.list(folder)?);
        for (path, file) in self.0.lock().iter().filter(|(path, _)| path.parent() == Some(folder)) {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if file.is_some() {
                names.insert(name)
            } else {
                names.remove(&name)
            };
        }
        Ok(names.into_iter().collect())
    }

    fn modified(&self, path: &Path) -> io::Result<u64> {
        Ok(missing_as_none(RealDisk.modified(path))?.unwrap_or(0))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.0.lock().insert(path.into(), None);
        Ok(())
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        self.list(folder)?.iter().try_for_each(|name| self.remove_folder(&folder.join(name)))?;
        self.remove(folder)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let file = self.find(from)?;
        self.0.lock().extend([(from.into(), None), (to.into(), Some(file))]);
        Ok(())
    }

    fn sync_folder(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}
