//! `GET /v1/messages/stream`

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use axum::Extension;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::HeaderMap;
use axum::response::Response;
use nodeyard_message::{Message, json, kind, path};
use nodeyard_runtime::Runtime;
use nodeyard_runtime::streams::{Item, Listener};
use nodeyard_sandbox::Role;
use nodeyard_store::{StoreError, Wake, Watch};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::feed::{Feed, Feeds, Starts};
use crate::app::{App, State};
use crate::auth::Caller;
use crate::connections::Connection;
use crate::error::ApiError;
use crate::request::Parameters;
use crate::request::headers;
use crate::sse::{self, HEARTBEAT, Source};

const MAX_SUBSCRIPTIONS: usize = 1024;
const TRICKLE_BYTES: usize = 16 << 10;

/// The VALUE of a stream's first message.
#[derive(Serialize, ToSchema)]
pub(super) struct Greeting {
    /// A command whose FROM is `_sse:PID` gets its reply on this stream.
    pid: u64,
    slot: usize,
    subscriptions: Vec<String>,
    /// The milliseconds between heartbeats.
    interval: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// The data of a stream's `gap` event, for a worker's output that the stream was too slow for.
#[derive(Serialize, ToSchema)]
pub(super) struct WorkerGap {
    worker: String,
    dropped: usize,
    reason: &'static str,
}

struct Messages {
    app: Arc<App>,
    listener: Listener,
    feeds: Feeds,
    /// A log may have grown since it was last read to its end.
    has_news: Arc<AtomicBool>,
    /// It has come to the end of its logs, and little has been added since.
    is_following: bool,
    _watches: Vec<Watch>,
}

impl Messages {
    async fn read_logs(&mut self) -> Option<Result<String, StoreError>> {
        let store = self.app.runtime.store();
        let read;
        // What was just written is in the kernel's cache, and quicker to read than to hand to another thread.
        if self.is_following && store.cluster().is_none() {
            read = self.feeds.read(store);
        } else {
            let mut feeds = std::mem::take(&mut self.feeds);
            let reading = self.app.blocking(move |runtime| Ok::<_, StoreError>((feeds.read(runtime.store()), feeds)));
            (read, self.feeds) = reading.await.ok()?;
        }
        self.is_following = match &read {
            Ok(events) => events.is_empty() || (self.is_following && events.len() < TRICKLE_BYTES),
            Err(_) => false,
        };
        Some(read)
    }
}

impl Source for Messages {
    async fn read(&mut self) -> Option<String> {
        let mut events = String::new();
        while let Some(item) = (events.len() < 64 << 10).then(|| self.listener.take()).flatten() {
            match item {
                Item::Messages { worker, to, batch } => {
                    for line in Item::lines(&worker, &to, &batch).text().lines() {
                        sse::event(&mut events, "msg", "", line);
                    }
                }
                Item::Dropped { worker, count } => {
                    let gap = WorkerGap { worker, dropped: count, reason: "the stream did not keep up" };
                    sse::event(&mut events, "gap", "", &json!(gap).to_string());
                }
                Item::Done => {}
            }
        }
        if self.has_news.swap(false, SeqCst) {
            let read = self.read_logs().await?;
            // After an error, such as a store that is away, the next heartbeat brings another try.
            self.has_news.fetch_or(!read.as_ref().is_ok_and(String::is_empty), SeqCst);
            events += &read.unwrap_or_default();
        }
        Some(events)
    }

    async fn wait(&mut self) {
        self.listener.arrived().notified().await;
    }

