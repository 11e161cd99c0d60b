//! Telling a table's separator and header from its first rows.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use super::cells::{Row, first_row};
use super::{CsvError, CsvOptions, Table};

/// When they fit equally well the earlier wins, since commas are the likeliest to be mere text.
const SEPARATORS: [u8; 4] = [b'\t', b';', b'|', b','];
const SAMPLE_ROWS: usize = 100;

/// All that comes before a table's data.
pub struct Heading {
    pub table: Table,
    /// Where the header is in the text. The data follows it.
    pub header: Range<usize>,
    /// The first line of the title above the header, if there is one.
    pub title: Option<String>,
}

/// The first rows, as one separator cuts them.
struct Sample<'a> {
    separator: u8,
    rows: Vec<Row<'a>>,
    /// The commonest number of cells in a row that is not empty, and how many rows have it.
    width: usize,
    agreeing: usize,
}

impl<'a> Sample<'a> {
    fn take(mut text: &'a str, separator: u8, is_all: bool) -> Self {
        let mut rows = Vec::new();
        let mut widths = Vec::new();
        while let Some(row) = first_row(text, separator, is_all).filter(|_| widths.len() < SAMPLE_ROWS) {
            text = &text[row.length..];
            widths.extend((row.extent() > 0).then_some(row.cells.len()));
            rows.push(row);
        }
        let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
        // A title may have more lines than a short table, so rows of one cell count for half.
        let width = widths.iter().copied().max_by_key(|&width| (count(width) * width.min(2), width)).unwrap_or(0);
        Self { separator, rows, width, agreeing: count(width) }
    }

    /// The index of the header: the first row that is neither empty nor part of a title.
    fn header(&self) -> Option<usize> {
        let usual = self.rows.iter().filter(|row| row.cells.len() == self.width);
        let full = usual.map(Row::extent).max()?;
        // Captions over groups of columns, as merged cells leave them, fill half of a row at most.
        let is_sparse =
            |row: &Row| full > 2 && row.cells.iter().filter(|cell| !cell.trim().is_empty()).count() * 2 <= full;
        let first_dense = self.rows.iter().position(|row| row.extent() >= full && !is_sparse(row));
        let first_full = first_dense.or_else(|| self.rows.iter().position(|row| row.extent() >= full))?;
        let last_gap = self.rows[..first_full].iter().rposition(|row| row.extent() == 0);
        let is_title = |index: usize| {
            let row = &self.rows[index];
            let is_padded = row.cells.len() >= full && is_sparse(row);
            row.extent() <= 1 || is_padded || last_gap > Some(index)
        };
        (0..first_full).find(|&index| !is_title(index)).or(Some(first_full))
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

fn is_number(cell: &str) -> bool {
    let cell = cell.trim();
    cell.contains(|letter: char| letter.is_ascii_digit())
        && cell.chars().all(|letter| letter.is_ascii_digit() || "+-.,".contains(letter))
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

impl Heading {
    /// `None` if there is no row, or if more of the text must be seen first.
    pub fn detect(text: &str, options: &CsvOptions, is_all: bool) -> Result<Option<Self>, CsvError> {
        let (announced, start) = announced(text).unzip();
        let start = start.unwrap_or(0);
        let candidates = options.separator.or(announced).map_or(SEPARATORS.to_vec(), |separator| vec![separator]);
        let samples = candidates.iter().map(|&separator| Sample::take(&text[start..], separator, is_all));
        let best =
            samples.filter(|sample| sample.width > 1).min_by_key(|sample| Reverse((sample.agreeing, sample.width)));
        let last_resort = candidates[candidates.len() - 1];
        let sample = best.unwrap_or_else(|| Sample::take(&text[start..], last_resort, is_all));
        let Some(index) = sample.header() else { return Ok(None) };

        if let Some(columns) = &options.columns {
            let names: Vec<&str> = columns.iter().map(String::as_str).collect();
            let table = Table { separator: sample.separator, ..Table::of(&names, distinct(&names)) };
            return Ok(Some(Self { table, header: start..start, title: None }));
        }
        let has_data = sample.rows[index + 1..].iter().any(|row| row.extent() > 0);
        let is_certain = is_all || (has_data && sample.width > 1) || sample.agreeing >= SAMPLE_ROWS;
        if !is_certain {
            return Ok(None);
        }
        let row = &sample.rows[index];
        let names: Vec<&str> = row.cells.iter().map(|cell| cell.trim()).collect();
        if row.has_open_quote {
            return Err(CsvError::OpenQuote);
        } else if names[..row.extent()].iter().all(|name| is_number(name)) {
            return Err(CsvError::NoHeader);
        }
        let is_spaced = row.cells.len() > 1 && row.cells[1..].iter().all(|cell| cell.starts_with(' '));
        let table = Table { separator: sample.separator, is_spaced, ..Table::of(&names, distinct(&names)) };
        let header_start = start + sample.rows[..index].iter().map(|row| row.length).sum::<usize>();
        let is_filler = |letter: char| letter.is_whitespace() || letter == char::from(sample.separator);
        let title =
            text[start..header_start].lines().map(|line| line.trim_matches(is_filler)).find(|line| !line.is_empty());
        Ok(Some(Self { table, header: header_start..header_start + row.length, title: title.map(String::from) }))
    }
}
