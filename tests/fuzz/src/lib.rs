//! What the parsers must do with any bytes. Each check panics where that does not hold.
//!
//! `cargo test` runs the checks on seeded mutations of a few inputs, and `tests/fuzz/run` runs one under libFuzzer.

mod json;
mod text;
mod tsl;

use std::path::Path;

use nodeyard_store::local::properties;

pub struct Target {
    pub name: &'static str,
    pub check: fn(&[u8]),
    /// Inputs to begin from.
    pub seeds: &'static [&'static [u8]],
}

const DOCUMENTS: &[&[u8]] = &[
    br#"{"a":1,"b":{"a":[1,{"b":"}"}],"c":"x\\"},"a.b":null,"\u0063":"\"a\":2","a":3}"#,
    b" { \"long enough for more than one block of sixty-four bytes\" : [ [ -1.5e3 ] , true ] ,\r\n \"a\" : \"\\ud83d\" } ",
    br#"[{"a":"b"},[[[[[[]]]]]],"x",0]"#,
];

pub const TARGETS: &[Target] = &[
    Target {
        name: "packed",
        check: json::check_packed,
        seeds: &[
            br#"[16,1.5,"from/a","to","0:7","k,\"",{"a":[1,2,"]"],"padding":"so that the line is longer than a block"}]"#,
            b" [ 1 , null , \"\" , \"\\\\\" , 5 , -2e3 ,\n\"text\\n\" ] ",
        ],
    },
    Target { name: "json", check: json::check_json, seeds: DOCUMENTS },
    Target { name: "records", check: text::check_records, seeds: DOCUMENTS },
    Target {
        name: "text",
        check: text::check_text,
        seeds: &[
            "\u{feff}one\r\ntw\u{f6}\r\r\n\n  \nthree \u{1f600}\x1a".as_bytes(),
            b"\xff\xfea\0\r\0\n\0=\xd8\0\xde",
            b"old\rmac\r",
        ],
    },
    Target {
        name: "tsl",
        check: tsl::check,
        seeds: &[
            b"var a = 1; make_node Echo \"e <a>\" 'x y' `z`  # note\r\ncd e\ntell_node ../f a\\\n b\ninclude other",
            b"send_struct e '{\"a\":1}'\ncommand_node e verb <a> \\<b> \"\\n\\\"\"\nvar b = <a><a>",
        ],
    },
    Target {
        name: "journal",
        check: |bytes| in_scratch_folder(|folder| properties::check_journal(bytes, folder)),
        seeds: &[b"key\nother key\n\nthird commit\n\nfourth\xfe\x00\x30\x01", b"\x01\x01\0\0\0k\x01\0\0\0v"],
    },
    Target {
        name: "sidecar",
        check: |bytes| in_scratch_folder(|folder| properties::check_sidecar(bytes, folder)),
        seeds: &[b"first line\nsecond\n\na third line that is longer than a block\nlast\nvery last\xfe\x00\x10\x01"],
    },
];

fn in_scratch_folder(check: impl FnOnce(&Path)) {
    // In memory a sync costs nothing.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
    check(folder.expect("a scratch folder can be made").path());
}

#[cfg(test)]
mod tests;
