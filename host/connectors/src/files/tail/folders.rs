//! What is in the folders that `Tail` looks at. One is listed again only when it has changed.

use std::collections::HashMap;
use std::fs;
use std::io;
use std::os::unix::fs::DirEntryExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::files::FileAccess;

/// A folder's time of change is coarse, so a listing that was made sooner after it may already be old.
const SETTLES_AFTER: Duration = Duration::from_secs(2);

pub(super) struct Entry {
    pub name: String,
    pub inode: u64,
    pub is_folder: bool,
    pub is_link: bool,
}

struct Listing {
    entries: Arc<[Entry]>,
    /// The folder's time of change, if the listing is sure to be of that.
    as_of: Option<SystemTime>,
}

/// A folder is named as the user wrote it, with its slash. The data folder's `files/` is the empty text.
pub(super) struct Folders {
    pub access: FileAccess,
    current: HashMap<String, Listing>,
    before: HashMap<String, Listing>,
    /// What kept something from being listed, in this look.
    pub trouble: Option<String>,
}

impl Folders {
    pub fn new(access: FileAccess) -> Self {
        Self { access, current: HashMap::new(), before: HashMap::new(), trouble: None }
    }

    pub fn begin_look(&mut self) {
        self.before = std::mem::take(&mut self.current);
        self.trouble = None;
    }

    pub fn entries(&mut self, folder: &str) -> Arc<[Entry]> {
        if let Some(listing) = self.current.get(folder) {
            return listing.entries.clone();
        }
        let listing = self.list(folder).unwrap_or_else(|error| {
            if ![io::ErrorKind::NotFound, io::ErrorKind::NotADirectory].contains(&error.kind()) {
                self.trouble = Some(format!("cannot list {folder}: {error}"));
            }
            Listing { entries: Arc::default(), as_of: None }
        });
        self.current.entry(folder.into()).or_insert(listing).entries.clone()
    }

    fn list(&mut self, folder: &str) -> io::Result<Listing> {
        let changed = self.access.metadata(folder)?.modified()?;
        if let Some(listing) = self.before.remove(folder).filter(|listing| listing.as_of == Some(changed)) {
            return Ok(listing);
        }
        let mut as_of = changed.elapsed().is_ok_and(|age| age >= SETTLES_AFTER).then_some(changed);
        let mut entries = Vec::new();
        for entry in fs::read_dir(self.access.confine(Path::new(folder))?)? {
            let entry = entry?;
            let Ok(kind) = entry.file_type() else { continue };
            match entry.file_name().into_string() {
                Ok(name) => entries.push(Entry {
                    name,
                    inode: entry.ino(),
                    is_folder: kind.is_dir(),
                    is_link: kind.is_symlink(),
                }),
                Err(name) => {
                    self.trouble =
                        Some(format!("{folder}{} is passed over, since its name is not UTF-8", name.display()));
                    as_of = None;
                }
            }
        }
        Ok(Listing { entries: entries.into(), as_of })
    }
}
