//! Packing, TSL and input: examples, and seeded properties.
#![cfg(feature = "input")]

use std::io::{Read, Write};

use nodeyard_message::input::{Charset, Format, Records};
use nodeyard_message::tsl::{self, Action, Session};
use nodeyard_message::{Batch, Limits, Message, Packed, json};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        text().prop_map(Value::from)
    ];
    leaf.prop_recursive(4, 24, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map(text(), inner, 0..4).prop_map(Value::from_iter),
        ]
    })
}

/// Text that is mostly the characters that parsers care about.
fn text() -> impl Strategy<Value = String> {
    r#"([\[\]{}",:\\'`;#<>/ \t\r\n=.a-c0-2é😀\u{feff}\u{2028}]|<a>){0,12}"#
}

/// Hands out a few bytes at a time, after a first read long enough to tell the charset by.
struct Trickle<'a>(&'a [u8], usize, usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = std::mem::replace(&mut self.1, self.2).min(buffer.len());
        self.0.read(&mut buffer[..length])
    }
}

fn values(source: impl Read, format: Option<Format>, charset: Option<&str>) -> Result<Vec<String>, String> {
    let source = nodeyard_message::input::gunzip(source).unwrap();
    let charset = charset.map(|name| Charset::named(name).unwrap());
    let mut records = Records::new(source, format, charset, Limits::default()).map_err(|error| error.to_string())?;
    let mut values = Vec::new();
    while let Some(record) = records.next_record().map_err(|error| error.to_string())? {
        values.push(record.value.into_owned());
    }
    Ok(values)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(7410), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_message_survives_packing(kind: u32, from in text(), to in text(), id in text(), value in any_json(), pretty: bool) {
        let slots = json!([kind, 1.5, from, to, id, 7, value]);
        let line = if pretty { format!("{slots:#}") } else { slots.to_string() };
        prop_assert_eq!(Packed::split(&line), Packed::parse(&line, Limits::default()).ok());
        let mut batch = Batch::default();
        batch.push_line(&line, Limits::default()).unwrap();
        prop_assert_eq!(batch.text(), format!("{slots}\n"));
        let message = batch.get(0).unwrap();
        prop_assert_eq!(message.size() + 1, batch.text().len());
        prop_assert_eq!(Message::from(message).line(), slots.to_string());
    }

    #[test]
    fn an_echo_parses_as_any_other_text(messages in prop::collection::vec((text(), any_json(), 0..4u8), 0..6)) {
        let line = |(to, value, _): &(String, Value, u8)| format!("{}\n", json!([16, 0, "", to, "", "", value]));
        let input = Batch::parse(&messages.iter().map(line).collect::<String>(), Limits::default()).unwrap();
        let answer = |message: &(String, Value, u8)| [String::new(), line(message), line(message).repeat(2), "[1]\n".into()][message.2 as usize].clone();
        let output: String = messages.iter().map(answer).collect();
        let seen = |batch: Batch| (batch.is_addressed(), batch.iter().map(Message::from).collect::<Vec<_>>());
        prop_assert_eq!(input.parse_echo(0..input.len(), output.clone(), Limits::default()).map(seen), Batch::parse(&output, Limits::default()).map(seen));
    }

    #[test]
    fn a_member_is_what_serde_finds(members in prop::collection::btree_map(text(), any_json(), 0..5)) {
        let object = format!("{:#}", Value::from_iter(members.clone()));
        for (name, value) in members {
            prop_assert_eq!(serde_json::from_str::<Value>(json::member(&object, &name).unwrap()).unwrap(), value);
        }
    }

    #[test]
    fn only_valid_json_parses_and_nothing_panics(value in any_json(), noise in text(), at: prop::sample::Index) {
        let mut line = json!([1, 0, "", "", "", "", value]).to_string();
        line.insert_str(line.floor_char_boundary(at.index(line.len())), &noise);
        if Packed::parse(&line, Limits::default()).is_ok() {
            prop_assert!(serde_json::from_str::<[serde::de::IgnoredAny; 7]>(&line).is_ok());
        }
        let _ = (Packed::split(&line), json::field(&noise, "a.b"), json::one_line(&line), json::text(&noise));
        let _ = values(line.as_bytes(), None, None);
        for statement in tsl::parse(&line).unwrap_or_default() {
            let _ = Session::default().run(&statement);
        }
    }

    #[test]
    fn any_words_survive_tsl(words in prop::collection::vec(text(), 1..5)) {
        let joined = tsl::join(&words);
        prop_assert_eq!(&tsl::split(&joined).unwrap(), &words);
        let statements = tsl::parse(&joined).unwrap();
        prop_assert_eq!(statements.len(), 1);
        let read: Result<Vec<_>, _> = statements[0].words.iter().map(|word| word.expand(|name| Err(name.into()))).collect();
        prop_assert_eq!(read.unwrap(), words);
    }

    #[test]
    fn an_array_reads_the_same_however_it_arrives(elements in prop::collection::vec(any_json(), 0..5), step in 1..9usize) {
        let document = format!("{:#}", Value::from(elements.clone())).replace('\n', "\r\n");
        let read = values(Trickle(document.as_bytes(), 4, step), Some(Format::Json), None).unwrap();
        prop_assert_eq!(read, elements.iter().map(Value::to_string).collect::<Vec<_>>());
    }
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let clean = "{\"a\":\"é\"}\n{\"a\":1.10}\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(clean.as_bytes()).unwrap();
    let files: [Vec<u8>; 10] = [
        format!("\u{feff}{clean}").into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.replace('\n', "\n \n\u{feff}").into(),
        clean.trim_end().into(),
        format!("{clean}\x1a").into(),
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        gzip.finish().unwrap(),
    ];
    for file in files {
        assert_eq!(values(&file[..], None, None).unwrap(), clean.lines().collect::<Vec<_>>(), "{file:?}");
        assert_eq!(values(&file[..], Some(Format::Text), None), values(clean.as_bytes(), Some(Format::Text), None));
    }
}

