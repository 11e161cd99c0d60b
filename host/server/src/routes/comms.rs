//! `GET /v1/comms`: a WebSocket that pushes statuses, notifications and debug output.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::Response;
use nodeyard_graph::notices::Notice;
use nodeyard_sandbox::Role;
use nodeyard_store::Start;
use serde_json::{Value, json};
use tokio::sync::broadcast::error::RecvError;

use super::events::{Entry, Follower};
use crate::app::{App, State};
use crate::auth::Caller;
use crate::connections::Connection;
use crate::error::ApiError;
use crate::sse;

const AUTH_TIME: Duration = Duration::from_secs(10);
const PING_EVERY: Duration = Duration::from_secs(15);
const MAX_PATTERNS: usize = 256;

/// As in MQTT: `+` is any one level, and `#` all that follow.
fn matches(pattern: &str, topic: &str) -> bool {
    let mut levels = topic.split('/');
    for part in pattern.split('/') {
        if part == "#" {
            return true;
        } else if !levels.next().is_some_and(|level| part == "+" || part == level) {
            return false;
        }
    }
    levels.next().is_none()
}

struct Client {
    app: Arc<App>,
    connection: Arc<Connection>,
    socket: WebSocket,
    patterns: Vec<String>,
}

impl Client {
    async fn send(&mut self, packet: Value) -> Option<()> {
        self.socket.send(Message::text(packet.to_string())).await.ok()
    }

    /// The next packet; what is not JSON is `null`.
    async fn receive(&mut self) -> Option<Value> {
        loop {
            if let Message::Text(text) = self.socket.recv().await?.ok()? {
                return Some(serde_json::from_str(&text).unwrap_or_default());
            }
        }
    }

    async fn answer_auth(&mut self, token: &Value) -> Option<Caller> {
        let caller = self.app.gate.holder_of(token.as_str().unwrap_or_default());
        if caller.has_failed_to_sign_in() {
            self.app.gate.failures.note(self.connection.peer, "/v1/comms");
        }
        let is_allowed = caller.require(Role::Read).is_ok();
        self.send(json!({"auth": if is_allowed { "ok" } else { "fail" }})).await?;
        is_allowed.then_some(caller)
    }

    async fn publish(&mut self, notice: Notice) -> Option<()> {
        // As in Node-RED, a client need not subscribe to hear what is new.
        if self.patterns.is_empty() || self.patterns.iter().any(|pattern| matches(pattern, &notice.topic)) {
            self.send(json!(notice)).await
        } else {
            Some(())
        }
    }

    async fn send_retained(&mut self, pattern: &str) -> Option<()> {
        for notice in
            self.app.runtime.facilities.notices.retained().into_iter().filter(|notice| matches(pattern, &notice.topic))
        {
            self.publish(notice).await?;
        }
        Some(())
    }

    async fn obey(&mut self, packet: Value) -> Option<()> {
        if let Some(token) = packet.get("auth") {
            self.answer_auth(token).await?;
        }
        self.patterns.retain(|pattern| packet["unsubscribe"] != *pattern && packet["subscribe"] != *pattern);
        let Some(pattern) = packet["subscribe"].as_str() else { return Some(()) };
        (self.patterns.len() < MAX_PATTERNS).then(|| self.patterns.push(pattern.into()))?;
        self.send_retained(pattern).await
    }

    async fn serve(&mut self, mut caller: Caller) -> Option<()> {
        // Listening from before the exchange, so that nothing after its "ok" is missed.
        let mut notices = self.app.runtime.facilities.notices.subscribe();
        let mut events = Follower::new(&self.app, Start::End).await.ok()?;
        if caller.require(Role::Read).is_err() {
            let first = tokio::time::timeout(AUTH_TIME, self.receive()).await.ok()??;
            caller = self.answer_auth(first.get("auth")?).await?;
        }
        let mut end = std::pin::pin!(self.app.stream_end(caller));
        let _busy = self.connection.busy(true);
        let _slot = sse::take_slot(&self.app).ok()?;
        let grown = events.grown.clone();
        let mut pings = tokio::time::interval_at(tokio::time::Instant::now() + PING_EVERY, PING_EVERY);
        loop {
            tokio::select! {
                // A subscription that has arrived counts for the notices that are waiting.
                biased;
                () = &mut end => return None,
                packet = self.receive() => self.obey(packet?).await?,
                _ = pings.tick() => self.socket.send(Message::Ping(Default::default())).await.ok()?,
                () = grown.notified() => {
                    for entry in events.read().await {
                        grown.notify_one();
                        if let Entry::Event { heading, json, .. } = entry && heading.source == "runtime" {
                            let topic = format!("notification/{}", heading.kind.replace('.', "/"));
                            self.publish(Notice { topic, data: serde_json::from_str::<Value>(&json).ok()?["data"].take() }).await?;
                        }
                    }
                }
                notice = notices.recv() => match notice {
                    Ok(notice) => self.publish(notice).await?,
                    Err(RecvError::Lagged(count)) => {
                        notices = notices.resubscribe();
                        self.send(json!({"topic": "notification/comms/lagged", "data": {"dropped": count}})).await?;
                        self.send_retained("#").await?;
                    }
                    Err(RecvError::Closed) => return None,
                },
            }
        }
    }
}

/// A WebSocket of `{topic, data}` packets: `status/WORKER/NODE`, `notification/…` and `debug`. Role: read.
///
/// Unless the request has a token, the first packet must be `{"auth": TOKEN}`. Then `{"subscribe": TOPIC}`, with `+` and `#`.
#[utoipa::path(get, path = "/v1/comms", security((), ("token" = [])), responses((status = 101), (status = "default", body = ApiError)))]
pub(super) async fn comms(
    app: State,
    caller: Caller,
    Extension(connection): Extension<Arc<Connection>>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, ApiError> {
    let upgrade = upgrade.map_err(|_| ApiError::new(426, "upgrade_required", "this is a WebSocket, over HTTP/1.1"))?;
    Ok(upgrade.max_message_size(16 << 10).max_frame_size(16 << 10).read_buffer_size(4096).on_upgrade(
        move |socket| async move {
            let mut client =
                Client { app: app.0.clone(), connection: connection.clone(), socket, patterns: Vec::new() };
            tokio::select! {
                _ = client.serve(caller) => {}
                () = connection.evicted.cancelled() => {}
                () = app.closing.cancelled() => {}
            }
            let _ = client.socket.send(Message::Close(None)).await;
        },
    ))
}

#[cfg(test)]
mod tests {
    #[test]
    fn wildcards_match_levels() {
        for (pattern, expected) in [
            ("#", true),
            ("status/#", true),
            ("status/+/in", true),
            ("status/+", false),
            ("status/a.p0/in/+", false),
            ("debug", false),
        ] {
            assert_eq!(super::matches(pattern, "status/a.p0/in"), expected, "{pattern}");
        }
    }
}
