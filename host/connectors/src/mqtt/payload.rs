//! Between payloads and messages. What is received and sent on again has the same bytes, but for line breaks in JSON.

use bytes::Bytes;
use nodeyard_message::{Packed, json, kind};

use crate::binary::Binary;
use nodeyard_graph::with_member;

/// A message's TYPE, and its VALUE as JSON.
pub(super) fn read(payload: &[u8], json_depth: usize) -> (u32, String) {
    let Ok(text) = str::from_utf8(payload) else {
        return (kind::STRUCT, serde_json::to_string(&Binary::of(payload)).expect("plain data serialises"));
    };
    // Firmware often sends a C string with its end. But a digit and zeros may be a binary number.
    let after_closing = Some(text.trim_end_matches('\0')).filter(|rest| rest.trim_end().ends_with(['}', ']', '"']));
    let without_end = after_closing.or_else(|| text.strip_suffix('\0').filter(|rest| rest.len() > 1));
    match json::validated_line(without_end.unwrap_or(text).trim_start_matches('\u{feff}'), json_depth) {
        Ok(value) => (kind::STRUCT, value.into_owned()),
        // Text ends in a newline, as the lines of a file do.
        Err(_) => (kind::BYTESTREAM, json::quote(&format!("{text}\n"))),
    }
}

/// A struct that also has the topic, which is given as JSON. A payload that is no object becomes its `message`.
pub(super) fn read_with_topic(payload: &[u8], json_depth: usize, field: &str, topic: &str) -> String {
    let (kind, value) = read(payload, json_depth.saturating_sub(1));
    let as_object = with_member(&value, field, topic).filter(|_| !Binary::is_shaped_like(&value));
    as_object.unwrap_or_else(|| {
        let text = (kind == kind::BYTESTREAM).then(|| json::quote(&String::from_utf8_lossy(payload)));
        let wrapped = format!(r#"{{"message":{}}}"#, text.unwrap_or(value));
        with_member(&wrapped, field, topic).expect("it is an object")
    })
}

pub(super) fn of(message: Packed) -> Bytes {
    if let Some(bytes) = Binary::read(message.value) {
        return bytes.into();
    }
    let mut text = message.printable();
    text.truncate(text.strip_suffix('\n').unwrap_or(&text).len());
    text.into()
}
