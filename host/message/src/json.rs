//! Looking into JSON text without building a tree.
//!
//! [`validate`] accepts what serde_json does. The scanners take text that has passed it and
//! only skip, which is several times faster; on other text they give `None` or
//! a wrong slice, but never panic.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr2_iter};
use serde::de::IgnoredAny;

pub use crate::canonical::group_key;
use crate::scan::{scan_string, string_end};
pub(crate) use crate::scan::{skip_space, value_end};
pub use crate::strings::{push_quoted, push_short};
use crate::{masks, recognise, strings};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum JsonError {
    #[error("not valid JSON: {cause} at column {column}")]
    Syntax { cause: String, line: usize, column: usize },
    #[error("JSON is nested deeper than the limit of {0} (max-json-depth)")]
    TooDeep(usize),
}

impl From<serde_json::Error> for JsonError {
    fn from(error: serde_json::Error) -> Self {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
        Self::Syntax { cause: cause.replace("EOF", "it ends"), line: error.line(), column: error.column() }
    }
}

/// Checks that `text` is exactly one JSON value.
pub fn validate(text: &str, max_depth: usize) -> Result<(), JsonError> {
    if recognise::value(text.as_bytes(), 0, max_depth) == Some(text.len()) {
        return Ok(());
    }
    serde_json::from_str::<IgnoredAny>(text)?;
    check_depth(text, max_depth)
}

/// Like [`validate`], and gives the value on one line with no white space around it.
pub fn validated_line(text: &str, max_depth: usize) -> Result<Cow<'_, str>, JsonError> {
    if recognise::value(text.as_bytes(), 0, max_depth) == Some(text.len()) {
        return Ok(text.into());
    }
    validate(text, max_depth).map(|()| one_line(text.trim_ascii()))
}

pub(crate) fn check_depth(text: &str, max_depth: usize) -> Result<(), JsonError> {
    let bytes = text.as_bytes();
    if bytes.len() <= max_depth * 2 || memchr2_iter(b'[', b'{', bytes).count() <= max_depth {
        return Ok(());
    }
    let mut at = 0;
    let mut depth = 0usize;
    while let Some(byte) = bytes.get(at) {
        match byte {
            b'"' => at = string_end(bytes, at).unwrap_or(bytes.len()) - 1,
            b'[' | b'{' if depth == max_depth => return Err(JsonError::TooDeep(max_depth)),
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
    Ok(())
}

/// The value on one line: as it is, or without white space if it had line breaks.
pub fn one_line(text: &str) -> Cow<'_, str> {
    let bytes = text.as_bytes();
    if memchr2(b'\n', b'\r', bytes).is_none() {
        return Cow::Borrowed(text);
    }
    let mut compact = String::with_capacity(text.len());
    let mut at = 0;
    while at < bytes.len() {
        let quote = memchr(b'"', &bytes[at..]).map_or(bytes.len(), |offset| at + offset);
        compact.extend(text[at..quote].split_ascii_whitespace());
        at = string_end(bytes, quote).unwrap_or(bytes.len());
        compact.push_str(&text[quote..at]);
    }
    Cow::Owned(compact)
}

/// The JSON text of the first member of `object` called `name`.
pub fn member<'a>(object: &'a str, name: &str) -> Option<&'a str> {
    let bytes = object.as_bytes();
    if masks::ARE_FAST
        && let Some(found) = masks::after_key(bytes, name.as_bytes())
    {
        let value = skip_space(bytes, found?);
        return object.get(value..value_end(bytes, value)?);
    }
    let mut at = skip_space(bytes, 0);
    let mut separator = b'{';
    while bytes.get(at) == Some(&separator) {
        separator = b',';
        let key = skip_space(bytes, at + 1);
        let (key_end, is_escaped) = scan_string(bytes, key)?;
        let value = skip_space(bytes, skip_space(bytes, key_end) + 1);
        let end = value_end(bytes, value)?;
        let is_named = match is_escaped {
            true => text(object.get(key..key_end)?) == name,
            false => bytes.get(key + 1..key_end - 1) == Some(name.as_bytes()),
        };
        if is_named {
            return object.get(value..end);
        }
        at = skip_space(bytes, end);
    }
    None
}

