//! Reading all that comes before a table's data.

use std::collections::HashSet;
use std::fmt;
use std::ops::Range;

use super::sample::{SAMPLE_ROWS, Sample, is_number};
use super::{CsvError, CsvOptions, Table};
use crate::json;

/// When they fit equally well the earlier wins, since commas are the likeliest to be mere text.
const SEPARATORS: [u8; 4] = [b'\t', b';', b'|', b','];
/// More lines than this are likelier to be data, which must not be left out on a guess.
const MAX_TITLE_LINES: usize = 10;

pub struct Heading {
    pub table: Table,
    /// Where the header is in the text. The data follows it.
    pub header: Range<usize>,
    pub title: Option<Title>,
}

/// What was left out above the header, on a guess. It is shown as a note for the user.
#[derive(Clone)]
pub struct Title {
    first_line: String,
    lines: usize,
    header_line: usize,
}

impl Title {
    /// What stands in `text` from `start` on, if anything. The header follows the text.
    fn of(text: &str, start: usize, separator: u8) -> Result<Option<Self>, CsvError> {
        let is_filler = |letter: char| letter.is_whitespace() || letter == char::from(separator);
        let lines = text[start..].lines().map(|line| line.trim_matches(is_filler)).filter(|line| !line.is_empty());
        let lines = Vec::from_iter(lines);
        let header_line = text.lines().count() + 1;
        if lines.len() > MAX_TITLE_LINES {
            return Err(CsvError::LongTitle(header_line));
        }
        Ok(lines.first().map(|line| Self {
            first_line: json::excerpt(line, 80).into(),
            lines: lines.len(),
            header_line,
        }))
    }
}

impl fmt::Display for Title {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { first_line, lines, header_line } = self;
        match lines {
            1 => write!(out, "{first_line:?} is")?,
            _ => write!(out, "{lines} lines, from {first_line:?} on, are")?,
        }
        write!(out, " taken for a title, and left out; if the header is not line {header_line}, give `header_line`")
    }
}

/// Excel reads a first line such as `sep=;`. Gives that separator, and the line's length.
fn announced(text: &str) -> Option<(u8, usize)> {
    let line = text.split_inclusive('\n').next()?;
    match line.trim_end_matches('\n').trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', separator] if separator.is_ascii() && *separator != b'"' => {
            Some((*separator, line.len()))
        }
        _ => None,
    }
}

/// A repeated name gets a number, so that no column hides another.
fn distinct(names: &[&str]) -> Vec<String> {
    let given: HashSet<&str> = names.iter().copied().collect();
    let mut taken = HashSet::new();
    let mut distinct = Vec::new();
    for (index, &name) in names.iter().enumerate() {
        let mut unique = if name.is_empty() { format!("column_{}", index + 1) } else { name.to_owned() };
        if taken.contains(&unique) {
            unique = format!("{name}_{}", index + 1);
        }
        while taken.contains(&unique) || (unique != name && given.contains(unique.as_str())) {
            unique.push('_');
        }
        taken.insert(unique.clone());
        distinct.push(unique);
    }
    distinct
}

/// Where a line begins, counting from 1.
fn start_of_line(text: &str, line: usize) -> usize {
    text.split_inclusive('\n').take(line - 1).map(str::len).sum()
}

impl Heading {
    /// `None` if there is no row, or if more of the text must be seen first.
    pub fn detect(text: &str, options: &CsvOptions, is_all: bool) -> Result<Option<Self>, CsvError> {
        let (announced, after_announcement) = announced(text).unzip();
        let start = options.header_line.map(|line| start_of_line(text, line)).or(after_announcement).unwrap_or(0);
        let separators = options.separator.or(announced).map_or(SEPARATORS.to_vec(), |separator| vec![separator]);
        let sample = Sample::best(&text[start..], &separators, is_all);
        let index = match options.header_line {
            None => sample.header(),
            Some(_) if sample.rows.first().is_some_and(|row| row.extent() > 0) => Some(0),
            Some(line) if is_all && !text.trim().is_empty() => return Err(CsvError::NoRowAt(line)),
            Some(_) => None,
        };
        let Some(index) = index else { return Ok(None) };

        let given_names = options.columns.as_ref().map(|names| Vec::from_iter(names.iter().map(String::as_str)));
        if let (Some(names), None) = (&given_names, options.header_line) {
            let table = Table { separator: sample.separator, ..Table::of(names, distinct(names)) };
            return Ok(Some(Self { table, header: start..start, title: None }));
        }
        let has_data = sample.rows[index + 1..].iter().any(|row| row.extent() > 0);
        let is_certain = is_all || (has_data && sample.width > 1) || sample.agreeing >= SAMPLE_ROWS;
        if !is_certain {
            return Ok(None);
        }
        let row = &sample.rows[index];
        let written = Vec::from_iter(row.cells.iter().map(|cell| cell.trim()));
        let names = given_names.as_ref().unwrap_or(&written);
        if row.has_open_quote {
            return Err(CsvError::OpenQuote);
        } else if options.header_line.is_none() && names[..row.extent()].iter().all(|name| is_number(name)) {
            return Err(CsvError::NoHeader);
        }
        // By this the header is known when it comes again.
        let header = if names.len() == written.len() { &written } else { names };
        let is_spaced = row.cells.len() > 1 && row.cells[1..].iter().all(|cell| cell.starts_with(' '));
        let table = Table { separator: sample.separator, is_spaced, ..Table::of(header, distinct(names)) };
        let header_start = start + sample.rows[..index].iter().map(|row| row.length).sum::<usize>();
        let title = Title::of(&text[..header_start], start, sample.separator)?;
        Ok(Some(Self { table, header: header_start..header_start + row.length, title }))
    }
}
