//! Adding rows in their order: by `COPY` where that can do it, and else by `INSERT`.

use std::collections::BTreeSet;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};

use super::connect::Failure;
use super::rows::{Row, Rows};
use crate::sockets::within;

const COPY_CHUNK_BYTES: usize = 64 << 10;
/// Well below the protocol's limit on a statement's parameters, and above a table's on its columns.
const CELLS_PER_INSERT: usize = 10_000;

pub(super) async fn add(client: &Client, rows: &Rows<'_>, part: &[Row], patience: Duration) -> Result<(), Failure> {
    if let Some(columns) = columns_to_copy(rows, part) {
        return within(patience, copy(client, rows, &columns, part)).await;
    }
    let columns = BTreeSet::from_iter(part.iter().flat_map(|row| rows.columns_of(row)));
    let columns = Vec::from_iter(columns);
    for chunk in part.chunks(CELLS_PER_INSERT / columns.len().max(1)) {
        within(patience, insert(client, rows, &columns, chunk)).await?;
    }
    Ok(())
}

/// `COPY` gives a default only to a column that it leaves out, so the rows must agree on which of those they fill.
/// For a column with no default, NULL does as well.
fn columns_to_copy(rows: &Rows, part: &[Row]) -> Option<Vec<usize>> {
    let table = rows.layout.table;
    let has_default = |&place: &usize| table.columns[place].has_default;
    let overridden = Vec::from_iter(rows.columns_of(part.first()?).filter(has_default));
    let agrees = |row| rows.columns_of(row).filter(has_default).eq(overridden.iter().copied());
    let columns = (0..table.columns.len()).filter(|place| !has_default(place) || overridden.contains(place));
    (table.takes_copy && part.iter().all(agrees)).then(|| columns.collect())
}

fn push_escaped(text: &str, out: &mut Vec<u8>) {
    if !text.bytes().any(|byte| byte == b'\\' || byte < b' ') {
        return out.extend_from_slice(text.as_bytes());
    }
    for byte in text.bytes() {
        match byte {
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\t' => out.extend_from_slice(b"\\t"),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            _ => out.push(byte),
        }
    }
}

async fn copy(client: &Client, rows: &Rows<'_>, columns: &[usize], part: &[Row]) -> Result<(), Failure> {
    let table = rows.layout.table;
    let statement = format!("COPY {} ({}) FROM STDIN", table.full_name, table.column_list(columns));
    let mut sink = pin!(client.copy_in::<_, Bytes>(&statement).await?);
    let mut chunk = Vec::new();
    for row in part {
        let mut cells = rows.cells(row).iter().peekable();
        for &column in columns {
            match cells.next_if(|cell| cell.column == column).and_then(|cell| cell.text.as_deref()) {
                Some(text) => push_escaped(text, &mut chunk),
                None => chunk.extend_from_slice(b"\\N"),
            }
            chunk.push(b'\t');
        }
        chunk.pop();
        chunk.push(b'\n');
        if chunk.len() >= COPY_CHUNK_BYTES {
            sink.send(std::mem::replace(&mut chunk, Vec::with_capacity(2 * COPY_CHUNK_BYTES)).into()).await?;
        }
    }
    sink.send(chunk.into()).await?;
    sink.finish().await?;
    Ok(())
}

async fn insert(client: &Client, rows: &Rows<'_>, columns: &[usize], chunk: &[Row]) -> Result<(), Failure> {
    let table = rows.layout.table;
    let mut parameters: Vec<(&(dyn ToSql + Sync), Type)> = Vec::new();
    let mut tuples = Vec::new();
    for row in chunk {
        let mut cells = rows.cells(row).iter().peekable();
        let mut tuple = Vec::new();
        for &column in columns {
            tuple.push(match cells.next_if(|cell| cell.column == column) {
                Some(cell) => {
                    parameters.push((&cell.text, Type::TEXT));
                    table.columns[column].value_of(&format!("${}", parameters.len()))
                }
                None => "DEFAULT".into(),
            });
        }
        tuples.push(format!("({})", tuple.join(", ")));
    }
    let statement = format!(
        "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE VALUES {}",
        table.full_name,
        table.column_list(columns),
        tuples.join(", ")
    );
    client.execute_typed(&statement, &parameters).await?;
    Ok(())
}
