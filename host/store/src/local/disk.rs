//! The file operations the store needs. They are a trait so that tests can cut
//! the power, and so that `doctor` can try a recovery without writing.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::error::At;

/// A file system makes the syncs that wait together share one flush of the device.
const SYNCS_AT_ONCE: usize = 32;
const SYNCS_WORTH_A_THREAD: usize = 4;

pub(crate) trait File: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn resize(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;

    fn read_range(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }
}

pub(crate) trait Disk: Send + Sync {
    /// Opens for reading.
    fn open(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// Opens for writing too, creating the file and its folders if they are missing.
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// The names in a folder; none if it is missing.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;
    /// Seconds since 1970.
    fn modified(&self, path: &Path) -> io::Result<u64>;
    /// Succeeds if the file is missing.
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Removes a folder with all that is in it. Succeeds if it is missing.
    fn remove_folder(&self, folder: &Path) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Makes the names in a folder durable.
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;

    /// `None` if the file is missing.
    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        missing_as_none(self.open(path))?.map(|file| file.size()).transpose()
    }

    fn read(&self, path: &Path) -> io::Result<Option<Vec<u8>>> {
        missing_as_none(self.open(path))?.map(|file| file.read_range(0, file.size()?)).transpose()
    }

    /// After a crash the file has its old content or its new, never a part.
    fn replace(&self, path: &Path, content: &[u8]) -> io::Result<()> {
        let temporary = path.with_added_extension("new");
        let written = self.create(&temporary).and_then(|file| {
            file.resize(0)?;
            file.write_at(0, content)?;
            file.sync()?;
            self.rename(&temporary, path)
        });
        if written.is_err() {
            let _ = self.remove(&temporary);
        }
        written?;
        self.sync_folder(path.parent().unwrap_or(path))
    }
}

/// Makes the content of these files durable. One that has been deleted must not come back without it.
pub(crate) fn sync_files(disk: &dyn Disk, files: &[PathBuf]) -> crate::Result<()> {
    side_by_side(files, |path| match missing_as_none(disk.open(path))? {
        Some(file) => file.sync(),
        None => disk.sync_folder(path.parent().unwrap_or(path)),
    })
}

pub(crate) fn sync_folders(disk: &dyn Disk, folders: &[PathBuf]) -> crate::Result<()> {
    side_by_side(folders, |folder| disk.sync_folder(folder))
}

fn side_by_side(paths: &[PathBuf], sync: impl Fn(&Path) -> io::Result<()> + Sync) -> crate::Result<()> {
    let sync_share = |share: &[PathBuf]| share.iter().try_for_each(|path| sync(path).at(path));
    let mut shares = paths.chunks(paths.len().div_ceil(SYNCS_AT_ONCE).max(SYNCS_WORTH_A_THREAD));
    let own_share = shares.next().unwrap_or_default();
    std::thread::scope(|threads| {
        let mut helpers = Vec::new();
        for share in shares {
            match std::thread::Builder::new().spawn_scoped(threads, || sync_share(share)) {
                Ok(helper) => helpers.push(helper),
                Err(_) => sync_share(share)?,
            }
        }
        sync_share(own_share)?;
        helpers
            .into_iter()
            .try_for_each(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

pub(crate) fn missing_as_none<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        other => other.map(Some),
    }
}

pub(crate) struct RealDisk;

impl File for fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(into, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}

impl Disk for RealDisk {
    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(fs::File::open(path)?))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let open = || fs::File::options().read(true).write(true).create(true).truncate(false).open(path);
        let file = match missing_as_none(open())? {
            Some(file) => file,
            None => fs::create_dir_all(path.parent().unwrap_or(path)).and_then(|()| open())?,
        };
        Ok(Box::new(file))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let entries = missing_as_none(fs::read_dir(folder))?.into_iter().flatten();
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn modified(&self, path: &Path) -> io::Result<u64> {
        Ok(fs::metadata(path)?.mtime().max(0) as u64)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        missing_as_none(fs::remove_file(path)).map(drop)
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        missing_as_none(fs::remove_dir_all(folder)).map(drop)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        missing_as_none(fs::File::open(folder))?.map_or(Ok(()), |folder| folder.sync_all())
    }
}
