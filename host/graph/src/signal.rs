//! Waking a thread that has nothing to do.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Signal {
    woken: Mutex<bool>,
    changed: Condvar,
    stopped: AtomicBool,
}

impl Signal {
    pub fn wake(&self) {
        *self.woken.lock() = true;
        self.changed.notify_all();
    }

    pub fn stop(&self) {
        self.stopped.store(true, SeqCst);
        self.wake();
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(SeqCst)
    }

    /// Returns at once if there was a wake since the last wait.
    pub fn wait(&self, until: Option<Instant>) {
        let mut woken = self.woken.lock();
        let is_idle = |woken: &mut bool| !*woken && !self.is_stopped();
        match until {
            Some(deadline) => drop(self.changed.wait_while_until(&mut woken, is_idle, deadline)),
            None => self.changed.wait_while(&mut woken, is_idle),
        }
        *woken = false;
    }

    /// Waits, and says whether to go on.
    pub fn rest(&self, time: Duration) -> bool {
        self.wait(Some(Instant::now() + time));
        !self.is_stopped()
    }

    /// Like [`rest`](Self::rest), but only a stop cuts it short.
    pub fn pause(&self, time: Duration) -> bool {
        self.changed.wait_while_for(&mut self.woken.lock(), |_| !self.is_stopped(), time);
        !self.is_stopped()
    }
}
