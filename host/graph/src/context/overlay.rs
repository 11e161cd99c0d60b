//! Reading state through changes that are not committed yet.

use std::ops::Bound::{Excluded, Included, Unbounded};

use nodeyard_store::{Changes, Entries, Result};

/// One page of a scan, with `changes` laid over what `below` gives.
pub(crate) fn scan_over(
    changes: Option<&Changes>,
    prefix: &str,
    after: Option<&str>,
    limit: usize,
    below: impl Fn(Option<&str>) -> Result<Entries>,
) -> Result<Entries> {
    let Some(changes) = changes.filter(|changes| !changes.is_empty()) else { return below(after) };
    let mut after = after.filter(|&after| after >= prefix).map(String::from);
    loop {
        let page = below(after.as_deref())?;
        // Changes past the page's last key belong to a later page.
        let last = page.last().map(|(key, _)| key.clone());
        let from = after.as_deref().map_or(Included(prefix), Excluded);
        let is_within = |key: &String| key.starts_with(prefix) && last.as_ref().is_none_or(|last| key <= last);
        let newer = changes.range::<str, _>((from, Unbounded)).take_while(|(key, _)| is_within(key));
        let newer = newer.filter_map(|(key, value)| Some((key.clone(), value.clone()?))).take(limit);
        let mut merged: Entries = page.into_iter().filter(|(key, _)| !changes.contains_key(key)).chain(newer).collect();
        merged.sort_by(|one, other| one.0.cmp(&other.0));
        merged.truncate(limit);
        if !merged.is_empty() || last.is_none() {
            return Ok(merged);
        }
        after = last;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn paging_over_changes_gives_the_merged_map() {
        let mut chance = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let key = |chance: &mut fastrand::Rng| format!("{}{}", chance.char('a'..='c'), chance.u8(..10));
            let stored: BTreeMap<_, _> = (0..chance.usize(..30)).map(|_| (key(&mut chance), vec![0])).collect();
            let changes: Changes =
                (0..chance.usize(..30)).map(|_| (key(&mut chance), chance.bool().then(|| vec![1]))).collect();
            let limit = chance.usize(1..5);
            let below = |after: Option<&str>| {
                let wanted =
                    stored.clone().into_iter().filter(|(key, _)| key.starts_with('b') && Some(key.as_str()) > after);
                Ok(wanted.take(limit).collect())
            };
            let mut seen = Entries::new();
            while let page @ [_, ..] =
                &scan_over(Some(&changes), "b", seen.last().map(|(key, _)| key.as_str()), limit, below).unwrap()[..]
            {
                seen.extend_from_slice(page);
            }
            let mut merged: Changes = stored.into_iter().map(|(key, value)| (key, Some(value))).collect();
            merged.extend(changes);
            let expected = merged
                .into_iter()
                .filter(|(key, _)| key.starts_with('b'))
                .filter_map(|(key, value)| Some((key, value?)));
            assert_eq!(seen, expected.collect::<Entries>());
        }
    }
}