    fn heartbeat(&self) -> String {
        let mut event = String::new();
        sse::event(&mut event, "heartbeat", "", &json!({"ts": nodeyard_message::now()}).to_string());
        event
    }
}

/// The protocol has a stream open even if `positions` as a whole is of no use, so that is only warned of.
fn positions(names: &[String], parameters: &Parameters, warnings: &mut Vec<String>) -> Value {
    let Some(text) = parameters.given("positions") else { return Value::Null };
    match serde_json::from_str(text) {
        Ok(Value::Object(members)) => {
            let strangers = members.keys().filter(|name| !names.contains(name));
            warnings.extend(
                strangers
                    .map(|name| format!("positions names {:?}, which is not subscribed to", json::excerpt(name, 80))),
            );
            members.into()
        }
        // PHP writes an empty object as an empty list.
        Ok(Value::Array(items)) if items.is_empty() => Value::Null,
        _ => {
            warnings.push("positions is not a JSON object, so every subscription starts at its end".into());
            Value::Null
        }
    }
}

/// Each subscription, as a log to follow.
fn feeds(names: &[String], positions: &Value, last_id: Option<&str>) -> Result<Vec<Feed>, ApiError> {
    let resumed = last_id.map_or(Ok(BTreeMap::new()), Starts::from_event_id)?;
    let mut feeds = Vec::new();
    for name in names {
        let (log, only) =
            path::split_partition(name).map_or((name.as_str(), None), |(log, partition)| (log, Some(partition)));
        if !path::is_name(log) {
            return Err(ApiError::invalid(format_args!(
                "invalid subscription {:?}: write a log's name, or NAME.pN",
                json::excerpt(name, 80)
            )));
        }
        let starts = resumed.get(name.as_str()).map_or_else(
            || Starts::from_position(&positions[name]),
            |at| Ok(Starts::resuming(at, only.unwrap_or(0))),
        )?;
        feeds.push(Feed::new(name, log, only, starts));
    }
    Ok(feeds)
}

/// `NAME.pN` is a worker if there is one, and else a partition of the log NAME.
fn without_workers(runtime: &Runtime, feeds: Vec<Feed>) -> Result<Vec<Feed>, StoreError> {
    let mut logs = Vec::new();
    for feed in feeds {
        if !feed.only.map_or(Ok(false), |partition| runtime.fleet.worker_is_known(&feed.log, partition))? {
            logs.push(feed);
        }
    }
    Ok(logs)
}

/// Follows logs and workers as server-sent events: `msg`, `gap` and `heartbeat`. Role: read.
///
/// Opened as a WebSocket, it sends the same text in frames of whole events.
#[utoipa::path(
    get,
    path = "/v1/messages/stream",
    params(
        ("subscribe" = String, Query, description = "Logs' names and `NAME.pN`, joined by commas."),
        ("positions" = Option<String>, Query, description = "JSON: `{NAME: P}` or `{NAME: {PARTITION: P}}`, P being `{seg, off}`, `start`, `recent`, `end`, or a time of arrival such as `2026-12-20T08:00:00Z` or `-1h`."),
        ("Last-Event-ID" = Option<String>, Header, description = "Resumes just after that event."),
        ("last_event_id" = Option<String>, Query, description = "The same, for clients that cannot set a header."),
    ),
    responses((status = 200, body = String, content_type = "text/event-stream"), (status = "default", body = ApiError))
)]
pub(super) async fn stream(
    app: State,
    caller: Caller,
    parameters: Parameters,
    headers: HeaderMap,
    connection: Extension<Arc<Connection>>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, ApiError> {
    caller.require_for_some_log(Role::Read)?;
    let mut names: Vec<String> = Vec::new();
    for name in parameters
        .all("subscribe")
        .iter()
        .flat_map(|list| list.split(','))
        .map(str::trim)
        .filter(|name| !name.is_empty())
    {
        if names.len() == MAX_SUBSCRIPTIONS {
            return Err(ApiError::invalid(format_args!("a stream has at most {MAX_SUBSCRIPTIONS} subscriptions")));
        }
        names.extend(Some(name.to_owned()).filter(|name| !names.contains(name)));
    }
    if names.is_empty() {
        return Err(ApiError::missing("subscribe"));
    }
    let mut warnings = parameters.warnings_for_all_but(&["subscribe", "positions", "last_event_id"]);
    let positions = positions(&names, &parameters, &mut warnings);
    let feeds =
        feeds(&names, &positions, headers::text(&headers, "last-event-id").or(parameters.text("last_event_id")))?;
    feeds.iter().try_for_each(|feed| caller.require_for_log(Role::Read, &feed.log))?;
    // A token for the log NAME must not hear a topology that happens to have that name.
    let hears_workers = caller.require(Role::Read).is_ok();
    let feeds = if hears_workers { app.blocking(move |runtime| without_workers(runtime, feeds)).await? } else { feeds };
    let slot = sse::take_slot(&app)?;
    let listener = app.runtime.switchboard.listen(if hears_workers { names.clone() } else { Vec::new() });
    let has_news = Arc::new(AtomicBool::new(true));
    app.runtime.fleet.announce_stream();
    let flag = has_news.clone();
    let arrived = listener.arrived().clone();
    let wake: Wake = Arc::new(move || {
        flag.store(true, SeqCst);
        arrived.notify_one();
    });
    let _watches = feeds.iter().map(|feed| app.runtime.store().watch(&feed.log, wake.clone())).collect();
    let feeds = app.blocking(move |runtime| Feeds::open(feeds, runtime.store())).await?;

    let interval = HEARTBEAT.as_millis() as u64;
    let hello = Greeting { pid: listener.pid, slot: slot.number, subscriptions: names, interval, warnings };
    let hello = Message {
        from: "_stream".into(),
        key: json::quote("connected"),
        ..Message::new(kind::INFO, json!(hello).to_string())
    };
    let mut greeting = String::new();
    // With an id, so that a connection cut before its first record resumes without a gap too.
    sse::event(&mut greeting, "msg", &feeds.id(), &hello.line());
    let events = sse::events(
        &app,
        caller,
        slot,
        greeting,
        Messages { app: app.0.clone(), listener, feeds, has_news, is_following: false, _watches },
    );
    Ok(match upgrade {
        Ok(upgrade) => sse::respond_by_socket(upgrade, connection.busy(true), events),
        Err(_) => sse::respond(events),
    })
}
