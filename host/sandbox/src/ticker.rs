//! Advances the epoch, which makes running guests yield so that a time limit can end them.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, Thread};
use std::time::Duration;

use wasmtime::Engine;

const TICK: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Shared {
    calls: AtomicUsize,
    /// Some call began since the last tick.
    was_used: AtomicBool,
    is_parked: AtomicBool,
}

/// Its thread sleeps while no call runs, so an idle server uses no CPU.
pub(crate) struct Ticker {
    shared: Arc<Shared>,
    thread: Thread,
}

pub(crate) struct Ticking<'a>(&'a Shared);

impl Ticker {
    pub fn start(engine: &Engine) -> std::io::Result<Self> {
        let engine = engine.weak();
        let shared = Arc::<Shared>::default();
        let state = shared.clone();
        let thread = thread::Builder::new().name("epochs".into()).spawn(move || {
            while engine.upgrade().map(|engine| engine.increment_epoch()).is_some() {
                state.is_parked.store(true, SeqCst);
                if !state.was_used.swap(false, SeqCst) && state.calls.load(SeqCst) == 0 {
                    thread::park();
                }
                state.is_parked.store(false, SeqCst);
                thread::sleep(TICK);
            }
        })?;
        Ok(Self { shared, thread: thread.thread().clone() })
    }

    /// Keeps the epoch moving until the result is dropped.
    pub fn tick(&self) -> Ticking<'_> {
        self.shared.calls.fetch_add(1, SeqCst);
        self.shared.was_used.store(true, SeqCst);
        if self.shared.is_parked.load(SeqCst) {
            self.thread.unpark();
        }
        Ticking(&self.shared)
    }
}

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, SeqCst);
    }
}
