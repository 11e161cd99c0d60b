//! The file in which `send` sets aside what it cannot read.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, ensure};

use crate::show;

/// The causes of this many are shown.
const EXPLAINED: usize = 10;

pub struct BadLines {
    path: PathBuf,
    file: File,
    count: AtomicUsize,
}

impl BadLines {
    pub fn create(path: &Path, input: &File) -> Result<Self> {
        let input = input.metadata()?;
        let is_input = path.metadata().is_ok_and(|found| (found.dev(), found.ino()) == (input.dev(), input.ino()));
        ensure!(!is_input || !input.is_file(), "--bad-lines names the file that is being sent");
        let file = File::options()
            .create(true)
            .append(true)
            .open(path)
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.into(), file, count: AtomicUsize::new(0) })
    }

    /// A table's `header` comes first, so that the file can be sent once it is mended.
    pub fn add(&self, header: &str, text: &str, cause: &anyhow::Error) -> Result<()> {
        let earlier = self.count.fetch_add(1, Relaxed);
        if earlier < EXPLAINED {
            show::note(format_args!("set aside: {cause}"));
        }
        let lines = [if earlier == 0 { header } else { "" }, text.strip_suffix('\n').unwrap_or(text), "\n"].concat();
        (&self.file).write_all(lines.as_bytes()).with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub fn sum_up(&self) {
        let count = self.count.load(Relaxed);
        if count > 0 {
            show::note(format_args!(
                "warning: set {} aside in {}",
                show::count(count, "bad line"),
                self.path.display()
            ));
        }
    }
}
