//! CSV and TSV, as spreadsheets save them. A row becomes an object, and every cell a string, as it is written.

mod cells;
mod heading;
mod sample;

use serde::{Deserialize, Serialize};

pub use self::cells::Row;
pub use self::heading::{Heading, Title};
use crate::json;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CsvError {
    #[error("the row has {found} cell{}, but the table has {expected} column{}", plural(*.found), plural(*.expected))]
    Cells { found: usize, expected: usize },
    #[error("a quote is never closed")]
    OpenQuote,
    #[error(
        "the first row has only numbers, so it is no header; name the columns with the option `columns`, \
        or give the header's line as `header_line`"
    )]
    NoHeader,
    #[error(
        "line {0} looks like the header, but too much stands above it to be a title; say where it is with `header_line`"
    )]
    LongTitle(usize),
    #[error("`header_line` is {0}, but no row begins on that line")]
    NoRowAt(usize),
}

fn plural(count: usize) -> &'static str {
    if count == 1 { "" } else { "s" }
}

/// What the user says of a table. The rest is told from its first rows.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CsvOptions {
    pub separator: Option<u8>,
    /// The names, for a table that has no header.
    pub columns: Option<Vec<String>>,
    /// The line that the header is on, from 1.
    pub header_line: Option<usize>,
}

impl CsvOptions {
    /// `given` looks an option up by its name: `separator`, `columns` (joined by commas) or `header_line`.
    pub fn new<'a>(is_tsv: bool, given: impl Fn(&str) -> Option<&'a str>) -> Result<Self, String> {
        let separator = match given("separator").map(str::as_bytes) {
            None => is_tsv.then_some(b'\t'),
            Some(b"tab" | b"\\t") => Some(b'\t'),
            Some(&[byte]) if byte == b'\t' || (byte.is_ascii_punctuation() && byte != b'"') => Some(byte),
            Some(_) => return Err("a separator is one mark such as `;`, or `tab`".into()),
        };
        let columns = given("columns").map(|names| names.split(',').map(|name| name.trim().into()).collect());
        let line =
            |word: &str| word.parse().ok().filter(|&line| line > 0).ok_or("the header's line is a number from 1");
        Ok(Self { separator, columns, header_line: given("header_line").map(line).transpose()? })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    separator: u8,
    /// The header's cells.
    header: Vec<String>,
    /// The name of each column's member, as JSON.
    members: Vec<String>,
    /// A space follows each separator, and is not part of the cell.
    is_spaced: bool,
}

impl Table {
    fn of(header: &[&str], members: Vec<String>) -> Self {
        let header = header.iter().map(|&name| name.into()).collect();
        Self {
            separator: b',',
            header,
            members: members.iter().map(|name| json::quote(name)).collect(),
            is_spaced: false,
        }
    }

    /// Whether it has so many of the other's names that its header cannot be a row of the other's data.
    pub fn is_named_like(&self, other: &Self) -> bool {
        let is_own = |name: &&String| !name.is_empty() && self.header.iter().any(|own| own.eq_ignore_ascii_case(name));
        let shared = other.header.iter().filter(is_own).count();
        let is_all_words = !self.header.iter().any(|name| sample::is_number(name));
        shared * 2 >= other.header.len() && (shared >= 2 || (is_all_words && other.header.len() > 1))
    }

    /// The first row of a text whose lines end in `\n`. `None` if there is none, or more of it may follow.
    pub fn first_row<'a>(&self, text: &'a str, is_all: bool) -> Option<Row<'a>> {
        cells::first_row(text, self.separator, is_all)
    }

    /// The row as a JSON object. `None` if it is empty, or is the header again, as where files were joined.
    pub fn object(&self, row: &Row) -> Result<Option<String>, CsvError> {
        let extent = row.extent();
        // Spreadsheets add columns that have neither a name nor content.
        let named = self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let is_header = || named > 1 && row.cells.iter().map(|cell| cell.trim()).eq(&self.header);
        if row.has_open_quote {
            return Err(CsvError::OpenQuote);
        } else if extent == 0 || is_header() {
            return Ok(None);
        } else if extent > self.members.len() || row.cells.len() < named {
            return Err(CsvError::Cells { found: row.cells.len(), expected: named });
        }
        let mut object = String::with_capacity(row.length * 2);
        for (index, (member, cell)) in self.members.iter().zip(&row.cells).take(named.max(extent)).enumerate() {
            let cell = cell.strip_prefix(' ').filter(|_| self.is_spaced && index > 0).unwrap_or(cell);
            object.extend([if index == 0 { "{" } else { "," }, member, ":", &json::quote(cell)]);
        }
        Ok(Some(object + "}"))
    }
}
