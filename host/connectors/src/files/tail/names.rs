//! The names that rotation gives a file: `app.log.1`, `app.log.2.gz`, `app.log-20261220`, `app-2026-12-20.log`.

/// With fewer digits, `web-12.log` is more likely a file of its own.
const DATE_DIGITS: usize = 8;

/// With `renamecopy`, logrotate gives a file this ending while it copies it.
const ASIDE_SUFFIX: &str = ".tmp";

/// Whether `path` is that of `parent`, or where that is while it is being rotated.
pub(super) fn stands_for(path: &str, parent: Option<&String>) -> bool {
    parent.is_some_and(|parent| path == parent || path.strip_suffix(ASIDE_SUFFIX) == Some(parent))
}

fn is_number_or_date(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_ascii_digit())
        && text.chars().all(|letter| letter.is_ascii_digit() || "-_.:T".contains(letter))
}

/// `text` without the date that it ends in.
fn without_date(text: &str) -> Option<&str> {
    let stem = text.trim_end_matches(|letter: char| letter.is_ascii_digit() || "-_.:T".contains(letter));
    let ending = &text[stem.len()..];
    // A digit of the name's own, as in `web1-20261220`, stays.
    let is_year = |start: usize| ["19", "20", "17", "18"].iter().any(|century| ending[start..].starts_with(century));
    let follows_mark = |start: usize| start == 0 || !ending.as_bytes()[start - 1].is_ascii_digit();
    let is_long = |start: usize| ending[start..].bytes().filter(u8::is_ascii_digit).count() >= DATE_DIGITS;
    let start = (0..ending.len()).find(|&start| follows_mark(start) && is_year(start) && is_long(start))?;
    Some(text[..stem.len() + start].trim_end_matches(['-', '_', '.']))
}

/// `text` without the number or the date that it ends in.
fn without_count(text: &str) -> Option<&str> {
    let without_number =
        || text.rsplit_once('.').filter(|(_, number)| number.parse::<u32>().is_ok()).map(|(stem, _)| stem);
    without_date(text).or_else(without_number).filter(|stem| !stem.is_empty())
}

/// The name that a file had before it was rotated, if this name looks like a rotation's.
pub(super) fn parent_name(name: &str) -> Option<String> {
    let name = name.strip_suffix(".gz").unwrap_or(name);
    if let Some(stem) = without_count(name) {
        return Some(stem.into());
    }
    let (stem, extension) = name.rsplit_once('.')?;
    Some(format!("{}.{extension}", without_count(stem)?))
}

/// A name that a file shares with all that rotation can make of it, and perhaps with others.
pub(super) fn family_name(name: &str) -> String {
    let plain = name.strip_suffix(".gz").or(name.strip_suffix(ASIDE_SUFFIX)).unwrap_or(name);
    std::iter::successors(Some(plain.to_owned()), |name| parent_name(name)).last().unwrap_or_default()
}

pub(super) fn is_rotation_of(parent: &str, name: &str) -> bool {
    let count = name.strip_prefix(parent).and_then(|ending| ending.trim_end_matches(".gz").strip_prefix(['.', '-']));
    let has_stem = || name.starts_with(parent.split('.').next().unwrap_or(parent));
    count.is_some_and(is_number_or_date) || (has_stem() && parent_name(name).is_some_and(|found| found == parent))
}

/// A path's folder, with its slash, and its name.
pub(super) fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |slash| slash + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_and_dates_name_a_rotation() {
        let rotations = [
            "app.log.1",
            "app.log.12.gz",
            "app.log-20261220",
            "app.log.2026-12-20T08.gz",
            "app.1.log",
            "app.3.log.gz",
            "app-20261220.log",
            "app.log_2026_12_20",
            "app.log-1797811200",
            "app.log.20261220-120000",
        ];
        for name in rotations {
            assert!(is_rotation_of("app.log", name), "{name}");
            assert_eq!(family_name(name), "app.log", "{name}");
        }
        for name in ["app.log", "app.log.gz", "app.log.bak", "app.log.1.tmp", "app.log2", "other.log.1", "app-12.log"] {
            assert!(!is_rotation_of("app.log", name), "{name}");
        }
        assert_eq!(parent_name("web1-20261220.log").as_deref(), Some("web1.log"));
        assert_eq!(parent_name("10.0.0.1.log.2").as_deref(), Some("10.0.0.1.log"));
    }
}
