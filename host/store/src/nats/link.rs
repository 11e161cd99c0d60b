//! The connection to one stream, and the calls that read from it and delete in it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::stream::{RawMessageErrorKind, Stream};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Client, HeaderMap, Request};
use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::connect::{NatsOptions, connect};
use crate::{Result, StoreError};

pub(super) const PATIENCE: Duration = Duration::from_secs(2);
/// A stream takes 50 unfinished batches, from all servers together.
const BATCHES_AT_ONCE: usize = 8;
/// Room in a message for its headers, and for those that NATS adds when it is read.
const HEADER_ROOM: usize = 4096;

pub(super) struct Stored {
    /// Without the stream's prefix.
    pub subject: String,
    pub sequence: u64,
    /// When NATS took it, in seconds since 1970.
    pub time: u64,
    pub payload: Bytes,
    headers: HeaderMap,
}

impl Stored {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.as_str())
    }

    pub fn number(&self, header: &str) -> Option<u64> {
        self.header(header)?.parse().ok()
    }
}

/// Which message to get.
#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    At(u64),
    /// The first on a subject that has this sequence or a later one.
    Next(&'a str, u64),
    Last(&'a str),
}

/// Who answers a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    /// This is quick, but the newest messages may be missing.
    AnyReplica,
    Leader,
}

/// What tasks on the link's runtime need of it.
pub(super) struct Api {
    pub client: Client,
    pub context: jetstream::Context,
    /// The stream's name.
    pub name: String,
    pub batches: Semaphore,
    /// NATS called the last batch incomplete, so the next one asks for an answer to each of its messages.
    pub was_batch_incomplete: Arc<AtomicBool>,
    stream: Stream<()>,
}

pub(super) struct StreamLink {
    pub api: Arc<Api>,
    runtime: Option<tokio::runtime::Runtime>,
}

pub(super) fn unavailable(cause: impl ToString) -> StoreError {
    StoreError::Unavailable(cause.to_string())
}

/// Waits on a channel and not with `block_on`, because guests' imports call the store from inside another runtime.
fn run<T: Send + 'static>(
    runtime: &tokio::runtime::Runtime,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = std::sync::mpsc::sync_channel(1);
    runtime.spawn(async move { sender.send(work.await) });
    receiver.recv().unwrap_or(Err(StoreError::Closed))
}

impl Api {
    pub fn full_subject(&self, short: &str) -> String {
        format!("{}.data.{short}", self.name)
    }

    fn short_subject(&self, full: &str) -> String {
        full.get(self.name.len() + ".data.".len()..).unwrap_or(full).to_owned()
    }

    pub fn gone(&self) -> StoreError {
        let name = &self.name;
        unavailable(format_args!("the stream {name} is gone; restore it, or restart this server to begin an empty one"))
    }

    /// Calls `STREAM.VERB` for this stream. The answer may hold an `error`.
    pub async fn ask(&self, verb: &str, request: &Value) -> Result<Value> {
        self.context.request(format!("STREAM.{verb}.{}", self.name), request).await.map_err(unavailable)
    }

    pub async fn get(&self, wanted: Wanted<'_>, source: Source) -> Result<Option<Stored>> {
        match source {
            Source::AnyReplica => self.get_from_replica(wanted).await,
            Source::Leader => self.get_from_leader(wanted).await,
        }
    }

    async fn get_from_replica(&self, wanted: Wanted<'_>) -> Result<Option<Stored>> {
        let request = match wanted {
            Wanted::At(sequence) => json!({"seq": sequence}),
            Wanted::Next(subject, from) => json!({"seq": from.max(1), "next_by_subj": self.full_subject(subject)}),
            Wanted::Last(subject) => json!({"last_by_subj": self.full_subject(subject)}),
        };
        let request = Request::new().payload(request.to_string().into()).timeout(Some(PATIENCE));
        let answer = self.client.send_request(self.direct_subject(), request).await.map_err(unavailable)?;
        self.read_direct_answer(answer)
    }

