//! `GET /v1/events`

use std::sync::Arc;

use axum::http::HeaderMap;
use axum::response::Response;
use nodeyard_graph::events::{LOG, id_of, position_after};
use nodeyard_sandbox::Role;
use nodeyard_store::{Gap, Position, Read, Start, StoreError, Watch};
use serde::Deserialize;
use tokio::sync::Notify;

use crate::app::{App, State};
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::Parameters;
use crate::request::headers;
use crate::sse::{self, Source};

#[derive(Deserialize)]
pub(super) struct Heading {
    pub source: String,
    #[serde(rename = "type")]
    pub kind: String,
    tags: Vec<String>,
}

pub(super) enum Entry {
    /// `json` is the whole event, with its id.
    Event {
        id: u64,
        heading: Heading,
        json: String,
    },
    Gap(Gap),
}

/// Follows the log of events.
pub(super) struct Follower {
    app: Arc<App>,
    position: Position,
    pub grown: Arc<Notify>,
    _watch: Watch,
}

impl Follower {
    pub async fn new(app: &Arc<App>, start: Start) -> Result<Self, ApiError> {
        let grown = Arc::new(Notify::new());
        let woken = grown.clone();
        let _watch = app.runtime.store().watch(LOG, Arc::new(move || woken.notify_one()));
        let position = app
            .blocking(move |runtime| runtime.store().refresh().and_then(|()| runtime.store().locate(LOG, 0, start)))
            .await?;
        Ok(Self { app: app.clone(), position, grown, _watch })
    }

    /// Nothing at the log's end, or while the store is away.
    pub async fn read(&mut self) -> Vec<Entry> {
        let from = self.position;
        let read = self.app.blocking(move |runtime| match runtime.store().read(LOG, 0, from, 64 << 10) {
            Err(StoreError::Damaged { resume, .. }) => {
                Ok(Read::Gap(Gap { from, to: resume, reason: "damaged; run nodeyard doctor" }))
            }
            other => other,
        });
        match read.await {
            Ok(Read::Records(chunk)) => {
                self.position = chunk.end();
                let entry = |(_, record, after): (_, nodeyard_message::Packed, _)| {
                    let id = id_of(after);
                    let heading = serde_json::from_str(record.value).ok()?;
                    Some(Entry::Event { id, heading, json: format!("{{\"id\":{id},{}", record.value.get(1..)?) })
                };
                chunk.records().filter_map(entry).collect()
            }
            Ok(Read::Gap(gap)) => {
                self.position = gap.to;
                vec![Entry::Gap(gap)]
            }
            Ok(Read::End) | Err(_) => Vec::new(),
        }
    }
}

struct Events {
    follower: Follower,
    query: Parameters,
}

impl Events {
    /// Every parameter must hold, and holds if any of its comma-separated values does.
    fn wants(&self, Heading { source, kind, tags }: &Heading) -> bool {
        let holds = |name, matches: &dyn Fn(&str) -> bool| {
            self.query.all(name).iter().all(|values| values.split(',').any(matches))
        };
        let is_within = |whole: &str, part: &str, separator| {
            whole.strip_prefix(part).is_some_and(|rest| rest.is_empty() || rest.starts_with(separator))
        };
        holds("source", &|wanted| is_within(source, wanted, '/'))
            && holds("type", &|wanted| is_within(kind, wanted, '.'))
            && holds("tag", &|wanted| tags.iter().any(|tag| tag == wanted))
    }
}

impl Source for Events {
    async fn read(&mut self) -> Option<String> {
        let entries = self.follower.read().await;
        let mut events = String::new();
        for entry in &entries {
            match entry {
                Entry::Event { id, heading, json } if self.wants(heading) => {
                    sse::event(&mut events, "", &id.to_string(), json)
                }
                Entry::Event { .. } => {}
                Entry::Gap(gap) => sse::event(
                    &mut events,
                    "gap",
                    &id_of(gap.to).to_string(),
                    &serde_json::json!({"reason": gap.reason}).to_string(),
                ),
            }
        }
        if !entries.is_empty() {
            // There may be more, even if none of these was wanted.
            self.follower.grown.notify_one();
        }
        Some(events)
    }

    async fn wait(&mut self) {
        self.follower.grown.notified().await;
    }
}

/// Runtime and plugin events, each `{id, time, source, type, tags, data}`, as server-sent events. Role: read.
///
/// Ids rise, though not by one. Each filter may be repeated, and takes alternatives joined by commas.
#[utoipa::path(
    get,
    path = "/v1/events",
    params(
        ("type" = Option<String>, Query, description = "Such as `worker.failed`, or `worker` for all of its kinds."),
        ("source" = Option<String>, Query, description = "`runtime`, `plugin` or `plugin/NAME`."),
        ("tag" = Option<String>, Query, description = "Such as `topology:orders`."),
        ("after" = Option<u64>, Query, description = "Resume after this id; 0 for all that are kept. Left out, only new ones."),
        ("Last-Event-ID" = Option<u64>, Header, description = "The same, and stronger."),
    ),
    responses((status = 200, body = String, content_type = "text/event-stream"), (status = "default", body = ApiError))
)]
pub(super) async fn events(
    app: State,
    caller: Caller,
    mut query: Parameters,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    caller.require(Role::Read)?;
    if let Some(unknown) = query.0.keys().find(|name| !["type", "source", "tag", "after"].contains(&name.as_str())) {
        return Err(ApiError::invalid(format_args!("unknown parameter {unknown:?}; filter by type, source and tag")));
    }
    query.0.extend(headers::text(&headers, "last-event-id").map(|id| ("after".into(), vec![id.into()])));
    let start = query
        .parse("after")?
        .map_or(Start::End, |after| if after == 0 { Start::Oldest } else { Start::At(position_after(after)) });
    let slot = sse::take_slot(&app)?;
    let follower = Follower::new(&app, start).await?;
    // An id with no data is not an event, but a client that reconnects resumes from it.
    let greeting = format!("id: {}\n\n", id_of(follower.position));
    Ok(sse::respond(sse::events(&app, caller, slot, greeting, Events { follower, query })))
}
