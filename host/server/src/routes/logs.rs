//! Listing, making, changing and deleting logs.

use std::str::FromStr;

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use nodeyard_message::{input, json};
use nodeyard_runtime::logs::{LogChange, LogReader, LogSummary};
use nodeyard_sandbox::Role;
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::{Name, Parameters};

const SETTINGS: [&str; 5] = ["partitions", "segment_size", "num_segments", "max_lifespan", "max_size"];

#[derive(Serialize, ToSchema)]
pub(super) struct Log {
    name: String,
    partitions: u32,
    /// In bytes, as are `segment_size` and `max_size`.
    size: u64,
    segment_size: u64,
    /// Retention keeps at least this many segments of each partition.
    num_segments: u32,
    /// Retention keeps segments that were written within this many seconds.
    max_lifespan: u64,
    /// Past this the log loses its oldest segments, read or not.
    max_size: Option<u64>,
    readers: Vec<Reader>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// One `Consumer`, over all its partitions.
#[derive(Serialize, ToSchema)]
struct Reader {
    topology: String,
    node: String,
    /// Retention waits only for readers that are active.
    active: bool,
    bytes_behind: u64,
    /// How long ago the oldest message that it has not read arrived.
    seconds_behind: u64,
}

impl From<LogReader> for Reader {
    fn from(LogReader { topology, node, is_active, bytes_behind, seconds_behind }: LogReader) -> Self {
        Self { topology, node, active: is_active, bytes_behind, seconds_behind }
    }
}

impl From<LogSummary> for Log {
    fn from(LogSummary { name, config, size, readers }: LogSummary) -> Self {
        Self {
            name,
            partitions: config.partitions,
            size,
            segment_size: config.segment_size,
            num_segments: config.num_segments,
            max_lifespan: config.max_lifespan,
            max_size: config.max_size,
            readers: readers.into_iter().map(Reader::from).collect(),
            warnings: Vec::new(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Logs {
    logs: Vec<Log>,
}

/// Lists the logs, with their retention and their readers. Role: read.
#[utoipa::path(get, path = "/v1/logs", responses((status = 200, body = Logs), (status = "default", body = ApiError)))]
pub(super) async fn list_logs(app: State, caller: Caller) -> Result<Json<Logs>, ApiError> {
    caller.require_for_some_log(Role::Read)?;
    let summaries = app.blocking(move |runtime| runtime.logs.summaries(|log| caller.may_read(log))).await?;
    Ok(Json(Logs { logs: summaries.into_iter().map(Log::from).collect() }))
}

/// A number of bytes, with or without a unit.
struct Size(u64);

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        input::parse_size(text).map(Self).ok_or("write a number of bytes, or a size such as 64MiB")
    }
}

/// A number of seconds, or a time with its unit.
struct Seconds(u64);

impl FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds = text.parse().ok().or_else(|| Some(humantime::parse_duration(text).ok()?.as_secs()));
        seconds.map(Self).ok_or("write a number of seconds, or a time such as 12h or 7d")
    }
}

fn change_of(parameters: &Parameters) -> Result<LogChange, ApiError> {
    let max_size = match parameters.text("max_size") {
        Some("none") => Some(None),
        _ => parameters.parse("max_size")?.map(|Size(bytes)| Some(bytes)),
    };
    Ok(LogChange {
        partitions: parameters.parse("partitions")?,
        segment_size: parameters.parse("segment_size")?.map(|Size(bytes)| bytes),
        num_segments: parameters.parse("num_segments")?,
        max_lifespan: parameters.parse("max_lifespan")?.map(|Seconds(seconds)| seconds),
        max_size,
    })
}

/// What a request holds that has no effect.
fn ignored_in(parameters: &Parameters, body: &Body) -> Vec<String> {
    let mut warnings = parameters.warnings_for_all_but(&SETTINGS);
    if body.size_hint().lower() > 0 {
        warnings.push("the body was ignored; settings go in the query".into());
    }
    warnings
}

/// Creates a log, or changes its retention. If it exists with another number of partitions, the answer is 409. Role: admin.
#[utoipa::path(
    put,
    path = "/v1/logs/{name}",
    params(
        ("name" = String, Path),
        ("partitions" = Option<u32>, Query),
        ("segment_size" = Option<String>, Query, description = "Bytes, or a size such as `64MiB`."),
        ("num_segments" = Option<u32>, Query, description = "Retention keeps at least this many of each partition."),
        ("max_lifespan" = Option<String>, Query, description = "Seconds, or a time such as `7d`."),
        ("max_size" = Option<String>, Query, description = "Of all partitions together: bytes, a size such as `10GiB`, or `none`."),
    ),
    responses((status = 201, body = Log), (status = 200, description = "It was there already.", body = Log), (status = "default", body = ApiError))
)]
pub(super) async fn put_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
    body: Body,
) -> Result<(StatusCode, Json<Log>), ApiError> {
    caller.require(Role::Admin)?;
    let change = change_of(&parameters)?;
    let mut warnings = ignored_in(&parameters, &body);
    app.blocking(move |runtime| {
        let settled = runtime.logs.settle(&log, change)?;
        warnings.extend(settled.warnings);
        let summary = runtime.logs.summaries(|name| name == log)?.pop();
        let summary = summary.ok_or_else(|| ApiError::new(409, "conflict", "the log was deleted meanwhile"))?;
        let status = if settled.is_new { StatusCode::CREATED } else { StatusCode::OK };
        Ok::<_, ApiError>((status, Json(Log { warnings, ..summary.into() })))
    })
    .await
}

#[derive(Serialize, ToSchema)]
pub(super) struct Deleted {
    deleted: String,
    /// How many bytes it had.
    size: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// Deletes a log with its cursors and idempotency keys. While an active topology uses it, the answer is 409. Role: admin.
#[utoipa::path(
    delete,
    path = "/v1/logs/{name}",
    params(("name" = String, Path)),
    responses((status = 200, body = Deleted), (status = "default", body = ApiError))
)]
pub(super) async fn delete_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
) -> Result<Json<Deleted>, ApiError> {
    caller.require(Role::Admin)?;
    // Someone who adds `partition=2` does not mean to delete all the others.
    if let Some(name) = parameters.0.keys().next() {
        let name = json::excerpt(name, 80);
        return Err(ApiError::invalid(format_args!("a log is deleted whole, so there is no parameter {name:?}")));
    }
    app.blocking(move |runtime| {
        let deleted = runtime.logs.delete(&log);
        deleted.map(|deleted| Json(Deleted { deleted: log, size: deleted.bytes, warnings: deleted.warnings }))
    })
    .await
}
