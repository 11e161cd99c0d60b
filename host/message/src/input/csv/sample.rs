//! Telling a table's separator, and which row is its header, from its first rows.

use std::borrow::Cow;
use std::cmp::Reverse;

use super::cells::{Row, first_row};

pub(super) const SAMPLE_ROWS: usize = 100;

/// The first rows, as one separator cuts them.
pub(super) struct Sample<'a> {
    pub separator: u8,
    pub rows: Vec<Row<'a>>,
    /// The commonest number of cells in a row that is not empty, and how many rows have it.
    pub width: usize,
    pub agreeing: usize,
}

pub(super) fn is_number(cell: &str) -> bool {
    let cell = cell.trim();
    cell.contains(|letter: char| letter.is_ascii_digit())
        && cell.chars().all(|letter| letter.is_ascii_digit() || "+-.,".contains(letter))
}

fn has_number(row: &Row) -> bool {
    row.cells.iter().any(|cell| is_number(cell))
}

fn begins_with_number(row: &Row) -> bool {
    row.cells.first().is_some_and(|cell| is_number(cell))
}

/// Where the row's first run of filled cells ends.
fn unbroken_cells(row: &Row) -> usize {
    let is_blank = |cell: &&Cow<str>| cell.trim().is_empty();
    let start = row.cells.iter().take_while(is_blank).count();
    let run = row.cells[start..].iter().take_while(|cell| !is_blank(cell)).count();
    if run == 0 { 0 } else { start + run }
}

/// As in `Period:,March`.
fn is_label_and_value(row: &Row) -> bool {
    matches!(&row.cells[..row.extent()], [label, value] if label.ends_with(':') && !value.ends_with(':'))
}

/// As in `Sales, March`.
fn reads_as_prose(row: &Row) -> bool {
    row.cells.iter().any(|cell| cell.starts_with(' '))
}

fn filled_cells(row: &Row) -> usize {
    row.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
}

impl<'a> Sample<'a> {
    /// The sample of the separator that fits best. Of those that fit equally well, the earlier wins.
    pub fn best(text: &'a str, separators: &[u8], is_all: bool) -> Self {
        let samples = separators.iter().map(|&separator| Self::take(text, separator, is_all));
        let fit = |sample: &Self| {
            let mut first_rows = sample.rows.iter().filter(|row| row.extent() > 0).take(2);
            Reverse((sample.agreeing, first_rows.all(|row| row.cells.len() == sample.width), sample.width))
        };
        let best = samples.filter(|sample| sample.width > 1).min_by_key(fit);
        best.unwrap_or_else(|| Self::take(text, separators[separators.len() - 1], is_all))
    }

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
    pub fn header(&self) -> Option<usize> {
        let mut header = self.first_row_of_table()?;
        let is_beyond_labels = |&index: &usize| self.rows[index].extent() > 0 && !is_label_and_value(&self.rows[index]);
        header = (header..self.rows.len()).find(is_beyond_labels).unwrap_or(header);
        while let Some(below) = self.likelier_header_below(header) {
            header = below;
        }
        Some(if self.is_data_under_header(header) { header - 1 } else { header })
    }

    /// How far the rows are usually filled. It is not the most, since a remark in the margin reaches further.
    fn usual_extent(&self) -> Option<usize> {
        let usual_rows = self.rows.iter().filter(|row| row.cells.len() == self.width);
        let extents = Vec::from_iter(usual_rows.map(Row::extent).filter(|&extent| extent > 0));
        let count = |extent: usize| extents.iter().filter(|&&other| other == extent).count();
        // A table is filled further than its title, which may have more lines.
        let is_table = |extent: usize| extent > 1 && count(extent) > 1;
        extents.iter().copied().max_by_key(|&extent| (is_table(extent), count(extent), extent))
    }

    /// Going by the rows' shapes alone.
    fn first_row_of_table(&self) -> Option<usize> {
        // A header names even the columns that are mostly empty.
        let usual_rows = self.rows.iter().filter(|row| row.cells.len() == self.width);
        let named = usual_rows.filter(|row| !begins_with_number(row)).map(unbroken_cells).max();
        let full = self.usual_extent()?.max(named.unwrap_or(0));
        // Captions over groups of columns, as merged cells leave them, fill half of a row at most.
        let is_sparse = |row: &Row| full > 2 && filled_cells(row) * 2 <= full;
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

    /// A title can have separators in it. The header then shows as a row of words over numbers, that is wider or set apart.
    fn likelier_header_below(&self, index: usize) -> Option<usize> {
        let mut later = self.rows.iter().enumerate().skip(index + 1).filter(|(_, row)| row.extent() > 0);
        let (place, next) = later.next()?;
        let (_, after_next) = later.next()?;
        let extent = self.rows[index].extent();
        let stands_out = next.extent() > extent
            || (next.extent() == extent && place > index + 1 && reads_as_prose(&self.rows[index]));
        let names_all_columns = filled_cells(next) == next.extent() && next.extent() == after_next.extent();
        (stands_out && names_all_columns && !has_number(next) && has_number(after_next)).then_some(place)
    }

    /// A header that leaves columns unnamed is shaped like a title. The row under it then begins with a number, and has
    /// its numbers where the next row has.
    fn is_data_under_header(&self, index: usize) -> bool {
        let [.., above, row] = &self.rows[..=index] else { return false };
        let is_all_numbers = row.cells[..row.extent()].iter().all(|cell| is_number(cell));
        let may_be_header = !is_label_and_value(above)
            && above.cells.len() == row.cells.len()
            && above.extent() > usize::from(is_all_numbers);
        let is_alike = |next: &Row| {
            let is_blank = |cell: &str| cell.trim().is_empty();
            let mut pairs = row.cells.iter().zip(&next.cells).filter(|(one, other)| !is_blank(one) && !is_blank(other));
            pairs.all(|(one, other)| is_number(one) == is_number(other))
        };
        let next = self.rows[index + 1..].iter().find(|next| next.extent() > 0);
        may_be_header && begins_with_number(row) && next.is_none_or(is_alike)
    }
}