#[test]
fn undeclared_legacy_text_is_refused_by_line() {
    let file = &b"one\ncaf\xe9\n"[..];
    assert!(values(file, None, None).unwrap_err().starts_with("line 2: not valid UTF-8"));
    assert_eq!(values(file, None, Some("latin-1")).unwrap(), ["\"one\\n\"", "\"café\\n\""]);
}

#[test]
fn sniffing_tells_logs_from_json() {
    for (text, count, first) in [
        ("[Sun Dec 04] [error] x\n", 1, "\"[Sun Dec 04] [error] x\\n\""),
        ("[42] started\n", 1, "\"[42] started\\n\""),
        ("[1,2]", 2, "1"),
        ("[1,2]\n[3]\n", 2, "[1,2]"),
        ("{\n \"a\": 1\n}\n{\n \"a\": 2\n}\n", 2, "{\"a\":1}"),
    ] {
        let read = values(text.as_bytes(), None, None).unwrap();
        assert_eq!((read.len(), read[0].as_str()), (count, first), "{text}");
    }
}

#[test]
fn bad_json_is_named_by_line() {
    for (text, format, error) in [
        ("{}\n\n{\"a\":}\n", Format::Ndjson, "line 3: not valid JSON: expected value at column 6"),
        ("[\n{},\n{\"a\":\n tru}]", Format::Json, "line 4: not valid JSON: expected ident at column 5"),
        ("[1,\n]", Format::Json, "line 2: not valid JSON: expected a value"),
        ("[1,\n2", Format::Json, "line 2: not valid JSON: the array is never closed"),
        ("{}\n{}", Format::Json, "line 2: more follows the JSON value; for a value on each line use NDJSON"),
    ] {
        assert_eq!(values(text.as_bytes(), Some(format), None).unwrap_err(), error);
    }
}

#[test]
fn a_script_becomes_messages() {
    let script = "var n = 5 # five\ncd w.p0; make Where 'a b' x#y >= <n> \\\n  '<n>' \"<n>;\"\nsend ../out hi  there";
    let mut session = Session::default();
    let sent = tsl::parse(script).unwrap().into_iter().filter_map(|statement| match session.run(&statement).unwrap() {
        Action::Send(message) => {
            Some(json!([statement.line, message.to, serde_json::from_str::<Value>(&message.value).unwrap()]))
        }
        _ => None,
    });
    let command = json!({"name": "make", "arguments": "Where 'a b' x#y >= 5 '<n>' '5;'", "payload": null});
    assert_eq!(sent.collect::<Vec<_>>(), [json!([2, "w.p0", command]), json!([4, "out", "hi there\n"])]);
    assert_eq!(tsl::parse("a\nb 'c\n").unwrap_err().line(), 2);
}
