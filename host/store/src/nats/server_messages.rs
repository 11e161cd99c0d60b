//! Plain NATS messages between the servers: word of commits, and the [`Cluster`]'s talk.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_nats::Request;
use futures_util::StreamExt;
use tokio::sync::mpsc;

use super::link::{StreamLink, unavailable};
use crate::change::take;
use crate::{Cluster, Hear, Result, Wake};

const MAX_QUEUED_BYTES: usize = 16 << 20;
/// A server that does not answer within this has lost its machine, and NATS has not noticed yet.
const NAME_PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct ServerMessages {
    link: Arc<StreamLink>,
    /// Subjects and what to publish on them.
    queue: mpsc::UnboundedSender<(String, Vec<u8>)>,
    queued_bytes: Arc<AtomicUsize>,
    hear: Arc<OnceLock<Hear>>,
    /// The newest commit that any server has told of since this was last reset.
    pub newest: Arc<AtomicU64>,
}

impl ServerMessages {
    /// `wake` is called when there is word of a commit.
    pub fn start(link: &Arc<StreamLink>, wake: Wake) -> Self {
        let (queue, mut queued) = mpsc::unbounded_channel::<(String, Vec<u8>)>();
        let talk = Self {
            link: link.clone(),
            queue,
            queued_bytes: Arc::default(),
            hear: Arc::default(),
            newest: Arc::default(),
        };
        let client = link.api.client.clone();
        let queued_bytes = talk.queued_bytes.clone();
        link.tasks().spawn(async move {
            while let Some((subject, bytes)) = queued.recv().await {
                queued_bytes.fetch_sub(bytes.len(), Relaxed);
                let _ = client.publish(subject, bytes.into()).await;
            }
        });
        let client = link.api.client.clone();
        let subjects = talk.subject("*");
        let hear = talk.hear.clone();
        let newest = talk.newest.clone();
        link.tasks().spawn(async move {
            let Ok(mut messages) = client.subscribe(subjects).await else { return };
            let mut unfinished = HashMap::new();
            while let Some(message) = messages.next().await {
                if message.subject.ends_with(".committed") {
                    newest.fetch_max(take(&mut &message.payload[..]).map_or(0, u64::from_le_bytes), Relaxed);
                    wake();
                } else if let Some((whole, hear)) = reassemble(&mut unfinished, &message.payload).zip(hear.get()) {
                    hear(&whole);
                }
            }
        });
        talk
    }

    fn subject(&self, kind: &str) -> String {
        format!("{}.talk.{kind}", self.link.api.name)
    }

    fn publish(&self, kind: &str, bytes: Vec<u8>) {
        self.queued_bytes.fetch_add(bytes.len(), Relaxed);
        let _ = self.queue.send((self.subject(kind), bytes));
    }

    pub fn tell_of_commit(&self, sequence: u64) {
        self.publish("committed", sequence.to_le_bytes().into());
    }
}

/// A part is the id of what was said, how many bytes that has in all, and some of them.
fn reassemble(unfinished: &mut HashMap<u64, Vec<u8>>, mut part: &[u8]) -> Option<Vec<u8>> {
    let id = u64::from_le_bytes(take(&mut part)?);
    let total = u64::from_le_bytes(take(&mut part)?);
    let mut bytes = unfinished.remove(&id).unwrap_or_default();
    bytes.extend(part);
    if bytes.len() as u64 == total {
        return Some(bytes);
    }
    // What lost a part would otherwise stay for ever.
    if unfinished.len() > 64 {
        unfinished.clear();
    }
    unfinished.insert(id, bytes);
    None
}

impl Cluster for ServerMessages {
    fn say(&self, bytes: Vec<u8>) -> bool {
        let has_room = self.is_connected() && self.queued_bytes.load(Relaxed) < MAX_QUEUED_BYTES;
        let id = fastrand::u64(..);
        for part in bytes.chunks(self.link.payload_bytes()).filter(|_| has_room) {
            self.publish("said", [&id.to_le_bytes(), &(bytes.len() as u64).to_le_bytes(), part].concat());
        }
        has_room
    }

    fn listen(&self, hear: Hear) {
        let _ = self.hear.set(hear);
    }

    fn claim_name(&self, name: &str) -> Result<bool> {
        let digits: String = name.bytes().map(|byte| format!("{byte:02x}")).collect();
        let subject = self.subject(&format!("name.{digits}"));
        self.link.call(|api| async move {
            // It answers before it asks, so that of two servers that start together at least one hears the other.
            let mut questions = api.client.subscribe(subject.clone()).await.map_err(unavailable)?;
            let client = api.client.clone();
            let answering = tokio::spawn(async move {
                while let Some(question) = questions.next().await {
                    if let Some(reply) = question.reply {
                        let _ = client.publish(reply, "taken".into()).await;
                    }
                }
            });
            let question = Request::new().timeout(Some(NAME_PATIENCE));
            let is_taken = api.client.send_request(subject, question).await.is_ok_and(|answer| answer.status.is_none());
            if is_taken {
                answering.abort();
            }
            Ok(!is_taken)
        })
    }

    fn is_connected(&self) -> bool {
        self.link.is_connected()
    }
}
