//! Paths of node names, as FROM and TO hold them, and the names of things.

/// A FROM longer than this has gone round a loop.
pub const MAX_FROM_BYTES: usize = 1024;

/// Leaves room for a suffix within a file name.
const MAX_NAME_BYTES: usize = 128;

/// The first segment of a path, and the rest.
pub fn split(path: &str) -> (&str, &str) {
    path.split_once('/').unwrap_or((path, ""))
}

/// `head/rest`, or whichever of them is not empty.
pub fn join(head: &str, rest: &str) -> String {
    if head.is_empty() || rest.is_empty() { [head, rest].concat() } else { format!("{head}/{rest}") }
}

/// Whether a log, topology, plugin, class or service may be called this.
pub fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-')
}

/// Like [`is_name`], with an error that says what kind of thing was misnamed.
pub fn check_name(what: &str, name: &str) -> Result<(), String> {
    if is_name(name) {
        return Ok(());
    }
    let shown = crate::json::excerpt(name, 80);
    Err(format!("invalid {what} name {shown:?}: use 1 to {MAX_NAME_BYTES} letters, digits, `_` and `-`"))
}

/// The number in `pN`.
pub fn partition_number(text: &str) -> Option<u32> {
    let digits = text.strip_prefix('p')?;
    digits.parse().ok().filter(|number: &u32| number.to_string() == digits)
}

/// The two parts of `NAME.pN`.
pub fn split_partition(text: &str) -> Option<(&str, u32)> {
    let (name, partition) = text.split_once('.')?;
    is_name(name).then_some((name, partition_number(partition)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_has_one_spelling() {
        assert_eq!(split_partition("orders.p12"), Some(("orders", 12)));
        for other in ["orders", "orders.p", "orders.p01", "orders.p+1", "../x.p0", ".p0", "a.p1.input"] {
            assert_eq!(split_partition(other), None, "{other}");
        }
    }
}
