//! The few things asked of NATS, as blocking calls.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::stream::{Config, LastRawMessageErrorKind, Stream};
use async_nats::{Client, ConnectOptions, HeaderMap, Request, RequestErrorKind, ServerAddr, StatusCode, jetstream};
use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::{FORMAT_VERSION, Result, StoreError};

/// The first release with atomic batches that work.
const OLDEST_SERVER: [u64; 3] = [2, 12, 1];
pub(super) const PATIENCE: Duration = Duration::from_secs(2);
pub(super) const MAX_BATCH_MESSAGES: usize = 1000;
/// A stream takes 50 unfinished batches, from all servers together.
const BATCHES_AT_ONCE: usize = 8;
/// Room in a message for its headers, and for those that NATS adds when it is read.
const HEADER_ROOM: usize = 4096;
const FORMAT_KEY: &str = "nodeyard_format";
const WRONG_SEQUENCE: [u64; 2] = [10071, 10164];

#[derive(Debug, Clone, Default)]
pub struct NatsOptions {
    /// Joined by commas. One may carry `USER:PASSWORD@` or `TOKEN@`.
    pub urls: String,
    /// Names the stream and begins every subject, so that runtimes can share a NATS.
    pub stream: String,
    /// `None`: as the stream has, or for a new one 3 on a cluster and else 1.
    pub replicas: Option<usize>,
    pub credentials: Option<PathBuf>,
    pub ca_cert: Option<PathBuf>,
    /// A certificate and its key.
    pub client_cert: Option<(PathBuf, PathBuf)>,
}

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

    /// The whole batch is then stored only if that is the subject's last message; 0 for none.
    pub fn only_after(&mut self, sequence: u64) {
        self.headers.insert("Nats-Expected-Last-Subject-Sequence", sequence.to_string());
    }
}

pub(super) struct Stored {
    pub sequence: u64,
    headers: HeaderMap,
    pub payload: Bytes,
}

impl Stored {
    pub fn number(&self, header: &str) -> Option<u64> {
        self.headers.get(header)?.as_str().parse().ok()
    }
}

pub(super) enum Published {
    /// The sequence of the last message; the others lie just before it.
    At(u64),
    /// Nothing was stored, and another try may do: a condition failed, or NATS was busy.
    Again(String),
}

pub(super) struct Link {
    pub client: Client,
    pub name: String,
    stream: Stream<()>,
    batches: Arc<Semaphore>,
    runtime: Option<tokio::runtime::Runtime>,
}

fn unavailable(cause: impl ToString) -> StoreError {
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

async fn connect(options: &NatsOptions) -> Result<Client> {
    let refused = |cause: &dyn std::fmt::Display| StoreError::Refused(format!("cannot connect to NATS: {cause}"));
    let addresses = options
        .urls
        .split(',')
        .map(|url| url.trim().parse())
        .collect::<Result<Vec<ServerAddr>, _>>()
        .map_err(|error| refused(&error))?;
    let mut connect = ConnectOptions::new()
        .name("nodeyard")
        .no_echo()
        .ping_interval(Duration::from_secs(1))
        .connection_timeout(PATIENCE);
    connect = connect.reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.min(10) as u64));
    let decoded = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    match addresses.iter().find_map(|address| Some((address.username()?, address.password()))) {
        Some((user, Some(password))) => connect = connect.user_and_password(decoded(user), decoded(password)),
        Some((token, None)) => connect = connect.token(decoded(token)),
        None => {}
    }
    if let Some(file) = &options.credentials {
        connect = connect
            .credentials_file(file)
            .await
            .map_err(|error| refused(&format_args!("{}: {error}", file.display())))?;
    }
    if let Some(file) = &options.ca_cert {
        connect = connect.add_root_certificates(file.clone()).require_tls(true);
    }
    if let Some((certificate, key)) = options.client_cert.clone() {
        connect = connect.add_client_certificate(certificate, key).require_tls(true);
    }
    let client = timeout(PATIENCE * 5, connect.connect(addresses))
        .await
        .map_err(|_| refused(&"no answer"))?
        .map_err(|error| refused(&error))?;
    let version = client.server_info().version;
    if version.split(['.', '-']).map_while(|number| number.parse::<u64>().ok()).lt(OLDEST_SERVER) {
        return Err(StoreError::Refused(format!(
            "NATS {version} is too old: nodeyard needs 2.12.1 or later, for atomic batches"
        )));
    }
    Ok(client)
}

