//! `/v1/runs`

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use nodeyard_graph::CommandError;
use nodeyard_runtime::runs::{NewRun, RunEvent, RunReader, RunStatus, StartedRun};
use nodeyard_runtime::streams::StreamSlot;
use nodeyard_sandbox::{Role, Stream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::watch;
use utoipa::ToSchema;

use crate::app::{App, State};
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::body::{Limit, parse_json};
use crate::request::headers;
use crate::request::{Name, Parameters};
use crate::sse::{self, Source};

/// For a run on another server, which cannot wake this one.
const LOOK_EVERY: Duration = Duration::from_millis(200);

struct Output {
    app: Arc<App>,
    id: String,
    /// There is none after the last event.
    reader: Option<RunReader>,
    changes: Option<watch::Receiver<()>>,
}

/// The data of one event of a run's stream.
#[derive(Serialize, ToSchema)]
pub(super) struct RunOutput {
    id: String,
    seq: u64,
    /// `stdout`, `stderr` or `exit`.
    name: &'static str,
    /// The output, or the exit status.
    value: Value,
    /// For output, `utf8` or `base64`.
    #[serde(skip_serializing_if = "Option::is_none")]
    encoding: Option<&'static str>,
}

impl RunOutput {
    fn new(id: &str, seq: u64, event: RunEvent) -> Self {
        let output = |name, value: Value, encoding| Self { id: id.into(), seq, name, value, encoding };
        match event {
            RunEvent::Exit(status) => output("exit", status.into(), None),
            RunEvent::Output(stream, bytes) => {
                let name = if stream == Stream::Stdout { "stdout" } else { "stderr" };
                match String::from_utf8(bytes) {
                    Ok(text) => output(name, text.into(), Some("utf8")),
                    Err(error) => output(name, BASE64_STANDARD.encode(error.as_bytes()).into(), Some("base64")),
                }
            }
        }
    }
}

impl Source for Output {
    async fn read(&mut self) -> Option<String> {
        let mut reader = self.reader.take()?;
        let mut events = String::new();
        let (read, reader) = self.app.blocking(move |_| Ok::<_, CommandError>((reader.read(), reader))).await.ok()?;
        match read {
            Ok(read) => {
                for (seq, event) in read? {
                    let data = json!(RunOutput::new(&self.id, seq, event));
                    sse::event(&mut events, "", &seq.to_string(), &data.to_string());
                }
                self.reader = Some(reader);
            }
            Err(error) => sse::event(&mut events, "error", "", &json!(ApiError::from(error)).to_string()),
        }
        Some(events)
    }

    async fn wait(&mut self) {
        match &mut self.changes {
            Some(changes) => drop(changes.changed().await),
            None => tokio::time::sleep(LOOK_EVERY).await,
        }
    }
}

fn stream_output(app: &Arc<App>, caller: Caller, slot: StreamSlot, id: String, reader: RunReader) -> Response {
    let header = [("x-run-id", id.clone())];
    let output = Output { app: app.clone(), id, changes: reader.changes(), reader: Some(reader) };
    (header, sse::respond(sse::events(app, caller, slot, ": attached\n\n".into(), output))).into_response()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RunRequest {
    /// A plugin that is a `wasi:cli` command.
    plugin: String,
    #[serde(default)]
    args: Vec<String>,
    /// Made up if left out. That of a run which has ended may be used again.
    id: Option<String>,
    #[serde(default)]
    stdin: String,
    /// Left out, the run has no time limit.
    timeout_ms: Option<u64>,
}

/// Starts a run. With `Accept: text/event-stream` the answer is its events, and its id is in `X-Run-Id`. Role: admin.
#[utoipa::path(
    post,
    path = "/v1/runs",
    request_body = RunRequest,
    responses(
        (status = 201, body = RunStatus),
        (status = 200, body = String, content_type = "text/event-stream"),
        (status = 409, description = "`EEXEC_BUSY`: a run with that id is still going.", body = ApiError),
        (status = "default", body = ApiError),
    )
)]
pub(super) async fn start_run(
    app: State,
    caller: Caller,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, ApiError> {
    caller.require(Role::Admin)?;
    let RunRequest { plugin, args, id, stdin, timeout_ms } =
        parse_json(&app.bodies.receive(body, app.options.body_limit()).await?.bytes)?;
    let slot = headers::text(&headers, "accept")
        .filter(|accept| accept.contains("text/event-stream"))
        .map(|_| sse::take_slot(&app))
        .transpose()?;
    let new =
        NewRun { id, plugin, arguments: args, stdin: stdin.into(), timeout: timeout_ms.map(Duration::from_millis) };
    let attach = slot.is_some();
    let StartedRun { status, reader } = app.blocking(move |runtime| runtime.runs.start(new, attach)).await?;
    Ok(match slot.zip(reader) {
        Some((slot, reader)) => stream_output(&app, caller, slot, status.id, reader),
        None => (StatusCode::CREATED, Json(status)).into_response(),
    })
}

#[derive(Serialize, ToSchema)]
pub(super) struct RunList {
    runs: Vec<RunStatus>,
}

/// The runs that are going on, and those that are remembered. Role: read.
#[utoipa::path(get, path = "/v1/runs", responses((status = 200, body = RunList), (status = "default", body = ApiError)))]
pub(super) async fn list_runs(app: State, caller: Caller) -> Result<Json<RunList>, ApiError> {
    caller.require(Role::Read)?;
    app.blocking(|runtime| runtime.runs.statuses().map(|runs| Json(RunList { runs }))).await
}

/// One run; `exit` is null while it is going. Role: read.
#[utoipa::path(get, path = "/v1/runs/{id}", params(("id" = String, Path)), responses((status = 200, body = RunStatus), (status = "default", body = ApiError)))]
pub(super) async fn show_run(app: State, caller: Caller, Name(id): Name) -> Result<Json<RunStatus>, ApiError> {
    caller.require(Role::Read)?;
    app.blocking(move |runtime| runtime.runs.status(&id).map(Json)).await
}

/// A run's `stdout`, `stderr` and `exit` as server-sent events, each `{id, seq, name, value}`. A slow reader slows the run. Role: admin.
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/events",
    params(
        ("id" = String, Path),
        ("after" = Option<String>, Query, description = "A `seq`, or `tail` for only what is still to come. Default 0."),
        ("Last-Event-ID" = Option<u64>, Header, description = "The same, and stronger."),
    ),
    responses(
        (status = 200, body = String, content_type = "text/event-stream"),
        (status = 410, description = "`ELOG_TRUNCATED`: those events are no longer kept.", body = ApiError),
        (status = "default", body = ApiError),
    )
)]
pub(super) async fn run_events(
    app: State,
    caller: Caller,
    Name(id): Name,
    mut parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    caller.require(Role::Admin)?;
    parameters.0.extend(headers::text(&headers, "last-event-id").map(|seq| ("after".into(), vec![seq.into()])));
    let after =
        if parameters.text("after") == Some("tail") { None } else { Some(parameters.parse("after")?.unwrap_or(0)) };
    let slot = sse::take_slot(&app)?;
    let run = id.clone();
    Ok(stream_output(&app, caller, slot, id, app.blocking(move |runtime| runtime.runs.attach(&run, after)).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KillRequest {
    /// `SIGHUP`, `SIGINT`, `SIGKILL` or `SIGTERM` (the default). Each ends the run at once, with the status 128 + its number.
    signal: Option<String>,
}

/// Ends a run. Nothing happens if it has ended. Role: admin.
#[utoipa::path(post, path = "/v1/runs/{id}/kill", params(("id" = String, Path)), request_body = Option<KillRequest>, responses((status = 204), (status = "default", body = ApiError)))]
pub(super) async fn kill_run(app: State, caller: Caller, Name(id): Name, body: Body) -> Result<StatusCode, ApiError> {
    caller.require(Role::Admin)?;
    let signal =
        match parse_json::<KillRequest>(&app.bodies.receive(body, Limit::SMALL).await?.bytes)?.signal.as_deref() {
            Some("SIGHUP") => 1,
            Some("SIGINT") => 2,
            Some("SIGKILL") => 9,
            Some("SIGTERM") | None => 15,
            Some(_) => return Err(ApiError::invalid("signal must be SIGHUP, SIGINT, SIGKILL or SIGTERM")),
        };
    app.blocking(move |runtime| runtime.runs.kill(&id, signal).map(|()| StatusCode::NO_CONTENT)).await
}

/// Forgets a run that has ended; it is `ENOENT` from then on. Role: admin.
#[utoipa::path(delete, path = "/v1/runs/{id}", params(("id" = String, Path)), responses((status = 204), (status = "default", body = ApiError)))]
pub(super) async fn dispose_run(app: State, caller: Caller, Name(id): Name) -> Result<StatusCode, ApiError> {
    caller.require(Role::Admin)?;
    app.blocking(move |runtime| runtime.runs.dispose(&id).map(|()| StatusCode::NO_CONTENT)).await
}
