//! Deleting many keys without holding up other commits.

use crate::{Commit, PAGE_KEYS, Result, Store, StoreError};

/// Deletes the keys that `is_doomed` picks, a page at a time, and says how many. One that changes meanwhile is judged anew.
pub fn delete_where(
    store: &dyn Store,
    space: &str,
    prefix: &str,
    is_doomed: impl Fn(&str, &[u8]) -> bool,
) -> Result<usize> {
    let mut deleted = 0;
    let mut after = None::<String>;
    while store.has_keys(space)?
        && let page = store.scan(space, prefix, after.as_deref(), PAGE_KEYS)?
        && let Some((last, _)) = page.last().cloned()
    {
        let mut commit = Commit::default();
        for (key, value) in page.into_iter().filter(|(key, value)| is_doomed(key, value)) {
            commit.delete(space, &key);
            commit.expect(space, &key, Some(value));
        }
        match if commit.is_empty() { Ok(()) } else { store.commit(&commit) } {
            Err(StoreError::Conflict { .. }) => continue,
            committed => committed?,
        }
        deleted += commit.expectations.len();
        after = Some(last);
    }
    Ok(deleted)
}
