//! Group commit. A committing thread that finds the writer idle writes for
//! everyone who is waiting, so a lone commit pays for no hand-over between threads.

use std::collections::HashMap;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::writer::{Prepared, Writer};
use crate::Result;

#[derive(Default)]
struct Queue {
    waiting: Vec<(u64, Prepared)>,
    finished: HashMap<u64, Result<()>>,
    next_ticket: u64,
    has_leader: bool,
}

pub(super) struct GroupCommit {
    pub writer: Mutex<Writer>,
    queue: Mutex<Queue>,
    progress: Condvar,
}

impl GroupCommit {
    pub fn new(writer: Writer) -> Self {
        Self { writer: Mutex::new(writer), queue: Mutex::default(), progress: Condvar::new() }
    }

    pub fn commit(&self, commit: Prepared) -> Result<()> {
        let mut queue = self.queue.lock();
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.push((ticket, commit));
        loop {
            if let Some(result) = queue.finished.remove(&ticket) {
                return result;
            } else if queue.has_leader {
                self.progress.wait(&mut queue);
                continue;
            }
            queue.has_leader = true;
            let (tickets, group): (Vec<_>, Vec<_>) = queue.waiting.drain(..).unzip();
            let results = MutexGuard::unlocked(&mut queue, || self.writer.lock().commit(group));
            queue.finished.extend(tickets.into_iter().zip(results));
            queue.has_leader = false;
            self.progress.notify_all();
        }
    }

    /// Unless the writer is busy, in which case its user will.
    pub fn checkpoint_if_due(&self) {
        if let Some(mut writer) = self.writer.try_lock() {
            writer.checkpoint_if_due();
        }
    }
}
