//! Messages that every class must be able to take, if only by rejecting them.

use nodeyard_message::{Batch, Packed, json, kind};

const TIME: &str = "1700000000.5";

fn text(batch: &mut Batch, text: &str) {
    batch.push(Packed::new(kind::BYTESTREAM, TIME, &json::quote(text)));
}

fn value(batch: &mut Batch, value: &str) {
    batch.push(Packed::new(kind::STRUCT, TIME, value));
}

/// Text and structs that repeat, so that a class which remembers has something to remember.
pub(super) fn ordinary(count: usize) -> Batch {
    let mut batch = Batch::default();
    for n in 0..count {
        if n % 4 == 0 {
            text(&mut batch, &format!("line {}\n", n % 3));
        } else {
            let key = format!("\"k{}\"", n % 3);
            let id = format!("\"0:{n}\"");
            let status = [200, 404, 500][n % 3];
            let value =
                format!(r#"{{"x":{},"id":{},"key":{key},"user":"u{}","status":{status}}}"#, n % 3, n % 5, n % 2);
            batch.push(Packed { key: &key, id: &id, from: "\"in\"", ..Packed::new(kind::STRUCT, TIME, &value) });
        }
    }
    batch
}

pub(super) fn large() -> Batch {
    let mut batch = ordinary(1000);
    text(&mut batch, &"large ".repeat(40_000));
    value(&mut batch, &format!(r#"{{"x":"{}"}}"#, "y".repeat(10_000)));
    batch
}

pub(super) fn non_ascii() -> Batch {
    let mut batch = Batch::default();
    for sample in
        ["naïve café", "日本語のテキスト", "😀 👩‍👩‍👧", "line\u{2028}separator\u{85}", "nul\0 tab\t quote\" slash\\"]
    {
        text(&mut batch, &format!("{sample}\n"));
        let quoted = json::quote(sample);
        batch.push(Packed {
            key: &quoted,
            ..Packed::new(kind::STRUCT, TIME, &format!(r#"{{"x":{quoted},{quoted}:1}}"#))
        });
    }
    value(&mut batch, r#"{"x":"\u00e9\ud83d\ude00"}"#);
    batch
}

pub(super) fn every_type() -> Batch {
    let mut batch = Batch::default();
    let command = r#"{"name":"help","arguments":"","payload":null}"#;
    for (kind, value) in [
        (kind::BYTESTREAM, "\"\""),
        (kind::PING, "1.5"),
        (kind::COMMAND, command),
        (kind::COMMAND | kind::RESPONSE, command),
        (kind::ERROR, "\"NOT_AVAILABLE\\n\""),
        (kind::INFO, "\"note\""),
        (kind::REQUEST, "\"GET_LAG\""),
        (kind::STRUCT | kind::NOREPLY | 1 << 20, "{}"),
        (0, "null"),
    ] {
        batch.push(Packed::new(kind, TIME, value));
    }
    for odd in ["null", "7", "true", "\"text\"", "[]", "[1,{\"x\":[]}]"].iter() {
        value(&mut batch, odd);
    }
    batch.push(Packed { id: "7", key: "8", ..Packed::new(kind::STRUCT, "null", "{}") });
    batch.push(eof());
    batch
}

pub(super) fn eof() -> Packed<'static> {
    Packed::new(kind::EOF, TIME, Packed::EMPTY)
}