/// Makes the stream, or checks the one that is there.
async fn prepare(context: &jetstream::Context, options: &NatsOptions) -> Result<()> {
    let (name, info) = (&options.stream, context.client().server_info());
    let config = Config {
        name: name.clone(),
        subjects: vec![format!("{name}.data.>")],
        num_replicas: options.replicas.unwrap_or(if info.cluster.is_some() { 3 } else { 1 }),
        allow_direct: true,
        allow_atomic_publish: true,
        metadata: [(FORMAT_KEY.into(), FORMAT_VERSION.to_string())].into(),
        ..Config::default()
    };
    if !info.jetstream {
        return Err(StoreError::Refused("this NATS server has no JetStream; start it with --jetstream".into()));
    }
    let failed = |cause: &dyn std::fmt::Display| unavailable(format_args!("the stream {name}: {cause}"));
    let found =
        context.get_or_create_stream(config).await.map_err(|error| failed(&error))?.cached_info().config.clone();
    match found.metadata.get(FORMAT_KEY) {
        None => {
            return Err(StoreError::Refused(format!(
                "the NATS stream {name} is not nodeyard's; choose another name with --nats-stream"
            )));
        }
        Some(format) if *format != FORMAT_VERSION.to_string() => {
            return Err(StoreError::Format {
                place: format!("the NATS stream {name}"),
                found: format.clone(),
                supported: FORMAT_VERSION,
            });
        }
        Some(_) => {}
    }
    if let Some(num_replicas) = options.replicas.filter(|&replicas| replicas != found.num_replicas) {
        context.update_stream(Config { num_replicas, ..found }).await.map_err(|error| failed(&error))?;
    }
    Ok(())
}

