//! Opening a connection, and telling what its errors mean.

use std::error::Error;
use std::net::IpAddr;
use std::time::Duration;

use nodeyard_outbound::{Outbound, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config, NoTls};

use crate::endpoint::{Address, Schemes, decoded};
use crate::sockets::{Task, within};

pub(super) const SCHEMES: Schemes = &[("postgres", 5432), ("postgresql", 5432)];
const CONNECT_PATIENCE: Duration = Duration::from_secs(30);
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
/// The classes of SQLSTATE that no row causes, such as connections, rights, schemas, locks and resources. Any other is
/// taken for a row's fault, since triggers choose codes of their own.
const MOMENT_FAULTS: [&str; 22] = [
    "08", "0A", "2200H", "25", "26", "28", "2F", "38", "39", "3B", "3D", "3F", "40", "42", "53", "55", "57", "58",
    "72", "F0", "HV", "XX",
];
/// Types such as ltree, tsvector and hstore refuse a value with a syntax error or an internal error.
const VALUE_FAULTS: [&str; 2] = ["42601", "XX000"];

pub(super) enum Failure {
    /// One of the rows is bad.
    Row(String),
    Moment(String),
}

impl Failure {
    pub fn into_cause(self) -> String {
        let (Self::Row(cause) | Self::Moment(cause)) = self;
        cause
    }
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self::Moment(cause)
    }
}

/// Whether a line of an error's context names a function.
fn is_function(line: &str) -> bool {
    !line.starts_with("COPY ") && (line.contains("PL/") || line.contains("SQL"))
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(stated) = error.as_db_error() else {
            return Self::Moment(error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}")));
        };
        let code = stated.code().code();
        // COPY names the column only here, as in `COPY t, line 1, column n: "x"`.
        let place = stated.where_().and_then(|place| place.split_once(", column ")?.1.split_once(':'));
        let column = place.map(|(column, _)| format!(", in the column {column}")).unwrap_or_default();
        let detail = stated.detail().map(|detail| format!("; {detail}")).unwrap_or_default();
        let cause = format!("{}{column} (SQLSTATE {code}){detail}", stated.message());
        // Inside a function, the same codes mean that a trigger is broken.
        let is_in_function = stated.where_().is_some_and(|place| place.lines().any(is_function));
        let is_rows = (VALUE_FAULTS.contains(&code) && !is_in_function)
            || !MOMENT_FAULTS.iter().any(|class| code.starts_with(class));
        if is_rows { Self::Row(cause) } else { Self::Moment(cause) }
    }
}

pub(super) struct Settings {
    config: Config,
    is_secure: bool,
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

impl Settings {
    pub fn of(address: &Address) -> Result<Self, String> {
        let mut config = Config::new();
        let user = address.user().ok_or("the URL needs a user, as in postgres://USER:PASSWORD@HOST/DATABASE")?;
        // TLS is set up here, by the server's own rules of trust.
        config.user(user).application_name("nodeyard").ssl_mode(SslMode::Disable);
        if let Some(password) = address.password() {
            config.password(password);
        }
        if let Some(database) = address.url.path().strip_prefix('/').filter(|database| !database.is_empty()) {
            config.dbname(decoded(database));
        }
        let mut is_secure = !is_loopback(&address.host);
        for (name, value) in address.url.query_pairs() {
            match (&*name, &*value) {
                ("sslmode", "disable") => is_secure = false,
                ("sslmode", "require" | "verify-ca" | "verify-full") => is_secure = true,
                ("sslmode", "prefer" | "allow") => {}
                ("sslmode", _) => return Err("sslmode is disable, prefer, require, verify-ca or verify-full".into()),
                ("application_name", _) => _ = config.application_name(&*value),
                ("options", _) => _ = config.options(&*value),
                _ => return Err(format!("the URL can have sslmode, application_name and options, but not {name:?}")),
            }
        }
        Ok(Self { config, is_secure })
    }

    async fn open_stream(&self, address: &Address, outbound: &Outbound) -> Result<Box<dyn Stream>, String> {
        let mut stream =
            outbound.connect(&address.host, address.port, false).await.map_err(|error| error.to_string())?;
        if !self.is_secure {
            return Ok(stream);
        }
        stream.write_all(&SSL_REQUEST).await.map_err(|error| error.to_string())?;
        if stream.read_u8().await.map_err(|error| error.to_string())? != b'S' {
            return Err("it offers no TLS; to do without, end the URL in ?sslmode=disable".into());
        }
        outbound.secure(stream, &address.host).await.map_err(|error| error.to_string())
    }

    pub async fn connect(&self, address: &Address, outbound: &Outbound) -> Result<Session, Failure> {
        within(CONNECT_PATIENCE, async {
            let stream = self.open_stream(address, outbound).await?;
            let (client, connection) = self.config.connect_raw(stream, NoTls).await?;
            Ok(Session { client, place: address.host_and_port(), _driver: Task::of(&tokio::spawn(connection)) })
        })
        .await
    }
}

/// Dropping it closes the connection at once, which rolls back its transaction.
pub(super) struct Session {
    pub client: Client,
    /// The server's host and port.
    pub place: String,
    _driver: Task,
}
