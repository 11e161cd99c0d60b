//! Noticing changes in the plugins folder.
//!
//! The folder is looked at four times a second. That sees what notifications
//! miss: a link that points somewhere new, a folder that was swapped, a network
//! mount. A file is read once it has stopped changing, and only its content counts.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, mem};

pub(super) const LOOK_EVERY: Duration = Duration::from_millis(250);
const EXTENSIONS: [&str; 2] = ["wasm", "toml"];
pub const MAX_CONFIG_BYTES: u64 = 1 << 20;

/// Inode, size, and both times of the `.wasm` and the `.toml`. No tool can keep a changed file's ctime.
type Stamp = [Option<[i64; 6]>; 2];

/// This is `None` if there is no such file. An error says why it cannot be read.
pub(super) type FileContent = Result<Option<Vec<u8>>, String>;

/// A plugin's two files.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Files {
    pub wasm: FileContent,
    pub toml: FileContent,
}

pub(super) struct Folder {
    path: PathBuf,
    max_size: u64,
    last_look: BTreeMap<String, Stamp>,
    /// The files as they were when they were read. With `None` they were read in a hurry, and are read again.
    read: BTreeMap<String, Option<Stamp>>,
}

impl Folder {
    pub fn new(path: &Path, max_size: u64) -> Self {
        Self { path: path.into(), max_size, last_look: BTreeMap::new(), read: BTreeMap::new() }
    }

    fn file(&self, name: &str, extension: &str) -> PathBuf {
        self.path.join(format!("{name}.{extension}"))
    }

    fn stamps(&self) -> io::Result<BTreeMap<String, Stamp>> {
        let mut stamps = BTreeMap::<String, Stamp>::new();
        let entries = match fs::read_dir(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(stamps),
            entries => entries?,
        };
        for entry in entries {
            let path = entry?.path();
            let index = EXTENSIONS.iter().position(|&extension| path.extension().is_some_and(|own| own == extension));
            let name = path.file_stem().unwrap_or_default().to_string_lossy();
            if let (Some(index), Ok(file), false) = (index, fs::metadata(&path), name.starts_with('.')) {
                let stamp = [
                    file.ino() as i64,
                    file.len() as i64,
                    file.mtime(),
                    file.mtime_nsec(),
                    file.ctime(),
                    file.ctime_nsec(),
                ];
                stamps.entry(name.into()).or_default()[index] = Some(stamp);
            }
        }
        Ok(stamps)
    }

    /// The plugins whose files may have changed. Unless `at_once`, only those that are as they were at the last look.
    pub fn look(&mut self, at_once: bool) -> Vec<(String, Files)> {
        // A folder that cannot be listed just now has not lost its plugins.
        let Ok(now) = self.stamps() else { return Vec::new() };
        let before = mem::replace(&mut self.last_look, now);
        let names: std::collections::BTreeSet<_> = self.last_look.keys().chain(self.read.keys()).cloned().collect();
        let mut changed = Vec::new();
        for name in names {
            let stamp = self.last_look.get(&name).copied();
            let is_settled = before.get(&name).copied() == stamp;
            if (at_once || is_settled) && (stamp.is_none() || self.read.get(&name) != Some(&stamp)) {
                match stamp {
                    Some(_) => self.read.insert(name.clone(), stamp.filter(|_| is_settled)),
                    None => self.read.remove(&name),
                };
                changed.push((name.clone(), self.files(&name)));
            }
        }
        changed
    }

    /// Makes the next look give every plugin.
    pub fn forget_what_was_read(&mut self) {
        for stamp in self.read.values_mut() {
            *stamp = None;
        }
    }

    pub fn files(&self, name: &str) -> Files {
        let read = |extension, limit: u64, setting: &str| {
            let path = self.file(name, extension);
            let mut bytes = Vec::new();
            match fs::metadata(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                Ok(file) if !file.is_file() => Err(format!("{name}.{extension} is not a plain file")),
                Ok(file) if file.len() > limit => {
                    Err(format!("{name}.{extension} is larger than the limit of {limit} bytes{setting}"))
                }
                _ => match fs::File::open(&path).and_then(|file| file.take(limit).read_to_end(&mut bytes)) {
                    Ok(_) => Ok(Some(bytes)),
                    Err(error) => Err(format!("cannot read {name}.{extension}: {error}")),
                },
            }
        };
        Files { wasm: read("wasm", self.max_size, " (max-plugin-size)"), toml: read("toml", MAX_CONFIG_BYTES, "") }
    }

    pub fn names(&self) -> impl Iterator<Item = String> + use<> {
        self.stamps().unwrap_or_default().into_keys()
    }

    /// Replaces or deletes a plugin's files durably. A filter's grant comes first and goes last.
    pub fn put_both(&mut self, name: &str, wasm: Option<&[u8]>, toml: Option<&[u8]>) -> io::Result<()> {
        let before = self.files(name);
        let mut changes = [("toml", toml, before.toml), ("wasm", wasm, before.wasm)];
        changes.rotate_left(toml.is_none().into());
        let mut differing = changes.into_iter().filter(|(_, new, old)| old.as_ref().map(Option::as_deref) != Ok(*new));
        differing.try_for_each(|(extension, content, _)| self.put(name, extension, content))
    }

    fn put(&mut self, name: &str, extension: &str, content: Option<&[u8]>) -> io::Result<()> {
        let path = self.file(name, extension);
        match content {
            Some(content) => {
                fs::create_dir_all(&self.path)?;
                let mut file = tempfile::NamedTempFile::new_in(&self.path)?;
                file.write_all(content)?;
                file.as_file().sync_all()?;
                file.persist(&path)?;
            }
            None if path.symlink_metadata().is_err() => return Ok(()),
            None => fs::remove_file(&path)?,
        }
        self.read.insert(name.into(), None);
        fs::File::open(&self.path)?.sync_all()
    }
}
