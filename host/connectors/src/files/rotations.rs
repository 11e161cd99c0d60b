//! What rotation has made of a followed file: `app.log.1`, `app.log.2.gz`, `app.log-20261220`.

use std::fs::{self, DirEntry};
use std::path::Path;

use rustix::fs::OFlags;

use super::confinement::FileAccess;
use super::tailed_file::{Identity, Mark, TailedFile};

/// The files beside `path` that `wanted` picks by their entry and by whether they are named as its rotations.
fn beside(access: &FileAccess, path: &Path, wanted: impl Fn(&DirEntry, bool) -> bool) -> Vec<TailedFile> {
    let Ok(real) = access.confine(path) else { return Vec::new() };
    let stem = real.file_name().unwrap_or_default().to_string_lossy();
    let entries = real.parent().and_then(|folder| fs::read_dir(folder).ok()).into_iter().flatten().flatten();
    entries
        .filter(|entry| wanted(entry, is_rotation_of(&stem, &entry.file_name().to_string_lossy())))
        .filter_map(|entry| TailedFile::new(access.open(&entry.path(), OFlags::RDONLY).ok()?).ok())
        .collect()
}

fn is_rotation_of(stem: &str, name: &str) -> bool {
    let number = name.strip_prefix(stem).and_then(|ending| ending.trim_end_matches(".gz").strip_prefix(['.', '-']));
    number.is_some_and(|number| {
        number.starts_with(|letter: char| letter.is_ascii_digit())
            && number.chars().all(|letter| letter.is_ascii_digit() || "-_.T".contains(letter))
    })
}

/// The file that holds what was read up to `mark`, with the mark as it is there: the same file under any name, or a
/// copy or a packed form of it.
pub(super) fn holding(access: &FileAccess, path: &Path, mark: &Mark) -> Option<(TailedFile, Mark)> {
    if mark.offset == 0 {
        return None;
    }
    let is_same = |entry: &DirEntry| entry.metadata().is_ok_and(|metadata| Identity::of(&metadata) == mark.identity);
    if let Some(file) = beside(access, path, |entry, _| is_same(entry)).pop()
        && file.holds(mark).unwrap_or(false)
    {
        return Some((file, mark.clone()));
    }
    let mut rotations = beside(access, path, |_, is_rotation| is_rotation);
    // The newest first, since packed ones are costly to look into.
    rotations.sort_by_key(|file| std::cmp::Reverse(file.last_written()));
    rotations.into_iter().find_map(|mut file| {
        file.has_content_of(mark).ok()?.then_some(())?;
        let mark = file.mark(mark.offset, mark.is_skipping).ok()?;
        Some((file, mark))
    })
}

/// The oldest rotation that was written after `finished`. There is one if the file was rotated more than once unseen.
pub(super) fn after(access: &FileAccess, path: &Path, finished: &mut TailedFile) -> Option<TailedFile> {
    let mut later = beside(access, path, |_, is_rotation| is_rotation);
    later.retain(|file| file.last_written() > finished.last_written() && !file.is_older_than(finished));
    later.sort_by_key(TailedFile::last_written);
    later.into_iter().find_map(|mut file| (!file.begins_like(finished).ok()?).then_some(file))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_numbers_and_dates_name_a_rotation() {
        for name in ["app.log.1", "app.log.12.gz", "app.log-20261220", "app.log.2026-12-20T08.gz"] {
            assert!(super::is_rotation_of("app.log", name), "{name}");
        }
        for name in ["app.log", "app.log.gz", "app.log.bak", "app.log.1.tmp", "app.log2", "other.log.1"] {
            assert!(!super::is_rotation_of("app.log", name), "{name}");
        }
    }
}
