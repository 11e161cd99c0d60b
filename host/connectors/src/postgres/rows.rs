//! Sorting messages' fields into a table's columns.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;
use nodeyard_message::{Packed, json, kind};

use super::table::Table;

/// A warning names no more fields than this.
const MAX_UNPLACED: usize = 20;

/// How messages become rows. Columns are given by their place in the table.
pub(super) struct Layout<'t> {
    pub table: &'t Table,
    /// A row with the same values in these columns is updated.
    pub key: Vec<usize>,
    /// The column that takes the whole VALUE.
    pub whole: Option<usize>,
}

pub(super) struct Cell<'a> {
    pub column: usize,
    /// `None` is NULL.
    pub text: Option<Cow<'a, str>>,
}

pub(super) struct Row {
    pub number: u64,
    cells: Range<usize>,
}

pub(super) struct Rows<'a> {
    pub layout: &'a Layout<'a>,
    pub all: Vec<Row>,
    /// Those of one row are together, in the order of their columns.
    cells: Vec<Cell<'a>>,
    /// The column of each field's name, as that is written in JSON.
    columns: HashMap<&'a str, Option<usize>>,
    /// Fields that no column has taken.
    pub unplaced: BTreeSet<String>,
}

/// A line of text as JSON, without the newline that ends it.
fn line_without_end(message: Packed) -> Option<String> {
    let text = (message.kind & kind::BYTESTREAM != 0).then(|| json::text(message.value))?;
    Some(json::quote(text.strip_suffix('\n')?))
}

impl<'a> Rows<'a> {
    pub fn new(layout: &'a Layout<'a>) -> Self {
        Self { layout, all: Vec::new(), cells: Vec::new(), columns: HashMap::default(), unplaced: BTreeSet::new() }
    }

    pub fn cells(&self, row: &Row) -> &[Cell<'a>] {
        &self.cells[row.cells.clone()]
    }

    pub fn columns_of(&self, row: &Row) -> impl Iterator<Item = usize> {
        self.cells(row).iter().map(|cell| cell.column)
    }

    pub fn text(&self, row: &Row, column: usize) -> Option<&str> {
        let cells = self.cells(row);
        cells[cells.binary_search_by_key(&column, |cell| cell.column).ok()?].text.as_deref()
    }

    /// The error says why the message can be no row.
    pub fn add(&mut self, number: u64, message: Packed<'a>) -> Result<(), String> {
        let start = self.cells.len();
        if message.value.starts_with('{') {
            json::each_member(message.value, |name, value| self.add_field(name, value));
        }
        if let Some(column) = self.layout.whole {
            let column_kind = self.layout.table.columns[column].kind;
            let text = match line_without_end(message) {
                Some(line) => column_kind.cell(&line).map(|text| text.into_owned().into()),
                None => column_kind.cell(message.value),
            };
            self.cells.push(Cell { column, text });
        }
        if !self.cells[start..].is_sorted_by(|one, next| one.column < next.column) {
            let mut own = self.cells.split_off(start);
            // Of two fields with one name the last counts, as in `jsonb`.
            own.reverse();
            own.sort_by_key(|cell| cell.column);
            own.dedup_by_key(|cell| cell.column);
            self.cells.append(&mut own);
        }
        let row = Row { number, cells: start..self.cells.len() };
        self.check(&row, message).inspect_err(|_| self.cells.truncate(start))?;
        self.all.push(row);
        Ok(())
    }

    fn add_field(&mut self, name: &'a str, value: &'a str) {
        let Layout { table, key, whole } = self.layout;
        let column = *self.columns.entry(name).or_insert_with(|| {
            let name = json::text(name);
            let column = table.column_named(&name).filter(|column| whole.is_none() || key.contains(column));
            if column.is_none() && whole.is_none() && self.unplaced.len() < MAX_UNPLACED {
                self.unplaced.insert(json::excerpt(&name, 80).into_owned());
            }
            column
        });
        if let Some(column) = column {
            self.cells.push(Cell { column, text: table.columns[column].kind.cell(value) });
        }
    }

    fn check(&self, row: &Row, message: Packed) -> Result<(), String> {
        let Layout { table, key, .. } = self.layout;
        if row.cells.is_empty() && !message.value.starts_with('{') {
            Err("only a struct has fields for columns; parse it first, or name a column with into=".into())
        } else if row.cells.is_empty() {
            Err(format!("none of its fields is a column of {}", table.full_name))
        } else if let Some(&missing) = key.iter().find(|&&column| self.text(row, column).is_none()) {
            Err(format!("the message has no field {:?}, which is the key", table.columns[missing].name))
        } else {
            Ok(())
        }
    }
}
