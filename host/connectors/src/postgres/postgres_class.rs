//! `Postgres`, which writes each message as a row.

use std::collections::BTreeSet;
use std::time::Duration;

use nodeyard_graph::held::Parcel;
use nodeyard_graph::node::{Builtin, Node, NodeSpec, Shape};
use nodeyard_graph::{CommandError, keys};
use nodeyard_message::schema::{Argument, Class};
use tokio_postgres::Client;

use super::connect::{Failure, SCHEMES, Session, Settings};
use super::position::{self, Position, Written};
use super::rows::{Layout, Rows};
use super::table::Table;
use super::writing;
use crate::arguments::timeout_of;
use crate::endpoint::Endpoint;
use crate::identity::lasting_token;
use crate::ordered_outbox::{Connection, Delivered, OrderedOutbox, Refusal, numbered};
use crate::sockets::within;

pub(super) fn class() -> Builtin {
    let description = "Writes each struct as a row, exactly once. Fields go into the columns of their names. A row \
        that PostgreSQL refuses is a dead letter. It waits while the server or the table is missing.";
    let key = "Columns with a unique index, joined by commas. A row that has the same values in them is updated.";
    let class = Class::new("Postgres", description)
        .category("Sink")
        .nondeterministic()
        .argument(Argument::text("url", "`postgres://USER:PASSWORD@HOST:PORT/DATABASE`. It may have secrets."))
        .argument(Argument::text("table", "`TABLE` or `SCHEMA.TABLE`."))
        .argument(Argument::text("key", key).optional())
        .argument(Argument::text("into", "A column, usually `jsonb`, that takes the whole VALUE.").optional())
        .argument(Argument::number("timeout", "Seconds for one statement, after which it is tried again.").or("60"));
    Builtin::new(class, Shape::Sink, make).touching(|words| Endpoint::touches(&words[0], SCHEMES)).taking_secrets()
}

fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
    let endpoint = Endpoint::of(spec, SCHEMES)?;
    endpoint.address().and_then(|address| Settings::of(&address)).map_err(CommandError::usage)?;
    let table = spec.words[1].clone();
    if table.splitn(2, '.').any(str::is_empty) || table.contains('\0') {
        return Err(CommandError::usage("the table is TABLE or SCHEMA.TABLE"));
    }
    let position = Position {
        node: format!("{}/{}/{}", spec.graph.label, spec.name, lasting_token(spec)?),
        run: keys::parsed(spec.graph.get(keys::EPOCH)?).unwrap_or(0),
    };
    let sink = Sink {
        endpoint,
        table,
        key: spec.named("key").flat_map(|names| names.split(',')).map(|name| name.trim().into()).collect(),
        whole: spec.parse_named("into")?,
        patience: timeout_of(spec)?,
        position,
        session: None,
        has_positions_table: false,
        unplaced: BTreeSet::new(),
    };
    Ok(Box::new(OrderedOutbox::new(sink, spec)))
}

struct Sink {
    endpoint: Endpoint,
    table: String,
    key: Vec<String>,
    whole: Option<String>,
    patience: Duration,
    position: Position,
    session: Option<Session>,
    /// This is known anew for each session.
    has_positions_table: bool,
    /// The fields that were last found to have no column.
    unplaced: BTreeSet<String>,
}

impl Sink {
    async fn run(&self, client: &Client, sql: &str) -> Result<(), Failure> {
        within(self.patience, async { Ok(client.batch_execute(sql).await?) }).await
    }

    /// A frozen server must not keep its position locked, and a commit that is not durable would lose rows.
    /// Constraints are checked at once, since at the commit no row could be blamed.
    async fn begin(&self, client: &Client) -> Result<(), Failure> {
        let limit = self.patience.as_millis();
        let sql = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET CONSTRAINTS ALL IMMEDIATE;
            SET LOCAL statement_timeout = {limit}; SET LOCAL idle_in_transaction_session_timeout = {limit};
            SELECT set_config('synchronous_commit', 'local', true) WHERE current_setting('synchronous_commit') = 'off'"
        );
        self.run(client, &sql).await
    }

    async fn write(&mut self, client: &Client, parcels: &[Parcel]) -> Result<Vec<Refusal>, Failure> {
        // It is read each time, so that a new column is used at once.
        let table = within(self.patience, Table::describe(client, &self.table)).await?;
        let layout = Layout {
            table: &table,
            key: self.key.iter().map(|name| table.require_column(name)).collect::<Result<_, _>>()?,
            whole: self.whole.as_deref().map(|name| table.require_column(name)).transpose()?,
        };
        self.unplaced.retain(|field| table.column_named(field).is_none());
        let positions = position::positions_table(&table.schema);
        if !std::mem::replace(&mut self.has_positions_table, true) {
            within(self.patience, position::make_table(client, &positions)).await?;
        }
        if parcels.is_empty() {
            return Ok(Vec::new());
        }

        self.begin(client).await?;
        let earlier = within(self.patience, self.position.lock(client, &positions)).await?;
        let mut rows = Rows::new(&layout);
        let mut refusals = Vec::new();
        for parcel in parcels {
            match earlier.refusals_in(parcel) {
                Some(refused_then) => refusals.extend_from_slice(refused_then),
                None => refusals.extend(numbered(parcel).filter_map(|(number, message)| {
                    rows.add(number, message).err().map(|reason| Refusal { number, reason })
                })),
            }
        }
        refusals.extend(writing::write(client, &rows, self.patience).await?);
        let written = Written::new(parcels, refusals);
        within(self.patience, self.position.advance(client, &positions, &written)).await?;
        self.run(client, "COMMIT").await?;
        if !rows.unplaced.is_empty() {
            self.unplaced = rows.unplaced;
        }
        Ok(written.refusals)
    }

    async fn send_over(&mut self, session: Session, parcels: &[Parcel]) -> Result<Delivered, String> {
        let written = self.write(&session.client, parcels).await;
        let refusals = written.map_err(|failure| format!("{}: {}", session.place, failure.into_cause()))?;
        let status = format!("connected to {}", session.place);
        self.session = Some(session);
        let fields = Vec::from_iter(self.unplaced.iter().map(|field| format!("{field:?}"))).join(", ");
        let warning = format!("the table {} has no column for these fields, which are left out: {fields}", self.table);
        Ok(Delivered { refusals, status, warning: (!self.unplaced.is_empty()).then_some(warning) })
    }
}

impl Connection for Sink {
    async fn send(&mut self, parcels: &[Parcel]) -> Result<Delivered, String> {
        // The server may have closed a connection that was idle, which is no outage.
        if let Some(session) = self.session.take().filter(|session| !session.client.is_closed()) {
            return self.send_over(session, parcels).await;
        }
        let address = self.endpoint.address()?;
        let connected = Settings::of(&address)?.connect(&address, &self.endpoint.outbound).await;
        let session = connected.map_err(|failure| format!("{}: {}", address.host_and_port(), failure.into_cause()))?;
        self.has_positions_table = false;
        self.send_over(session, parcels).await
    }
}
