//! Getting workers' replies, output and taps to the streams that want them.
//!
//! None of this is stored. Each listener has a bounded queue, and a worker never
//! waits for one: what does not fit is dropped and counted.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::item::{Audience, Item};

const DATA_BYTES: usize = 4 << 20;
/// Replies have room beyond that, so that a busy tap cannot crowd them out.
const REPLY_BYTES: usize = 32 << 20;

/// What other servers need to know of this one's streams.
#[derive(Serialize, Deserialize)]
pub(crate) struct OpenStreams {
    pub streams: BTreeSet<u64>,
    /// The workers whose output they want.
    pub subscribed: BTreeSet<String>,
}

#[derive(Default)]
struct Queue {
    items: VecDeque<Item>,
    bytes: usize,
}

#[derive(Default)]
struct Mailbox {
    workers: Vec<String>,
    queue: Mutex<Queue>,
    arrived: Arc<Notify>,
}

impl Mailbox {
    fn put(&self, item: Item) {
        let Queue { items, bytes } = &mut *self.queue.lock();
        let room = if item.is_reply() { REPLY_BYTES } else { DATA_BYTES };
        match item {
            Item::Messages { worker, batch, .. } if *bytes > room => {
                let counted = items.iter_mut().rev().map_while(|item| match item {
                    Item::Dropped { worker, count } => Some((worker, count)),
                    _ => None,
                });
                match counted.into_iter().find(|(own, _)| **own == worker) {
                    Some((_, count)) => *count += batch.len(),
                    None => items.push_back(Item::Dropped { worker, count: batch.len() }),
                }
            }
            item => {
                *bytes += item.bytes();
                items.push_back(item);
            }
        }
        self.arrived.notify_one();
    }
}

#[derive(Clone, Default)]
pub struct Switchboard(Arc<RwLock<HashMap<u64, Arc<Mailbox>>>>);

/// A listener receives until it is dropped.
pub struct Listener {
    pub pid: u64,
    mailbox: Arc<Mailbox>,
    switchboard: Switchboard,
}

impl Listener {
    pub fn take(&self) -> Option<Item> {
        let Queue { items, bytes } = &mut *self.mailbox.queue.lock();
        items.pop_front().inspect(|item| *bytes -= item.bytes())
    }

    /// This is notified when an item arrives. The listener may use it for its other sources too.
    pub fn arrived(&self) -> &Arc<Notify> {
        &self.mailbox.arrived
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.switchboard.0.write().remove(&self.pid);
    }
}

impl Switchboard {
    /// `workers` are those whose unaddressed output it wants.
    pub fn listen(&self, workers: Vec<String>) -> Listener {
        // Random, so that a command from before a restart cannot reach a stranger. JavaScript holds 53 bits.
        let pid = fastrand::u64(1..1 << 53);
        let mailbox = Arc::new(Mailbox { workers, ..Mailbox::default() });
        self.0.write().insert(pid, mailbox.clone());
        Listener { pid, mailbox, switchboard: self.clone() }
    }

    /// Listeners that only wait for a command's replies are left out.
    pub(crate) fn open_streams(&self) -> OpenStreams {
        let mailboxes = self.0.read();
        let streams = mailboxes.iter().filter(|(_, mailbox)| !mailbox.workers.is_empty());
        OpenStreams {
            streams: streams.map(|(&pid, _)| pid).collect(),
            subscribed: mailboxes.values().flat_map(|mailbox| mailbox.workers.clone()).collect(),
        }
    }

    pub(crate) fn is_open(&self, pid: u64) -> bool {
        self.0.read().contains_key(&pid)
    }

    pub(crate) fn put(&self, worker: &str, audience: Audience, item: Item) {
        let mailboxes = self.0.read();
        match audience {
            Audience::Listener(pid) => {
                if let Some(mailbox) = mailboxes.get(&pid) {
                    mailbox.put(item);
                }
            }
            Audience::Subscribers => {
                for mailbox in mailboxes.values().filter(|mailbox| mailbox.workers.iter().any(|own| own == worker)) {
                    mailbox.put(item.clone());
                }
            }
        }
    }
}
