//! Keeping `Tail` and `Log` inside the allowed folders.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Component, Path, PathBuf};

use nodeyard_graph::GraphSettings;
use nodeyard_graph::node::{Access, NodeSpec, granted_folders};
use nodeyard_sandbox::folders::open_resolved;
use rustix::fs::{Mode, OFlags};

/// `path` with the links in its existing part followed.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    match (path.canonicalize(), path.parent(), path.components().next_back()) {
        (Err(error), Some(parent), Some(Component::Normal(name)))
            if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() =>
        {
            Ok(resolve(parent)?.join(name))
        }
        (found, ..) => found,
    }
}

fn naming(file: &Path, error: impl Into<io::Error>) -> io::Error {
    let error = error.into();
    io::Error::new(error.kind(), format!("{}: {error}", file.display()))
}

fn outside(file: &Path, folders: &str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, format!("{} is outside {folders}", file.display()))
}

/// The files that one node may touch.
#[derive(Clone)]
pub struct FileAccess {
    /// Relative paths are in this folder.
    base: PathBuf,
    allowed: Vec<PathBuf>,
    /// A file must be in one of these too, if the node is held to a plugin's grants.
    granted: Option<Vec<PathBuf>>,
}

impl FileAccess {
    /// What the server allows to anyone.
    pub fn new(settings: &GraphSettings) -> Self {
        let allowed = settings.allowed_paths.iter().chain([&settings.files]).cloned().collect();
        Self { base: settings.files.clone(), allowed, granted: None }
    }

    pub(crate) fn of_node(spec: &NodeSpec, access: Access) -> Self {
        Self { granted: spec.held_to.map(|grants| granted_folders(grants, access)), ..Self::new(spec.graph.settings()) }
    }

    /// Where `file` really is, if it may be touched. It need not exist.
    pub fn confine(&self, file: &Path) -> io::Result<PathBuf> {
        // One allowed folder may lie in another that a guest can write, and so be a link of its making.
        let mut allowed = self.allowed.iter().filter_map(|folder| nodeyard_sandbox::folders::resolve(folder).ok());
        let real = match resolve(&self.base.join(file)) {
            Ok(real) if allowed.any(|folder| real.starts_with(folder)) => real,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(naming(file, error)),
            _ => {
                return Err(outside(
                    file,
                    "the allowed folders: the data folder's files/, and those named by --allow-path",
                ));
            }
        };
        match &self.granted {
            Some(granted) if !granted.iter().any(|folder| real.starts_with(folder)) => {
                Err(outside(file, "the folders that are granted to this topology's plugin"))
            }
            _ => Ok(real),
        }
    }

    /// This is not confined, and only says whether a file is worth opening.
    pub(super) fn metadata(&self, file: &str) -> io::Result<Metadata> {
        self.base.join(file).metadata()
    }

    pub(super) fn is_link(&self, file: &str) -> bool {
        self.base.join(file).is_symlink()
    }

    /// Checks again, since links can change after a topology was saved, and holds on to the file's folder.
    pub(super) fn locate(&self, file: &Path) -> io::Result<Located> {
        let real = self.confine(file)?;
        let folder = open_resolved(real.parent().unwrap_or(&real)).map_err(|error| naming(file, error))?;
        Ok(Located { folder, real })
    }

    pub(crate) fn open(&self, file: &Path, flags: OFlags) -> io::Result<File> {
        let located = self.locate(file)?;
        // Without NONBLOCK, opening a FIFO would hang the worker.
        let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let opened = rustix::fs::openat(&located.folder, located.name(), flags, Mode::from_raw_mode(0o666));
        let opened = File::from(opened.map_err(|error| naming(file, error))?);
        if opened.metadata()?.is_file() {
            Ok(opened)
        } else {
            Err(io::Error::other(format!("{} is not a plain file", file.display())))
        }
    }
}

/// A file's place. What is done through `folder` cannot be led elsewhere by a link that is made meanwhile.
pub(super) struct Located {
    pub folder: OwnedFd,
    pub real: PathBuf,
}

impl Located {
    pub fn name(&self) -> &OsStr {
        self.real.file_name().unwrap_or(OsStr::new("."))
    }
}
