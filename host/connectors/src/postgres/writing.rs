//! Putting rows into the table, in an open transaction: by `COPY`, or with a key by `INSERT … ON CONFLICT`.

use std::collections::BTreeMap;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use futures_util::SinkExt;
use nodeyard_message::json;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};

use super::connect::Failure;
use super::rows::{Layout, Row, Rows};
use super::table::quoted;
use crate::ordered_outbox::Refusal;
use crate::sockets::within;

const COPY_CHUNK_BYTES: usize = 64 << 10;
const MAX_REASON_BYTES: usize = 1000;

/// Rows that go into one statement, by the columns that it must name for them.
type Groups<'r> = BTreeMap<Vec<usize>, Vec<&'r Row>>;

/// Writes all rows but the bad ones, which are found by trying halves. `patience` is for each statement.
pub(super) async fn write(client: &Client, rows: &Rows<'_>, patience: Duration) -> Result<Vec<Refusal>, Failure> {
    let run = |sql: &'static str| within::<_, Failure>(patience, async move { Ok(client.batch_execute(sql).await?) });
    let mut refusals = Vec::new();
    let mut parts = vec![&rows.all[..]];
    while let Some(part) = parts.pop() {
        run("SAVEPOINT part").await?;
        match write_part(client, rows, part, patience).await {
            Ok(()) => run("RELEASE part").await?,
            Err(Failure::Row(reason)) => {
                run("ROLLBACK TO part; RELEASE part").await?;
                if let [row] = part {
                    let reason = format!("PostgreSQL: {}", json::excerpt(&reason, MAX_REASON_BYTES));
                    refusals.push(Refusal { number: row.number, reason });
                } else {
                    let (first, second) = part.split_at(part.len() / 2);
                    parts.extend([second, first]);
                }
            }
            Err(moment) => return Err(moment),
        }
    }
    Ok(refusals)
}

async fn write_part(client: &Client, rows: &Rows<'_>, part: &[Row], patience: Duration) -> Result<(), Failure> {
    if rows.layout.key.is_empty() {
        for (columns, group) in groups_to_copy(rows, part) {
            within(patience, copy(client, rows, &columns, &group)).await?;
        }
    } else {
        for (columns, group) in rounds_to_upsert(rows, part).into_iter().flatten() {
            within(patience, upsert(client, rows, &columns, &group)).await?;
        }
    }
    Ok(())
}

/// A missing field gives its column's default, so that column must be left out. With no default, NULL does as well.
fn groups_to_copy<'r>(rows: &Rows, part: &'r [Row]) -> Groups<'r> {
    let columns = &rows.layout.table.columns;
    let mut groups = Groups::new();
    let mut overridden = Vec::new();
    for row in part {
        overridden.clear();
        overridden.extend(rows.cells(row).iter().map(|cell| cell.column).filter(|&place| columns[place].has_default));
        match groups.get_mut(&overridden) {
            Some(group) => group.push(row),
            None => drop(groups.insert(overridden.clone(), vec![row])),
        }
    }
    let named = |overridden: Vec<usize>| {
        (0..columns.len()).filter(|place| !columns[*place].has_default || overridden.contains(place)).collect()
    };
    groups.into_iter().map(|(overridden, group)| (named(overridden), group)).collect()
}

/// One statement cannot change a row twice, so a key's later messages wait for later rounds. One that has the same
/// fields as the one before takes its place.
fn rounds_to_upsert<'r>(rows: &Rows, part: &'r [Row]) -> Vec<Groups<'r>> {
    let columns_of = |row| rows.cells(row).iter().map(|cell| cell.column);
    let mut kept: Vec<(usize, &Row)> = Vec::new();
    let mut newest: HashMap<Vec<Option<&str>>, usize> = HashMap::default();
    for row in part {
        let key = rows.layout.key.iter().map(|&column| rows.text(row, column)).collect();
        let place = newest.entry(key).or_insert(kept.len());
        match kept.get(*place) {
            None => kept.push((0, row)),
            Some(&(round, earlier)) if columns_of(earlier).eq(columns_of(row)) => kept[*place] = (round, row),
            Some(&(round, _)) => {
                *place = kept.len();
                kept.push((round + 1, row));
            }
        }
    }
    let mut rounds = Vec::new();
    for (round, row) in kept {
        rounds.resize_with(rounds.len().max(round + 1), Groups::new);
        rounds[round].entry(columns_of(row).collect()).or_default().push(row);
    }
    rounds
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

async fn copy(client: &Client, rows: &Rows<'_>, columns: &[usize], group: &[&Row]) -> Result<(), Failure> {
    let table = rows.layout.table;
    let statement = format!("COPY {} ({}) FROM STDIN", table.full_name, table.column_list(columns));
    let mut sink = pin!(client.copy_in::<_, Bytes>(&statement).await?);
    let mut chunk = Vec::new();
    for row in group {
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

fn upsert_statement(Layout { table, key, .. }: &Layout, columns: &[usize]) -> String {
    let list = |item: &dyn Fn(usize, usize) -> String| {
        (1..).zip(columns).map(|(number, &column)| item(number, column)).collect::<Vec<_>>().join(", ")
    };
    let changed = columns.iter().filter(|column| !key.contains(column));
    let changes =
        Vec::from_iter(changed.map(|&column| format!("{0} = excluded.{0}", quoted(&table.columns[column].name))));
    format!(
        "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE SELECT {} FROM unnest({}) AS given ({}) ON CONFLICT ({}) DO {}",
        table.full_name,
        table.column_list(columns),
        list(&|number, column| format!("c{number}::{}", table.columns[column].sql_type)),
        list(&|number, _| format!("${number}")),
        list(&|number, _| format!("c{number}")),
        table.column_list(key),
        if changes.is_empty() { "NOTHING".into() } else { format!("UPDATE SET {}", changes.join(", ")) },
    )
}

async fn upsert(client: &Client, rows: &Rows<'_>, columns: &[usize], group: &[&Row]) -> Result<(), Failure> {
    let values_of = |&column: &usize| Vec::from_iter(group.iter().map(|row| rows.text(row, column)));
    let values = Vec::from_iter(columns.iter().map(values_of));
    let parameters = Vec::from_iter(values.iter().map(|column| (column as &(dyn ToSql + Sync), Type::TEXT_ARRAY)));
    client.execute_typed(&upsert_statement(rows.layout, columns), &parameters).await?;
    Ok(())
}
