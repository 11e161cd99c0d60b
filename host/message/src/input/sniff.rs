//! Telling a text's format from its beginning.

use serde::de::IgnoredAny;

use super::Format;

/// The format of a text that begins with `head`, or `None` to see more first.
pub(super) fn sniff(head: &str, is_all: bool) -> Option<Format> {
    let Some((first, rest)) = head.split_once('\n').or(is_all.then_some((head, ""))) else {
        return (!head.is_empty() && !head.starts_with(['{', '['])).then_some(Format::Text);
    };
    let parse = |text| serde_json::from_str::<IgnoredAny>(text);
    let is_object = |text: &str| text.strip_prefix('{').is_some_and(|members| members.trim_start().starts_with('"'));
    if head.starts_with('{') {
        return Some(match parse(first) {
            Ok(_) => Format::Ndjson,
            Err(error) if error.is_eof() || is_object(head) => Format::JsonSequence,
            Err(_) => Format::Text,
        });
    }
    // Log lines begin with a bracket too: `[Sun Dec 04 …]`, `[2026-01-01 …]`, `[42] started`.
    let Some(elements) = head.strip_prefix('[') else { return Some(Format::Text) };
    match parse(first) {
        Ok(_) if !rest.trim().is_empty() => Some(Format::Ndjson),
        Ok(_) => is_all.then_some(Format::Json),
        Err(error) if error.is_eof() || is_object(elements.trim_start()) => Some(Format::Json),
        Err(_) => Some(Format::Text),
    }
}
