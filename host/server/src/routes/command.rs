//! `POST /v1/command`

use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use nodeyard_message::input::{Charset, TextReader};
use nodeyard_message::{Batch, Limits, Message, json, kind};
use nodeyard_runtime::services::{Dispatched, Failure};
use nodeyard_runtime::streams::{Item, Listener};
use nodeyard_sandbox::Role;
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::Parameters;
use crate::request::body::{self, Limit};
use crate::request::headers;

const MAX_WAIT_SECONDS: f64 = 300.0;

#[derive(Serialize, ToSchema)]
struct Queued {
    /// This is always true.
    queued: bool,
    /// The ID of the last message.
    #[schema(value_type = serde_json::Value)]
    id: Box<RawValue>,
}

fn parse(bytes: &[u8], charset: Option<Charset>, limit: Limit, limits: Limits) -> Result<Batch, ApiError> {
    let mut reader = TextReader::new(body::unpacked(bytes, limit)?, charset);
    while reader.read_more()? {}
    let batch = Batch::parse(reader.unread(), limits).or_else(|error| {
        // One pretty-printed message is taken too.
        let mut batch = Batch::default();
        batch.push_line(reader.unread(), limits).map(|()| batch).map_err(|_| ApiError::in_line(error.line, error.cause))
    })?;
    if batch.is_empty() { Err(ApiError::new(400, "invalid_input", "the body has no message")) } else { Ok(batch) }
}

/// Runs packed messages, one a line, in order. Role: admin.
#[utoipa::path(
    post,
    path = "/v1/command",
    params(("wait" = Option<f64>, Query, description = "Seconds to wait for workers' replies, up to 300.")),
    request_body(content = String, content_type = "text/plain", description = "Packed messages. Any content type is taken."),
    responses(
        (status = 200, description = "The replies, one packed message a line.", body = String, content_type = "application/x-ndjson"),
        (status = 202, description = "Nothing came back.", body = Queued),
        (status = 500, description = "The replies so far, and then a message of TYPE 288 for the one that could not be run.", body = Vec<serde_json::Value>),
        (status = "default", body = ApiError),
    )
)]
pub(super) async fn command(
    app: State,
    caller: Caller,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, ApiError> {
    caller.require(Role::Admin)?;
    let wait = parameters.parse::<f64>("wait")?.unwrap_or(0.0);
    if !(0.0..=MAX_WAIT_SECONDS).contains(&wait) {
        return Err(ApiError::invalid(format_args!("wait must be 0 to {MAX_WAIT_SECONDS} seconds")));
    }
    let charset = headers::content_type(&headers)?.charset;
    let limit = app.options.body_limit();
    let body = app.bodies.receive(body, limit).await?;
    let share = app.bodies.packed.share(body::MAX_GROWTH * body.stated_size().min(limit.bytes)).await;
    let listener = (wait > 0.0).then(|| app.runtime.switchboard.listen(Vec::new()));
    let waiter = listener.as_ref().map(|listener| listener.pid);
    let dispatched = app.blocking(move |runtime| {
        let _share = share;
        let messages = parse(&body.bytes, charset, limit, runtime.settings.graph.messages)?;
        drop(body);
        let last_id = messages.iter().last().map(|last| last.id.to_owned()).unwrap_or_default();
        Ok::<_, ApiError>((runtime.services.dispatch(&messages, waiter), last_id))
    });
    let (Dispatched { replies, queued, failure }, last_id) = dispatched.await?;
    let mut replies = replies.into_text();
    if let Some(Failure { message, cause }) = failure {
        replies +=
            Message::reply(&message, kind::RESPONSE | kind::ERROR, "_command", json::quote(&cause)).batch().text();
        return Ok((StatusCode::INTERNAL_SERVER_ERROR, [("content-type", "application/json")], replies).into_response());
    }
    let mut is_done = true;
    if let Some(listener) = listener {
        let collected = tokio::time::timeout(Duration::from_secs_f64(wait), collect(&listener, queued, &mut replies));
        is_done = matches!(app.closing.run_until_cancelled(collected).await, Some(Ok(())));
    }
    // Tells a command that has no reply from one that has yet to run.
    let unfinished = (!is_done).then_some([("x-wait-timed-out", "true")]);
    if replies.is_empty() {
        let queued = Queued { queued: true, id: RawValue::from_string(last_id).unwrap_or_default() };
        return Ok((StatusCode::ACCEPTED, unfinished, Json(queued)).into_response());
    }
    Ok((unfinished, [("content-type", "application/x-ndjson")], replies).into_response())
}

/// Adds workers' replies until they have finished `commands` of them.
async fn collect(listener: &Listener, mut commands: usize, replies: &mut String) {
    while commands > 0 {
        match listener.take() {
            Some(Item::Messages { worker, to, batch }) => *replies += Item::lines(&worker, &to, &batch).text(),
            Some(Item::Done) => commands -= 1,
            Some(Item::Dropped { .. }) => {}
            None => listener.arrived().notified().await,
        }
    }
}
