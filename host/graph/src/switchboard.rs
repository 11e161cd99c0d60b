//! Getting workers' replies, output and taps to the streams that want them.
//!
//! None of this is stored. Each listener has a bounded queue, and a worker never
//! waits for one: what does not fit is dropped and counted.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use nodeyard_message::{Batch, Packed, json, kind, path};
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::graph::stream_of;

const DATA_BYTES: usize = 4 << 20;
/// Replies have room beyond that, so that a busy tap cannot crowd them out.
const REPLY_BYTES: usize = 32 << 20;

/// Someone who waits for the replies to one command.
pub(crate) struct Caller {
    pub listener: u64,
    /// The FROM that the command had.
    pub path: String,
}

/// Whom something is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Audience {
    Listener(u64),
    /// Everyone who subscribes to the worker.
    Subscribers,
}

#[derive(Debug, Clone)]
pub enum Item {
    /// `to` goes before each message's own TO.
    Messages { worker: String, to: String, batch: Arc<Batch> },
    /// The listener did not keep up.
    Dropped { worker: String, count: usize },
    /// The worker has finished a command that this listener waits for.
    Done,
}

impl Item {
    /// The packed lines as the listener gets them, with FROM stamped by the worker's name.
    pub fn lines(worker: &str, to: &str, batch: &Batch) -> Batch {
        let (mut lines, mut from) = (Batch::with_capacity(batch.text().len()), String::new());
        for message in batch.iter() {
            let to = json::quote(&path::join(to, &json::text(message.to)));
            lines.push(Packed { from: message.stamped_from(worker, &mut from), to: &to, ..message });
        }
        lines
    }

    pub(crate) fn is_reply(&self) -> bool {
        matches!(self, Self::Messages { batch, .. } if batch.len() == 1 && batch.iter().all(|message| !kind::is_data(message.kind)))
    }

    pub(crate) fn bytes(&self) -> usize {
        if let Self::Messages { batch, .. } = self { batch.text().len() + 256 } else { 0 }
    }
}

#[derive(Default)]
struct Mailbox {
    workers: Vec<String>,
    /// The items, and their bytes.
    queue: Mutex<(VecDeque<Item>, usize)>,
    arrived: Arc<Notify>,
}

impl Mailbox {
    fn put(&self, item: Item) {
        let (items, bytes) = &mut *self.queue.lock();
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

/// Receives until it is dropped.
pub struct Listener {
    pub pid: u64,
    mailbox: Arc<Mailbox>,
    switchboard: Switchboard,
}

impl Listener {
    pub fn take(&self) -> Option<Item> {
        let (items, bytes) = &mut *self.mailbox.queue.lock();
        items.pop_front().inspect(|item| *bytes -= item.bytes())
    }

    /// Notified when an item arrives. The listener may use it for its other sources too.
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
        let (pid, mailbox) = (fastrand::u64(1..1 << 53), Arc::new(Mailbox { workers, ..Mailbox::default() }));
        self.0.write().insert(pid, mailbox.clone());
        Listener { pid, mailbox, switchboard: self.clone() }
    }

    /// The listeners that are streams, and the workers whose output they want.
    pub(crate) fn streams(&self) -> (BTreeSet<u64>, BTreeSet<String>) {
        let mailboxes = self.0.read();
        let streams = || mailboxes.iter().filter(|(_, mailbox)| !mailbox.workers.is_empty());
        (streams().map(|(&pid, _)| pid).collect(), streams().flat_map(|(_, mailbox)| mailbox.workers.clone()).collect())
    }

    pub(crate) fn is_open(&self, pid: u64) -> bool {
        self.0.read().contains_key(&pid)
    }

    pub(crate) fn put(&self, worker: &str, audience: Audience, item: Item) {
        let mailboxes = self.0.read();
        match audience {
            Audience::Listener(pid) => mailboxes.get(&pid).into_iter().for_each(|mailbox| mailbox.put(item.clone())),
            Audience::Subscribers => {
                mailboxes
                    .values()
                    .filter(|mailbox| mailbox.workers.iter().any(|own| own == worker))
                    .for_each(|mailbox| mailbox.put(item.clone()));
            }
        }
    }
}

/// Sorts what left a worker's graph by whom it is for.
pub(crate) fn address(
    worker: &str,
    outgoing: Vec<(String, Arc<Batch>)>,
    caller: Option<Caller>,
) -> Vec<(Audience, Item)> {
    let mut items = Vec::new();
    let mut add = |path: &str, batch: Arc<Batch>, may_be_reply: bool| {
        let (pid, rest) = stream_of(path).map_or((None, path), |(pid, rest)| (Some(pid), rest));
        let is_answer = batch.iter().all(|message| kind::is_reply(message.kind));
        let audience = match (caller.as_ref().filter(|caller| may_be_reply && caller.path == path), pid) {
            (Some(caller), _) => Audience::Listener(caller.listener),
            (None, Some(pid)) => Audience::Listener(pid),
            (None, None) if path.is_empty() && !is_answer => Audience::Subscribers,
            // A reply for a caller who named no stream and is not waiting.
            (None, None) => return,
        };
        items.push((audience, Item::Messages { worker: worker.into(), to: rest.into(), batch }));
    };
    for (prefix, batch) in outgoing.into_iter().filter(|(_, batch)| !batch.is_empty()) {
        if !batch.is_addressed() || stream_of(&prefix).is_some() {
            let may_be_reply = prefix.is_empty() && batch.iter().all(|message| !kind::is_data(message.kind));
            add(&prefix, batch, may_be_reply);
            continue;
        }
        for message in batch.iter() {
            add(
                &path::join(&prefix, &json::text(message.to)),
                Arc::new(Packed { to: Packed::EMPTY, ..message }.into()),
                true,
            );
        }
    }
    items.extend(caller.map(|caller| (Audience::Listener(caller.listener), Item::Done)));
    items
}

/// The numbered places for open streams.
#[derive(Clone)]
pub struct Slots {
    held: Arc<Mutex<BTreeSet<usize>>>,
    count: usize,
}

/// Held for as long as its stream is open.
pub struct Slot {
    pub number: usize,
    slots: Slots,
}

impl Slots {
    pub(crate) fn new(count: usize) -> Self {
        Self { held: Arc::default(), count }
    }

    pub fn take(&self) -> Option<Slot> {
        let mut held = self.held.lock();
        let number = (0..self.count).find(|&number| held.insert(number))?;
        Some(Slot { number, slots: self.clone() })
    }

    pub fn in_use(&self) -> usize {
        self.held.lock().len()
    }

    pub(crate) fn is_held(&self, number: usize) -> bool {
        self.held.lock().contains(&number)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.slots.held.lock().remove(&self.number);
    }
}
