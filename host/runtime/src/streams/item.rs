use std::sync::Arc;

use nodeyard_message::{Batch, Packed, json, kind, path};
use serde::{Deserialize, Serialize};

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
        let mut lines = Batch::with_capacity(batch.text().len());
        let mut from = String::new();
        for message in batch.iter() {
            let to = json::quote(&path::join(to, &json::text(message.to)));
            lines.push(Packed { from: message.stamped_from(worker, &mut from), to: &to, ..message });
        }
        lines
    }

    pub(crate) fn is_reply(&self) -> bool {
        let Self::Messages { batch, .. } = self else { return false };
        batch.len() == 1 && batch.iter().all(|message| !kind::is_data(message.kind))
    }

    pub(crate) fn bytes(&self) -> usize {
        if let Self::Messages { batch, .. } = self { batch.text().len() + 256 } else { 0 }
    }
}
