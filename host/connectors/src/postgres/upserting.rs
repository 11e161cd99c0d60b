//! Updating or adding rows by their key, with the messages of each key in order.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};

use super::connect::Failure;
use super::rows::{Layout, Row, Rows};
use super::table::{Table, quoted};
use crate::sockets::within;

/// Rows that go into one statement, by the columns that they fill.
type Groups<'r> = BTreeMap<Vec<usize>, Vec<&'r Row>>;

pub(super) async fn upsert(client: &Client, rows: &Rows<'_>, part: &[Row], patience: Duration) -> Result<(), Failure> {
    let keys = within(patience, number_keys(client, rows, part)).await?;
    for (columns, group) in rounds(rows, part, keys).into_iter().flatten() {
        within(patience, query(client, &statement(rows.layout, &columns), rows, &columns, &group)).await?;
    }
    Ok(())
}

/// A number for each row, the same where their keys are equal. Only PostgreSQL can tell, since a time or a UUID has
/// many spellings.
async fn number_keys(client: &Client, rows: &Rows<'_>, part: &[Row]) -> Result<Vec<i64>, Failure> {
    let Layout { table, key, .. } = rows.layout;
    let statement = format!(
        "SELECT dense_rank() OVER (ORDER BY {}) FROM ({}) AS given ORDER BY place",
        joined(key, ", ", |column| format!("c{column}")),
        given_rows(table, key),
    );
    let numbers = query(client, &statement, rows, key, &Vec::from_iter(part)).await?;
    Ok(numbers.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
}

/// One statement cannot change a row twice, so a key's later messages wait for later rounds. One that has the same
/// fields as the one before takes its place.
fn rounds<'r>(rows: &Rows, part: &'r [Row], keys: Vec<i64>) -> Vec<Groups<'r>> {
    let mut kept: Vec<(usize, &Row)> = Vec::new();
    let mut newest: HashMap<i64, usize> = HashMap::default();
    for (row, key) in part.iter().zip(keys) {
        let place = newest.entry(key).or_insert(kept.len());
        match kept.get(*place) {
            None => kept.push((0, row)),
            Some(&(round, earlier)) if rows.columns_of(earlier).eq(rows.columns_of(row)) => kept[*place] = (round, row),
            Some(&(round, _)) => {
                *place = kept.len();
                kept.push((round + 1, row));
            }
        }
    }
    let mut rounds = Vec::new();
    for (round, row) in kept {
        rounds.resize_with(rounds.len().max(round + 1), Groups::new);
        rounds[round].entry(rows.columns_of(row).collect()).or_default().push(row);
    }
    rounds
}

fn joined(columns: &[usize], between: &str, item: impl Fn(usize) -> String) -> String {
    Vec::from_iter(columns.iter().copied().map(item)).join(between)
}

/// Selects the rows that `query` passes. The table's column N is `cN`, and `place` counts the rows.
fn given_rows(table: &Table, columns: &[usize]) -> String {
    format!(
        "SELECT place, {} FROM unnest({}) WITH ORDINALITY AS texts ({}, place)",
        joined(columns, ", ", |column| format!(
            "{} AS c{column}",
            table.columns[column].value_of(&format!("c{column}"))
        )),
        Vec::from_iter((1..=columns.len()).map(|number| format!("${number}"))).join(", "),
        joined(columns, ", ", |column| format!("c{column}")),
    )
}

fn statement(Layout { table, key, .. }: &Layout, columns: &[usize]) -> String {
    let name = |column: usize| quoted(&table.columns[column].name);
    let is_changed = |column: &usize| !key.contains(column) && !table.columns[*column].is_fixed;
    let changed = Vec::from_iter(columns.iter().copied().filter(is_changed));
    let mut update_first = String::new();
    let mut only_new = String::new();
    // `ON CONFLICT` first checks the row as a new one, and so would refuse an update that leaves out such a column.
    if table.columns.iter().enumerate().any(|(place, column)| column.is_needed && !columns.contains(&place)) {
        let stored = format!("{}{} AS stored", if table.is_partitioned { "" } else { "ONLY " }, table.full_name);
        let is_equal =
            |column: usize| format!("stored.{} {} given.c{column}", name(column), table.columns[column].equals);
        let same_key = joined(key, " AND ", is_equal);
        only_new = format!("WHERE NOT EXISTS (SELECT FROM {stored} WHERE {same_key})");
        if !changed.is_empty() {
            let changes = joined(&changed, ", ", |column| format!("{} = given.c{column}", name(column)));
            update_first = format!(", updated AS (UPDATE {stored} SET {changes} FROM given WHERE {same_key})");
        }
    }
    let changes = joined(&changed, ", ", |column| format!("{0} = excluded.{0}", name(column)));
    format!(
        "WITH given AS ({}){update_first}
        INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE SELECT {} FROM given {only_new} ORDER BY place
        ON CONFLICT ({}) DO {}",
        given_rows(table, columns),
        table.full_name,
        table.column_list(columns),
        joined(columns, ", ", |column| format!("c{column}")),
        table.column_list(key),
        if changed.is_empty() { "NOTHING".into() } else { format!("UPDATE SET {changes}") },
    )
}

/// Runs a statement whose parameters are an array of text for each column.
async fn query(
    client: &Client,
    statement: &str,
    rows: &Rows<'_>,
    columns: &[usize],
    group: &[&Row],
) -> Result<Vec<tokio_postgres::Row>, Failure> {
    let values_of = |&column: &usize| Vec::from_iter(group.iter().map(|row| rows.text(row, column)));
    let values = Vec::from_iter(columns.iter().map(values_of));
    let parameters = Vec::from_iter(values.iter().map(|column| (column as &(dyn ToSql + Sync), Type::TEXT_ARRAY)));
    Ok(client.query_typed(statement, &parameters).await?)
}
