//! Server-sent events. A source is asked for more only when the client has taken
//! the last, so a slow client costs no memory.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::extract::ws::{Message, WebSocketUpgrade};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use nodeyard_runtime::streams::StreamSlot;
use tokio::time::{Instant, timeout_at};

use crate::app::App;
use crate::auth::Caller;
use crate::connections::Busy;
use crate::error::ApiError;

pub(crate) const HEARTBEAT: Duration = Duration::from_secs(2);

/// Adds one event. `data` has no line break; an empty `id` or `name` is left out.
pub(crate) fn event(out: &mut String, name: &str, id: &str, data: &str) {
    for (field, value) in [("event: ", name), ("id: ", id), ("data: ", data)] {
        if !value.is_empty() {
            out.extend([field, value, "\n"]);
        }
    }
    out.push('\n');
}

pub(crate) trait Source: Send + 'static {
    /// Whole events, perhaps none; `None` ends the stream.
    fn read(&mut self) -> impl Future<Output = Option<String>> + Send;

    /// Returns when there may be more. It is cancelled for each heartbeat.
    fn wait(&mut self) -> impl Future<Output = ()> + Send;

    fn heartbeat(&self) -> String {
        ": heartbeat\n\n".into()
    }
}

pub(crate) fn take_slot(app: &App) -> Result<StreamSlot, ApiError> {
    let limit = app.runtime.settings.max_streams;
    app.runtime.stream_slots.take().ok_or_else(|| {
        ApiError::new(429, "too_many_connections", format_args!("all {limit} stream slots are in use (max-streams)"))
    })
}

/// `greeting`, and then all that the source gives, until the server stops or the caller may no longer listen.
pub(crate) fn events<S: Source>(
    app: &App,
    caller: Caller,
    slot: StreamSlot,
    greeting: String,
    source: S,
) -> impl Stream<Item = String> + Send + use<S> {
    let next = |(mut source, mut beat, slot): (S, Instant, StreamSlot)| async move {
        let text = loop {
            if beat <= Instant::now() {
                beat = Instant::now() + HEARTBEAT;
                break source.heartbeat();
            }
            match source.read().await? {
                text if text.is_empty() => drop(timeout_at(beat, source.wait()).await),
                text => break text,
            }
        };
        Some((text, (source, beat, slot)))
    };
    let rest = stream::unfold((source, Instant::now() + HEARTBEAT, slot), next);
    stream::iter([greeting]).chain(rest).take_until(app.stream_end(caller))
}

pub(crate) fn respond(events: impl Stream<Item = String> + Send + 'static) -> Response {
    let headers = [("content-type", "text/event-stream"), ("cache-control", "no-cache"), ("x-accel-buffering", "no")];
    (headers, Body::from_stream(events.map(Ok::<_, Infallible>))).into_response()
}

/// The same text in a WebSocket's frames, which do not count towards a browser's six connections to a host.
pub(crate) fn respond_by_socket(
    upgrade: WebSocketUpgrade,
    busy: Busy,
    events: impl Stream<Item = String> + Send + 'static,
) -> Response {
    upgrade.max_message_size(1024).read_buffer_size(1024).on_upgrade(|mut socket| async move {
        let mut events = std::pin::pin!(events);
        let _busy = busy;
        loop {
            let text = tokio::select! {
                text = events.next() => text,
                received = socket.recv() => if matches!(received, Some(Ok(_))) { continue } else { return },
            };
            let is_last = text.is_none();
            if socket.send(text.map_or(Message::Close(None), Message::text)).await.is_err() || is_last {
                return;
            }
        }
    })
}
