//! Putting rows into the table, in an open transaction, and finding those that PostgreSQL refuses.

use std::time::Duration;

use nodeyard_message::json;
use tokio_postgres::Client;

use super::adding::add;
use super::connect::Failure;
use super::rows::Rows;
use super::upserting::upsert;
use crate::ordered_outbox::Refusal;
use crate::sockets::within;

const MAX_REASON_BYTES: usize = 1000;

/// Writes all rows but the bad ones, which are found by trying halves. `patience` is for each statement.
pub(super) async fn write(client: &Client, rows: &Rows<'_>, patience: Duration) -> Result<Vec<Refusal>, Failure> {
    let run = |sql: &'static str| within::<_, Failure>(patience, async move { Ok(client.batch_execute(sql).await?) });
    let mut refusals = Vec::new();
    let mut parts = vec![&rows.all[..]];
    while let Some(part) = parts.pop() {
        run("SAVEPOINT part").await?;
        let written = if rows.layout.key.is_empty() {
            add(client, rows, part, patience).await
        } else {
            upsert(client, rows, part, patience).await
        };
        match written {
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