impl Link {
    pub fn connect(options: &NatsOptions) -> Result<Self> {
        nodeyard_message::path::check_name("stream", &options.stream).map_err(StoreError::Refused)?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .thread_name("nats")
            .enable_all()
            .build()
            .map_err(unavailable)?;
        let (name, options) = (options.stream.clone(), options.clone());
        let (client, stream) = run(&runtime, async move {
            let client = connect(&options).await?;
            let mut context = jetstream::new(client.clone());
            context.set_timeout(PATIENCE);
            // A cluster that has just started takes some seconds to choose a leader.
            let began = tokio::time::Instant::now();
            while let Err(error) = prepare(&context, &options).await {
                if !matches!(error, StoreError::Unavailable(_)) || began.elapsed() > PATIENCE * 10 {
                    return Err(error);
                }
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
            Ok((client, context.get_stream_no_info(&options.stream).await.map_err(unavailable)?))
        })?;
        Ok(Self { client, name, stream, batches: Arc::new(Semaphore::new(BATCHES_AT_ONCE)), runtime: Some(runtime) })
    }

    pub fn tasks(&self) -> &tokio::runtime::Runtime {
        self.runtime.as_ref().expect("it is taken only on drop")
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Fails at once while disconnected: the client would keep a write, and send it much later.
    fn call<T: Send + 'static>(&self, work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
        if self.is_connected() { run(self.tasks(), work) } else { Err(unavailable("there is no connection")) }
    }

    fn subject(&self, short: &str) -> String {
        format!("{}.data.{short}", self.name)
    }

    /// The most that one message can carry.
    pub fn payload_bytes(&self) -> usize {
        self.client.max_payload().min(1 << 20).saturating_sub(HEADER_ROOM).max(HEADER_ROOM)
    }

    /// Stores all of the messages or none.
    pub fn publish(&self, mut messages: Vec<Outgoing>) -> Result<Published> {
        if messages.len() > MAX_BATCH_MESSAGES {
            return Err(StoreError::Refused(format!(
                "a commit needs {} NATS messages, and a batch has at most {MAX_BATCH_MESSAGES}",
                messages.len()
            )));
        }
        let (id, count) = (format!("{:032x}", fastrand::u128(..)), messages.len());
        for (number, message) in (1..).zip(&mut messages) {
            message.subject = self.subject(&message.subject);
            message.headers.insert("Nats-Batch-Id", id.as_str());
            message.headers.insert("Nats-Batch-Sequence", usize::to_string(&number));
            if number == count {
                message.headers.insert("Nats-Batch-Commit", "1");
            }
        }
        let (client, batches) = (self.client.clone(), self.batches.clone());
        self.call(async move {
            let _turn = timeout(PATIENCE * 5, batches.acquire())
                .await
                .map_err(|_| unavailable("earlier writes are not getting through"))?;
            send_batch(&client, messages).await
        })
    }

    /// A subject's messages from a sequence on. Any replica may answer, so the newest may be missing.
    pub fn fetch(&self, subject: &str, from: u64, max_messages: usize, max_bytes: usize) -> Result<Vec<Stored>> {
        let request = json!({"seq": from.max(1), "next_by_subj": self.subject(subject), "batch": max_messages, "max_bytes": max_bytes.min(8 << 20)});
        let (client, api) = (self.client.clone(), format!("$JS.API.DIRECT.GET.{}", self.name));
        self.call(async move {
            let inbox = client.new_inbox();
            let (mut answers, mut stored) =
                (client.subscribe(inbox.clone()).await.map_err(unavailable)?, Vec::<Stored>::new());
            client.publish_with_reply(api, inbox, request.to_string().into()).await.map_err(unavailable)?;
            loop {
                let answer = timeout(PATIENCE, answers.next())
                    .await
                    .ok()
                    .flatten()
                    .ok_or_else(|| unavailable("no answer to a read"))?;
                let mut next =
                    Stored { sequence: 0, headers: answer.headers.unwrap_or_default(), payload: answer.payload };
                match (answer.status.map(|status| status.as_u16()), next.number("Nats-Sequence")) {
                    // Each names the one before it, which shows if the connection dropped any.
                    (None, Some(_))
                        if next
                            .number("Nats-Last-Sequence")
                            .is_some_and(|last| last != stored.last().map_or(0, |own| own.sequence)) =>
                    {
                        return Err(unavailable("a read was cut"));
                    }
                    (None, Some(sequence)) => next.sequence = sequence,
                    (Some(204 | 404), _) => return Ok(stored),
                    (status, _) => {
                        return Err(unavailable(format_args!(
                            "a read was answered with {} {}",
                            status.unwrap_or(0),
                            answer.description.unwrap_or_default()
                        )));
                    }
                }
                stored.push(next);
            }
        })
    }

    /// A subject's last message, from the stream's leader.
    pub fn last(&self, subject: &str) -> Result<Option<Stored>> {
        let (stream, subject) = (self.stream.clone(), self.subject(subject));
        self.call(async move {
            match stream.get_last_raw_message_by_subject(&subject).await {
                Ok(message) => {
                    Ok(Some(Stored { sequence: message.sequence, headers: message.headers, payload: message.payload }))
                }
                Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
                Err(error) => Err(unavailable(error)),
            }
        })
    }

    /// Deletes a subject's messages before a sequence.
    pub fn purge(&self, subject: &str, before: u64) -> Result<()> {
        let (stream, subject) = (self.stream.clone(), self.subject(subject));
        // To NATS, before 0 or 1 means all.
        if before <= 1 {
            Ok(())
        } else {
            self.call(
                async move { stream.purge().filter(subject).sequence(before).await.map(drop).map_err(unavailable) },
            )
        }
    }
}

async fn send_batch(client: &Client, messages: Vec<Outgoing>) -> Result<Published> {
    let (count, mut unconfirmed, mut total) = (messages.len(), 0, 0);
    for (number, Outgoing { subject, headers, payload }) in (1..).zip(messages) {
        (unconfirmed, total) = (unconfirmed + payload.len(), total + payload.len());
        // Asking for an answer now and then keeps a large batch from overrunning the server.
        if number < count && unconfirmed < 4 << 20 {
            client.publish_with_headers(subject, headers, payload).await.map_err(unavailable)?;
            continue;
        }
        unconfirmed = 0;
        let patience = PATIENCE + Duration::from_millis(total as u64 >> 13);
        let answer = match client
            .send_request(subject, Request::new().headers(headers).payload(payload).timeout(Some(patience)))
            .await
        {
            Ok(answer) if answer.status == Some(StatusCode::NO_RESPONDERS) => {
                return Err(unavailable("the stream has no leader"));
            }
            Ok(answer) => serde_json::from_slice::<Value>(&answer.payload).unwrap_or_default(),
            Err(error) if error.kind() == RequestErrorKind::NoResponders => {
                return Err(unavailable("the stream has no leader"));
            }
            Err(error) if number < count => return Err(unavailable(error)),
            Err(error) => return Err(StoreError::Uncertain(error.to_string())),
        };
        if let Some(error) = answer.get("error") {
            let (cause, is_conflict) = (
                error["description"].as_str().unwrap_or_default(),
                WRONG_SEQUENCE.iter().any(|code| error["err_code"] == *code),
            );
            return match error["code"].as_u64() {
                _ if is_conflict || cause.contains("batch") || cause.contains("atomic") => {
                    Ok(Published::Again(cause.into()))
                }
                Some(429) => Ok(Published::Again(cause.into())),
                _ if cause.contains("insufficient") || cause.contains("exceeded") => {
                    Err(StoreError::Full { path: "NATS".into(), cause: cause.into() })
                }
                _ => Err(StoreError::Uncertain(cause.into())),
            };
        } else if number == count {
            return answer["seq"]
                .as_u64()
                .map(Published::At)
                .ok_or_else(|| StoreError::Uncertain("its answer has no sequence".into()));
        }
    }
    Err(StoreError::Refused("an empty batch".into()))
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
