//! Finding and opening granted folders, although guests can make and move links in those that they may write.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Component, Path, PathBuf};

use parking_lot::Mutex;
use rustix::fs::{Mode, OFlags};

use crate::Folder;

const MAX_LINKS: usize = 40;

/// Every folder that a guest of this process has been allowed to write. None is forgotten, since its links stay.
static WRITABLE: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// From now on, links in this folder are not trusted to lead out of it.
pub fn note_writable(folder: &Path) {
    if let Ok(real) = resolve(folder) {
        WRITABLE.lock().insert(real);
    }
}

pub(crate) fn note_grants(folders: &[Folder]) {
    let mut writable: Vec<&Path> = folders.iter().filter(|folder| folder.write).map(|folder| &*folder.path).collect();
    // An outer folder must be known before the way to an inner one is followed.
    writable.sort_by_key(|path| path.components().count());
    for path in writable {
        note_writable(path);
    }
}

/// The innermost writable folder that has this path, or is it.
fn writable_around(real: &Path) -> Option<PathBuf> {
    let writable = WRITABLE.lock();
    real.ancestors().find(|folder| writable.contains(*folder)).map(PathBuf::from)
}

/// Where a path really is. It need not exist. A link that a guest could have made must not lead out of that guest's folder.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut real = PathBuf::new();
    let mut ahead = std::path::absolute(path)?;
    let mut fences = Vec::new();
    let mut links = 0;
    while let Some(next) = ahead.components().next() {
        let mut rest: PathBuf = ahead.components().skip(1).collect();
        match next {
            Component::CurDir => {}
            Component::ParentDir => _ = real.pop(),
            Component::Normal(name) if let Ok(target) = real.join(name).read_link() => {
                links += 1;
                if links > MAX_LINKS {
                    return Err(rustix::io::Errno::LOOP.into());
                }
                fences.extend(writable_around(&real));
                rest = target.join(rest);
            }
            _ => real.push(next),
        }
        ahead = rest;
    }
    match fences.iter().find(|fence| !real.starts_with(fence)) {
        Some(fence) => Err(io::Error::new(
            io::ErrorKind::PermissionDenied,
            format!("a link on the way leads out of {}, where a guest may have made it", fence.display()),
        )),
        None => Ok(real),
    }
}

/// Opens a folder whose path has no link, and fails if one has been put into it meanwhile.
pub fn open_resolved(real: &Path) -> io::Result<OwnedFd> {
    // With this, the right to pass through a folder is enough.
    #[cfg(target_os = "linux")]
    const ACCESS: OFlags = OFlags::PATH;
    #[cfg(not(target_os = "linux"))]
    const ACCESS: OFlags = OFlags::RDONLY;
    let flags = ACCESS | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let mut folder = rustix::fs::open("/", flags, Mode::empty())?;
    for name in real.iter().skip(1) {
        folder = rustix::fs::openat(&folder, name, flags, Mode::empty())?;
    }
    Ok(folder)
}

/// Gives `open` a path to a granted folder that no guest can redirect.
pub(crate) fn with_safe_path<T>(granted: &Path, open: impl FnOnce(&Path) -> T) -> io::Result<T> {
    let real = resolve(granted)?;
    if real.parent().and_then(writable_around).is_none() {
        return Ok(open(&real));
    }
    let folder = open_resolved(&real)?;
    Ok(open(Path::new(&format!("/dev/fd/{}", folder.as_raw_fd()))))
}