    async fn get_from_leader(&self, wanted: Wanted<'_>) -> Result<Option<Stored>> {
        let request = self.stream.raw_message_builder();
        let request = match wanted {
            Wanted::At(sequence) => request.sequence(sequence),
            Wanted::Next(subject, from) => request.sequence(from.max(1)).next_by_subject(self.full_subject(subject)),
            Wanted::Last(subject) => request.last_by_subject(self.full_subject(subject)),
        };
        let error = match request.send().await {
            Ok(message) => {
                return Ok(Some(Stored {
                    subject: self.short_subject(&message.subject),
                    sequence: message.sequence,
                    time: message.time.unix_timestamp() as u64,
                    payload: message.payload,
                    headers: message.headers,
                }));
            }
            Err(error) => error,
        };
        match error.kind() {
            RawMessageErrorKind::NoMessageFound => Ok(None),
            RawMessageErrorKind::JetStream(cause) if cause.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                Err(self.gone())
            }
            _ => Err(unavailable(error)),
        }
    }

    fn direct_subject(&self) -> String {
        format!("$JS.API.DIRECT.GET.{}", self.name)
    }

    /// `None` if there is no such message, or no more of them.
    fn read_direct_answer(&self, answer: async_nats::Message) -> Result<Option<Stored>> {
        match answer.status.map(|status| status.as_u16()) {
            None => {}
            Some(204 | 404) => return Ok(None),
            Some(status) => {
                let description = answer.description.unwrap_or_default();
                return Err(unavailable(format_args!("a read was answered with {status} {description}")));
            }
        }
        let headers = answer.headers.unwrap_or_default();
        let header = |name: &str| headers.get(name).map_or("", |value| value.as_str());
        Ok(Some(Stored {
            subject: self.short_subject(header("Nats-Subject")),
            sequence: header("Nats-Sequence").parse().map_err(unavailable)?,
            time: OffsetDateTime::parse(header("Nats-Time-Stamp"), &Rfc3339).map_err(unavailable)?.unix_timestamp()
                as u64,
            payload: answer.payload,
            headers,
        }))
    }

    async fn tail(&self, subject: &str, from: u64) -> Result<Vec<Stored>> {
        let request =
            json!({"seq": from, "next_by_subj": self.full_subject(subject), "batch": 2048, "max_bytes": 4 << 20});
        let inbox = self.client.new_inbox();
        let mut answers = self.client.subscribe(inbox.clone()).await.map_err(unavailable)?;
        let request = request.to_string().into();
        self.client.publish_with_reply(self.direct_subject(), inbox, request).await.map_err(unavailable)?;
        let mut fetched: Vec<Stored> = Vec::new();
        loop {
            let answer = timeout(PATIENCE, answers.next()).await.ok().flatten();
            let answer = answer.ok_or_else(|| unavailable("no answer to a read"))?;
            let Some(next) = self.read_direct_answer(answer)? else { return Ok(fetched) };
            // Each names the one before it, which shows if the connection dropped any.
            let before = fetched.last().map_or(0, |last| last.sequence);
            if next.number("Nats-Last-Sequence").is_some_and(|named| named != before) {
                return Err(unavailable("a read was cut"));
            }
            fetched.push(next);
        }
    }
}

impl StreamLink {
    pub fn connect(options: &NatsOptions) -> Result<Self> {
        nodeyard_message::path::check_name("stream", &options.stream).map_err(StoreError::Refused)?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .thread_name("nats")
            .enable_all()
            .build()
            .map_err(unavailable)?;
        let options = options.clone();
        let api = run(&runtime, async move {
            let client = connect(&options).await?;
            let mut context = jetstream::new(client.clone());
            context.set_timeout(PATIENCE);
            let stream = context.get_stream_no_info(&options.stream).await.map_err(unavailable)?;
            Ok(Api {
                client,
                context,
                name: options.stream,
                was_batch_incomplete: Arc::default(),
                batches: Semaphore::new(BATCHES_AT_ONCE),
                stream,
            })
        })?;
        Ok(Self { api: Arc::new(api), runtime: Some(runtime) })
    }

    pub fn tasks(&self) -> &tokio::runtime::Runtime {
        self.runtime.as_ref().expect("it is taken only on drop")
    }

    pub fn is_connected(&self) -> bool {
        self.api.client.connection_state() == State::Connected
    }

    /// Fails at once while disconnected: the client would keep a write, and send it much later.
    pub fn call<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: impl FnOnce(Arc<Api>) -> F,
    ) -> Result<T> {
        if !self.is_connected() {
            return Err(unavailable("there is no connection"));
        }
        run(self.tasks(), work(self.api.clone()))
    }

    /// The most that one message can carry.
    pub fn payload_bytes(&self) -> usize {
        self.api.client.max_payload().min(1 << 20).saturating_sub(HEADER_ROOM).max(HEADER_ROOM)
    }

    /// The message with this sequence, from the leader.
    pub fn at(&self, sequence: u64) -> Result<Option<Stored>> {
        self.call(|api| async move { api.get(Wanted::At(sequence), Source::Leader).await })
    }

    /// A subject's first message from a sequence on, from the leader.
    pub fn next(&self, subject: &str, from: u64) -> Result<Option<Stored>> {
        let subject = subject.to_owned();
        self.call(|api| async move { api.get(Wanted::Next(&subject, from), Source::Leader).await })
    }

    /// A subject's last message, from the leader.
    pub fn last(&self, subject: &str) -> Result<Option<Stored>> {
        let subject = subject.to_owned();
        self.call(|api| async move { api.get(Wanted::Last(&subject), Source::Leader).await })
    }

    /// Many of a subject's messages from a sequence on, from any replica. This is only for the newest part of the
    /// stream, because NATS counts all that follow before it answers, and holds up writes meanwhile.
    pub fn tail(&self, subject: &str, from: u64) -> Result<Vec<Stored>> {
        let subject = subject.to_owned();
        self.call(|api| async move { api.tail(&subject, from.max(1)).await })
    }

    /// Deletes a subject's messages before a sequence.
    pub fn purge(&self, subject: &str, before: u64) -> Result<()> {
        // To NATS, before 0 or 1 means all.
        if before <= 1 {
            return Ok(());
        }
        self.insist("PURGE", json!({"filter": self.api.full_subject(subject), "seq": before}))
    }

    pub fn delete(&self, sequence: u64) -> Result<()> {
        self.insist("MSG.DELETE", json!({"seq": sequence, "no_erase": true}))
    }

    fn insist(&self, verb: &'static str, request: Value) -> Result<()> {
        let answer = self.call(|api| async move { api.ask(verb, &request).await })?;
        answer["error"]["description"].as_str().map_or(Ok(()), |cause| Err(unavailable(cause)))
    }
}

impl Drop for StreamLink {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
