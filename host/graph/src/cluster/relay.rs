//! Carrying workers' replies, output and taps to streams on other servers. A
//! thread of its own does the packing, and drops what it cannot keep up with.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::{Batch, Packed};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Said;
use crate::Runtime;
use crate::signal::Signal;
use crate::switchboard::{self, Audience, Caller, Item, Switchboard};

const MAX_QUEUED_BYTES: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
enum Content {
    Messages { to: String, lines: String },
    Dropped(usize),
    Done,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Relayed {
    worker: String,
    audience: Audience,
    content: Content,
}

impl Relayed {
    pub fn deliver(self, switchboard: &Switchboard) {
        let worker = self.worker.clone();
        let item = match self.content {
            Content::Messages { to, lines } => {
                Item::Messages { worker, to, batch: Arc::new(lines.split('\n').filter_map(Packed::split).collect()) }
            }
            Content::Dropped(count) => Item::Dropped { worker, count },
            Content::Done => Item::Done,
        };
        switchboard.put(&self.worker, self.audience, item);
    }
}

/// With the worker that it is from.
type Queued = (String, Audience, Item);

#[derive(Default)]
pub(super) struct Relay {
    /// With the bytes in all.
    queue: Mutex<(VecDeque<Queued>, usize)>,
    signal: Signal,
}

impl Relay {
    fn put(&self, worker: &str, audience: Audience, item: Item) {
        let (items, bytes) = &mut *self.queue.lock();
        if let (Item::Messages { batch, .. }, true) = (&item, *bytes > MAX_QUEUED_BYTES && !item.is_reply()) {
            let is_its_count = |(own, to, item): &&mut Queued| {
                own == worker && *to == audience && matches!(item, Item::Dropped { .. })
            };
            match items.iter_mut().rfind(is_its_count) {
                Some((.., Item::Dropped { count, .. })) => *count += batch.len(),
                _ => items.push_back((
                    worker.into(),
                    audience,
                    Item::Dropped { worker: worker.into(), count: batch.len() },
                )),
            }
        } else {
            *bytes += item.bytes();
            items.push_back((worker.into(), audience, item));
        }
        self.signal.wake();
    }

    fn take(&self) -> Option<Queued> {
        let (items, bytes) = &mut *self.queue.lock();
        items.pop_front().inspect(|(.., item)| *bytes -= item.bytes())
    }

    pub fn run(&self, runtime: &Runtime) {
        loop {
            while let Some((worker, audience, item)) = self.take() {
                let content = match item {
                    Item::Messages { to, batch, .. } => Content::Messages { to, lines: batch.text().into() },
                    Item::Dropped { count, .. } => Content::Dropped(count),
                    Item::Done => Content::Done,
                };
                let said = Said::Relayed(Relayed { worker, audience, content });
                while !runtime.say(&said) && runtime.stopping.pause(Duration::from_millis(50)) {}
            }
            self.signal.wait(None);
        }
    }
}

impl Runtime {
    /// Hands on what left a worker's graph, once it is committed.
    pub(crate) fn deliver(&self, worker: &str, outgoing: Vec<(String, Arc<Batch>)>, caller: Option<Caller>) {
        for (audience, item) in switchboard::address(worker, outgoing, caller) {
            let may_be_elsewhere = match audience {
                Audience::Listener(pid) => self.is_clustered() && !self.switchboard.is_open(pid),
                Audience::Subscribers => {
                    self.peers.others.lock().values().any(|(_, other)| other.subscribed.contains(worker))
                }
            };
            if may_be_elsewhere {
                self.peers.relay.put(worker, audience, item.clone());
            }
            self.switchboard.put(worker, audience, item);
        }
    }
}
