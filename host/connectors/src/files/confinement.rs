//! Keeping `Tail` and `Log` inside the allowed folders.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Component, Path, PathBuf};

use nodeyard_graph::GraphSettings;
use rustix::fs::OFlags;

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

/// Where `file` really is, if that is inside an allowed folder. It need not exist.
pub fn confine(settings: &GraphSettings, file: &Path) -> io::Result<PathBuf> {
    let real = resolve(&settings.files.join(file));
    let mut folders = settings.allowed_paths.iter().chain([&settings.files]).filter_map(|folder| resolve(folder).ok());
    match real {
        Ok(real) if folders.any(|folder| real.starts_with(folder)) => Ok(real),
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(io::Error::new(error.kind(), format!("{}: {error}", file.display())))
        }
        _ => Err(io::Error::new(
            io::ErrorKind::PermissionDenied,
            format!(
                "{} is outside the allowed folders: the data folder's files/, and those named by --allow-path",
                file.display()
            ),
        )),
    }
}

/// Checks again at every open, since links can change after a topology was saved.
pub(super) fn open(settings: &GraphSettings, file: &Path, options: &mut OpenOptions) -> io::Result<File> {
    // Without NONBLOCK, opening a FIFO would hang the worker.
    let opened =
        options.custom_flags((OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32).open(confine(settings, file)?);
    let opened = opened.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", file.display())))?;
    if opened.metadata()?.is_file() {
        Ok(opened)
    } else {
        Err(io::Error::other(format!("{} is not a plain file", file.display())))
    }
}
