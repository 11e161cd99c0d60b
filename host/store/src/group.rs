//! Group commit. A thread that finds nobody writing writes for everyone who is
//! waiting, so a lone commit pays for no hand-over between threads.

use std::collections::HashMap;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::Result;

struct Queue<T> {
    waiting: Vec<(u64, T)>,
    finished: HashMap<u64, Result<()>>,
    next_ticket: u64,
    has_leader: bool,
}

pub(crate) struct Group<T> {
    queue: Mutex<Queue<T>>,
    progress: Condvar,
}

impl<T> Default for Group<T> {
    fn default() -> Self {
        let queue = Queue { waiting: Vec::new(), finished: HashMap::new(), next_ticket: 0, has_leader: false };
        Self { queue: Mutex::new(queue), progress: Condvar::new() }
    }
}

impl<T> Group<T> {
    /// `write` gives a result for each member, in order. It is called only if this thread leads.
    pub fn commit(&self, member: T, write: impl Fn(Vec<T>) -> Vec<Result<()>>) -> Result<()> {
        let mut queue = self.queue.lock();
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.push((ticket, member));
        loop {
            if let Some(result) = queue.finished.remove(&ticket) {
                return result;
            } else if queue.has_leader {
                self.progress.wait(&mut queue);
                continue;
            }
            queue.has_leader = true;
            let (tickets, group): (Vec<_>, Vec<_>) = queue.waiting.drain(..).unzip();
            let results = MutexGuard::unlocked(&mut queue, || write(group));
            queue.finished.extend(tickets.into_iter().zip(results));
            queue.has_leader = false;
            self.progress.notify_all();
        }
    }
}