/// Gives `take` the name and the value of each member of a valid object, both as JSON text.
#[inline]
pub fn each_member<'a>(object: &'a str, mut take: impl FnMut(&'a str, &'a str)) -> Option<()> {
    let bytes = object.as_bytes();
    let mut at = skip_space(bytes, 0);
    while matches!(bytes.get(at)?, b'{' | b',') {
        let key = skip_space(bytes, at + 1);
        if *bytes.get(key)? != b'"' {
            break;
        }
        let key_end = string_end(bytes, key)?;
        let value = skip_space(bytes, skip_space(bytes, key_end) + 1);
        let end = value_end(bytes, value)?;
        take(object.get(key..key_end)?, object.get(value..end)?);
        at = skip_space(bytes, end);
    }
    Some(())
}

/// The JSON text of an array's element.
fn element(array: &str, index: usize) -> Option<&str> {
    let bytes = array.as_bytes();
    let mut at = skip_space(bytes, 0);
    let mut separator = b'[';
    let mut found = None;
    for _ in 0..=index {
        let start = skip_space(bytes, at + 1);
        if bytes.get(at) != Some(&separator) || bytes.get(start) == Some(&b']') {
            return None;
        }
        let end = value_end(bytes, start)?;
        found = array.get(start..end);
        at = skip_space(bytes, end);
        separator = b',';
    }
    found
}

/// An object's member or an array's element. An index is digits with no needless zero.
fn child<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    if !value.trim_ascii_start().starts_with('[') {
        return member(value, name);
    }
    let is_index = name.bytes().all(|byte| byte.is_ascii_digit()) && (name == "0" || !name.starts_with('0'));
    element(value, name.parse().ok().filter(|_| is_index)?)
}

/// The JSON text of a field. Dots lead into objects and arrays, as in `tags.1`, and may also be part of a name.
///
/// The whole path is tried as one name first, and then it is cut at each dot in turn, from the left.
pub fn field<'a>(value: &'a str, path: &str) -> Option<&'a str> {
    child(value, path).or_else(|| {
        memchr::memchr_iter(b'.', path.as_bytes()).find_map(|dot| field(child(value, &path[..dot])?, &path[dot + 1..]))
    })
}

/// A JSON value as text: a string's content, or else the JSON itself.
pub fn text(json: &str) -> Cow<'_, str> {
    let Some(content) = json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return Cow::Borrowed(json);
    };
    if !strings::has_escape(content) {
        return Cow::Borrowed(content);
    } else if let Some(text) = strings::plainly_unescaped(content) {
        return Cow::Owned(text);
    }
    // Half a surrogate pair is valid JSON but no text; its escape stays as written.
    serde_json::from_str(json).map_or(Cow::Borrowed(content), Cow::Owned)
}

/// `text` as a JSON string.
pub fn quote(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len() + 8);
    push_quoted(&mut quoted, text);
    quoted
}

/// At most `max_bytes` of `text`, with `…` where it was cut.
pub fn excerpt(text: &str, max_bytes: usize) -> Cow<'_, str> {
    if text.len() <= max_bytes {
        return Cow::Borrowed(text);
    }
    Cow::Owned(format!("{}…", &text[..text.floor_char_boundary(max_bytes)]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_found_past_lookalikes() {
        let object = r#" { "note": "\"a\": 1}", "deep": {"a": [2, {"a": "]"}]}, "\u0061" : 1e400, "x.y": 5 }"#;
        assert_eq!(field(object, "a"), Some("1e400"));
        assert_eq!(field(object, "deep.a"), Some(r#"[2, {"a": "]"}]"#));
        assert_eq!(field(object, "x.y"), Some("5"));
        assert_eq!(field(object, "missing"), None);
        assert_eq!(field("[1]", "a"), None);
        assert_eq!(field("{}", "a"), None);
    }

    #[test]
    fn one_line_keeps_strings_and_numbers() {
        assert_eq!(one_line("{\r\n \"a b\": [1.10,\n \"\\\" \"]\n}"), r#"{"a b":[1.10,"\" "]}"#);
    }

    #[test]
    fn depth_counts_nesting_and_not_brackets() {
        let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
        assert_eq!(validate(&nested(128), 128), Ok(()));
        assert_eq!(validate(&nested(129), 128), Err(JsonError::TooDeep(128)));
        assert_eq!(validate(&quote(&nested(500)), 128), Ok(()));
        assert_eq!(validate(&format!("[{}[]]", "[],".repeat(500)), 128), Ok(()));
    }
}
