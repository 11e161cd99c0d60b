//! Cutting CSV into rows and cells.
//!
//! The usual crates never refuse anything: one stray quote makes them take the rest of a file for a single cell.

use std::borrow::Cow;

use memchr::{memchr, memchr2};

pub struct Row<'a> {
    pub(super) cells: Vec<Cow<'a, str>>,
    /// Its length in the text, with its newline.
    pub length: usize,
    /// It has a quote that nothing closes, and is then only its first line.
    pub(super) has_open_quote: bool,
}

impl Row<'_> {
    /// How many cells there are up to the last that is not blank.
    pub(super) fn extent(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1)
    }
}

enum Quoted<'a> {
    /// The content, and where the separator or the row's end is.
    Cell(Cow<'a, str>, usize),
    /// The cell does not begin with a quote, or goes on after the closing one, as in `"Best" ever`.
    No,
    Open,
}

fn quoted(text: &str, start: usize, separator: u8) -> Quoted<'_> {
    let bytes = text.as_bytes();
    let past_spaces = |from: usize| from + bytes[from..].iter().take_while(|&&byte| byte == b' ').count();
    let opening = past_spaces(start);
    if bytes.get(opening) != Some(&b'"') {
        return Quoted::No;
    }
    let mut at = opening + 1;
    loop {
        let Some(quote) = memchr(b'"', &bytes[at..]).map(|offset| at + offset) else { return Quoted::Open };
        if bytes.get(quote + 1) == Some(&b'"') {
            at = quote + 2;
            continue;
        }
        let end = past_spaces(quote + 1);
        if bytes.get(end).is_some_and(|&next| next != separator && next != b'\n') {
            return Quoted::No;
        }
        let content = &text[opening + 1..quote];
        let has_doubled_quotes = at > opening + 1;
        return Quoted::Cell(
            if has_doubled_quotes { content.replace("\"\"", "\"").into() } else { content.into() },
            end,
        );
    }
}

/// The first row of a text whose lines end in `\n`. `None` if there is none, or more of it may follow.
pub(super) fn first_row(text: &str, separator: u8, is_all: bool) -> Option<Row<'_>> {
    let bytes = text.as_bytes();
    let mut cells = Vec::new();
    // Files that were joined keep a byte-order mark at each seam.
    let mut start = text.len() - text.trim_start_matches('\u{feff}').len();
    loop {
        let (cell, end) = match quoted(text, start, separator) {
            Quoted::Cell(cell, end) => (cell, end),
            Quoted::No => {
                let end = memchr2(separator, b'\n', &bytes[start..]).map_or(text.len(), |offset| start + offset);
                (text[start..end].into(), end)
            }
            Quoted::Open => {
                let length = memchr(b'\n', &bytes[start..]).map_or(text.len(), |offset| start + offset + 1);
                return is_all.then_some(Row { cells, length, has_open_quote: true });
            }
        };
        cells.push(cell);
        match bytes.get(end) {
            Some(b'\n') => return Some(Row { cells, length: end + 1, has_open_quote: false }),
            Some(_) => start = end + 1,
            None => return (is_all && end > 0).then_some(Row { cells, length: end, has_open_quote: false }),
        }
    }
}
