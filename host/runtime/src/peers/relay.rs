//! Carrying workers' replies, output and taps to streams on other servers. A
//! thread of its own does the packing, and what it cannot keep up with is dropped and counted.

use std::collections::VecDeque;
use std::sync::Arc;

use nodeyard_graph::Signal;
use nodeyard_message::Packed;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::streams::{Audience, Item, Switchboard};

const MAX_QUEUED_BYTES: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
enum Content {
    Messages { to: String, lines: String },
    Dropped(usize),
    Done,
}

/// An item as it travels between servers.
#[derive(Serialize, Deserialize)]
pub(crate) struct Relayed {
    worker: String,
    audience: Audience,
    content: Content,
}

impl Relayed {
    pub fn deliver(self, switchboard: &Switchboard) {
        let worker = self.worker.clone();
        let item = match self.content {
            Content::Messages { to, lines } => {
                let batch = Arc::new(lines.split('\n').filter_map(Packed::split).collect());
                Item::Messages { worker, to, batch }
            }
            Content::Dropped(count) => Item::Dropped { worker, count },
            Content::Done => Item::Done,
        };
        switchboard.put(&self.worker, self.audience, item);
    }
}

struct Queued {
    worker: String,
    audience: Audience,
    item: Item,
}

#[derive(Default)]
struct Queue {
    items: VecDeque<Queued>,
    bytes: usize,
}

impl Queue {
    fn count_dropped(&mut self, worker: &str, audience: Audience, dropped: usize) {
        for queued in self.items.iter_mut().rev() {
            if let Item::Dropped { count, .. } = &mut queued.item
                && queued.worker == worker
                && queued.audience == audience
            {
                *count += dropped;
                return;
            }
        }
        let item = Item::Dropped { worker: worker.into(), count: dropped };
        self.items.push_back(Queued { worker: worker.into(), audience, item });
    }
}

#[derive(Default)]
pub(crate) struct Relay {
    queue: Mutex<Queue>,
    signal: Signal,
}

impl Relay {
    pub(super) fn put(&self, worker: &str, audience: Audience, item: Item) {
        let mut queue = self.queue.lock();
        match &item {
            Item::Messages { batch, .. } if queue.bytes > MAX_QUEUED_BYTES && !item.is_reply() => {
                queue.count_dropped(worker, audience, batch.len());
            }
            _ => {
                queue.bytes += item.bytes();
                queue.items.push_back(Queued { worker: worker.into(), audience, item });
            }
        }
        self.signal.wake();
    }

    fn take(&self) -> Option<Queued> {
        let mut queue = self.queue.lock();
        let queued = queue.items.pop_front()?;
        queue.bytes -= queued.item.bytes();
        Some(queued)
    }

    /// Waits for the next item that is to be sent.
    pub fn next(&self) -> Relayed {
        loop {
            let Some(Queued { worker, audience, item }) = self.take() else {
                self.signal.wait(None);
                continue;
            };
            let content = match item {
                Item::Messages { to, batch, .. } => Content::Messages { to, lines: batch.text().into() },
                Item::Dropped { count, .. } => Content::Dropped(count),
                Item::Done => Content::Done,
            };
            return Relayed { worker, audience, content };
        }
    }
}
