//! The text reader against a round trip, and the reader of JSON documents against serde_json.

use std::io::{self, Read};

use nodeyard_message::input::{self, Charset, Format, Records};
use nodeyard_message::{Limits, json};
use serde_json::value::RawValue;

/// Hands out a few bytes at a time, after a first read that is long enough to tell the charset by.
struct Trickle<'a> {
    rest: &'a [u8],
    next_length: usize,
    later_length: usize,
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = std::mem::replace(&mut self.next_length, self.later_length).min(buffer.len());
        self.rest.read(&mut buffer[..length])
    }
}

fn trickle(bytes: &[u8]) -> Trickle<'_> {
    Trickle { rest: bytes, next_length: 4, later_length: 1 + bytes.len() % 5 }
}

fn values(source: impl Read, format: Option<Format>, charset: Option<Charset>) -> Option<Vec<String>> {
    let mut records = Records::new(source, format, charset, Limits::default()).ok()?;
    let mut values = Vec::new();
    while let Some(record) = records.next_record().ok()? {
        assert!(json::validate(&record.value, 128).is_ok() && !record.value.contains(['\n', '\r']));
        values.push(record.value.into_owned());
    }
    Some(values)
}

pub fn check_text(bytes: &[u8]) {
    let _ = input::decode(bytes, None);
    let _ = values(trickle(bytes), None, None);

    // Whatever is left is a clean text, which must read the same however it is saved and however it arrives.
    let clean = format!("first{}", String::from_utf8_lossy(bytes).replace(['\r', '\0', '\x1a', '\u{feff}'], ""));
    let lines = clean.split('\n').filter(|line| !line.trim().is_empty());
    let expected: Vec<String> = lines.map(|line| json::quote(&format!("{line}\n"))).collect();
    for line_end in ["\n", "\r\n", "\r"] {
        let text = clean.replace('\n', line_end);
        let marked = format!("\u{feff}{text}");
        let little_endian: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big_endian: Vec<u8> = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [text.as_bytes(), marked.as_bytes(), &little_endian, &big_endian] {
            assert_eq!(values(saved, Some(Format::Text), None).as_ref(), Some(&expected));
            assert_eq!(values(trickle(saved), Some(Format::Text), None).as_ref(), Some(&expected));
        }
    }
}

pub fn check_records(bytes: &[u8]) {
    for format in [None, Some(Format::Ndjson), Some(Format::Json), Some(Format::JsonSequence)] {
        let _ = values(trickle(bytes), format, None);
    }
    // The reader forgives what editors add, and serde_json does not.
    let text = String::from_utf8_lossy(bytes).replace(['\r', '\0', '\x1a', '\u{feff}'], "");
    let elements = match serde_json::from_str::<Vec<&RawValue>>(&text) {
        Ok(elements) => Some(elements),
        Err(_) if text.trim_matches([' ', '\t', '\n']).is_empty() => Some(Vec::new()),
        Err(_) => serde_json::from_str(&text).ok().map(|only| vec![only]),
    };
    let within_limits = |element: &&RawValue| json::validate(element.get(), Limits::default().json_depth).is_ok();
    let expected: Option<Vec<String>> = elements
        .filter(|elements| elements.iter().all(within_limits))
        .map(|elements| elements.iter().map(|element| json::one_line(element.get()).into()).collect());
    assert_eq!(values(text.as_bytes(), Some(Format::Json), None), expected);
    assert_eq!(values(trickle(text.as_bytes()), Some(Format::Json), None), expected);
}
