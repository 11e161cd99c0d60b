//! Storing messages, as an atomic batch or one at a time.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::{HeaderMap, Request, RequestErrorKind, StatusCode};
use bytes::Bytes;
use serde_json::Value;
use tokio::time::timeout;

use super::link::{Api, PATIENCE, StreamLink, unavailable};
use crate::{Result, StoreError};

pub(super) const MAX_BATCH_MESSAGES: usize = 1000;
pub(super) const BATCH_ID: &str = "Nats-Batch-Id";
pub(super) const BATCH_SEQUENCE: &str = "Nats-Batch-Sequence";
pub(super) const BATCH_COMMIT: &str = "Nats-Batch-Commit";
/// Asking for an answer this often keeps a large batch from overrunning the server.
const UNCONFIRMED_BYTES: usize = 4 << 20;

pub(super) struct Outgoing {
    /// Without the stream's prefix.
    pub subject: String,
    pub headers: HeaderMap,
    pub payload: Bytes,
}

impl Outgoing {
    pub fn new(subject: &str, payload: impl Into<Bytes>) -> Self {
        Self { subject: subject.into(), headers: HeaderMap::new(), payload: payload.into() }
    }
}

pub(super) enum Published {
    /// The sequence of the last message.
    At(u64),
    /// NATS was busy, and another try may do.
    Again(String),
}

/// What the messages of the batch with this tag carry as their [`BATCH_ID`].
pub(super) fn batch_id(tag: u64) -> String {
    format!("{tag:x}")
}

impl StreamLink {
    /// NATS means to store all of the messages or none, but at a limit it may store only some.
    pub fn publish_batch(&self, tag: u64, mut messages: Vec<Outgoing>) -> Result<Published> {
        let id = batch_id(tag);
        for (number, message) in (1..).zip(&mut messages) {
            message.headers.insert(BATCH_ID, id.as_str());
            message.headers.insert(BATCH_SEQUENCE, usize::to_string(&number));
        }
        let mut last = messages.pop().ok_or_else(|| StoreError::Refused("an empty batch".into()))?;
        last.headers.insert(BATCH_COMMIT, "1");
        self.call(|api| async move {
            let turn = timeout(PATIENCE * 5, api.batches.acquire()).await;
            let _turn = turn.map_err(|_| unavailable("earlier writes are not getting through"))?;
            // When NATS refuses a message that asked for no answer, it says only that the batch is incomplete.
            let unconfirmed_bytes = if api.was_batch_incomplete.load(Relaxed) { 0 } else { UNCONFIRMED_BYTES };
            let published = send_batch(&api, messages, last, unconfirmed_bytes).await?;
            let is_incomplete = matches!(&published, Published::Again(cause) if cause.contains("incomplete"));
            api.was_batch_incomplete.store(is_incomplete, Relaxed);
            Ok(published)
        })
    }

    /// Stores one message that is no part of a commit, and gives its sequence.
    pub fn publish(&self, message: Outgoing) -> Result<u64> {
        let bytes = message.payload.len();
        match self.call(|api| async move { outcome(&request(&api, message, bytes).await?) })? {
            Published::At(sequence) => Ok(sequence),
            Published::Again(cause) => Err(unavailable(cause)),
        }
    }
}

/// Asks for an answer whenever `unconfirmed_bytes` have gone without one.
async fn send_batch(api: &Api, messages: Vec<Outgoing>, last: Outgoing, unconfirmed_bytes: usize) -> Result<Published> {
    let mut unconfirmed = 0;
    let mut total = 0;
    for message in messages {
        unconfirmed += message.payload.len();
        total += message.payload.len();
        if unconfirmed < unconfirmed_bytes {
            let subject = api.full_subject(&message.subject);
            api.client.publish_with_headers(subject, message.headers, message.payload).await.map_err(unavailable)?;
            continue;
        }
        unconfirmed = 0;
        // Nothing takes effect without the last message, so until then no failure is uncertain.
        let certain = |error| if let StoreError::Uncertain(cause) = error { unavailable(cause) } else { error };
        let answer = request(api, message, total).await.map_err(certain)?;
        if answer.get("error").is_some() {
            return outcome(&answer).map_err(certain);
        }
    }
    total += last.payload.len();
    outcome(&request(api, last, total).await?)
}

/// NATS has `bytes` to store before it answers.
async fn request(api: &Api, message: Outgoing, bytes: usize) -> Result<Value> {
    let patience = PATIENCE + Duration::from_millis(bytes as u64 >> 13);
    let request = Request::new().headers(message.headers).payload(message.payload).timeout(Some(patience));
    let no_leader = || unavailable("the stream has no leader");
    match api.client.send_request(api.full_subject(&message.subject), request).await {
        Ok(answer) if answer.status == Some(StatusCode::NO_RESPONDERS) => Err(no_leader()),
        Ok(answer) => Ok(serde_json::from_slice(&answer.payload).unwrap_or_default()),
        Err(error) if error.kind() == RequestErrorKind::NoResponders => Err(no_leader()),
        Err(error) => Err(StoreError::Uncertain(error.to_string())),
    }
}

fn outcome(answer: &Value) -> Result<Published> {
    let Some(error) = answer.get("error") else {
        let sequence = answer["seq"].as_u64();
        return sequence.map(Published::At).ok_or_else(|| StoreError::Uncertain("its answer has no sequence".into()));
    };
    let cause = error["description"].as_str().unwrap_or_default().to_owned();
    if cause.contains("batch") || cause.contains("atomic") || error["code"] == 429 {
        Ok(Published::Again(cause))
    } else if cause.contains("insufficient") || cause.contains("exceeded") {
        Err(StoreError::Full { path: "NATS".into(), cause })
    } else {
        Err(StoreError::Uncertain(cause))
    }
}
