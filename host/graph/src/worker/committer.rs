//! Commits a worker's turns, one at a time and in order. Nothing leaves the graph before its commit has happened.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use nodeyard_message::Batch;
use nodeyard_sandbox::Level;
use nodeyard_store::{Commit, LogConfig, StoreError};

use super::run::Record;
use crate::env::Env;
use crate::node::{Halt, Turn};
use crate::switchboard::Caller;
use crate::{DEAD_LETTERS, keys};

/// What must still hold for a run of a worker to commit.
pub(super) struct Fence {
    /// No later run has begun.
    pub epoch: Vec<u8>,
    /// The store has lost nothing that this run has read or written.
    pub rebuilds: u64,
}

/// What a turn leaves behind.
pub(super) struct Outcome {
    commit: Arc<Commit>,
    messages: u64,
    dead_letters: u64,
    outgoing: Vec<(String, Arc<Batch>)>,
    caller: Option<Caller>,
}

impl Outcome {
    /// Takes cursors, state, appends and dead letters, to be committed together if the fence holds.
    pub fn take(env: &Env, turn: &mut Turn, fence: &Fence, caller: Option<Caller>) -> Self {
        let (mut commit, letters) = (std::mem::take(&mut *env.pending.lock()), take_dead_letters(env, turn));
        let dead_letters = letters.len() as u64;
        commit.append(DEAD_LETTERS, 0, letters);
        if !commit.is_empty() {
            commit.expect(&env.space, keys::EPOCH, Some(fence.epoch.clone()));
            commit.rebuilds = Some(fence.rebuilds);
        }
        (turn.bytes_in, turn.bytes_made) = (0, 0);
        let (messages, outgoing) = (std::mem::take(&mut turn.messages_in), std::mem::take(&mut turn.outgoing));
        Self { commit: Arc::new(commit), messages, dead_letters, outgoing, caller }
    }

    pub fn is_eventful(&self) -> bool {
        !self.commit.is_empty() || self.messages > 0
    }

    fn commit(self, env: &Env, record: &Record) -> Result<(), Halt> {
        let runtime = &env.runtime;
        if self.dead_letters > 0 {
            let config = LogConfig { partitions: 1, ..runtime.settings.log };
            patiently(env, record, || runtime.store.ensure_log(DEAD_LETTERS, config).map(drop))?;
        }
        if !self.commit.is_empty() {
            patiently(env, record, || runtime.commit(&self.commit))?;
        }
        if self.messages > 0 {
            *record.error.lock() = None;
        }
        record.messages.fetch_add(self.messages, Relaxed);
        record.dead_letters.fetch_add(self.dead_letters, Relaxed);
        runtime.deliver(&env.label, self.outgoing, self.caller);
        Ok(())
    }
}

pub(super) struct Committer {
    env: Arc<Env>,
    record: Arc<Record>,
    under_way: Option<JoinHandle<Result<(), Halt>>>,
}

impl Committer {
    pub fn new(env: Arc<Env>, record: Arc<Record>) -> Self {
        Self { env, record, under_way: None }
    }

    pub fn commit(&mut self, outcome: Outcome) -> Result<(), Halt> {
        self.settle()?;
        outcome.commit(&self.env, &self.record)
    }

    /// Commits on another thread, so that a worker with a backlog need not wait for the disk. The next turn builds on
    /// this one; if this fails, [`settle`](Self::settle) says so before that one is committed.
    pub fn begin(&mut self, outcome: Outcome) -> Result<(), Halt> {
        self.settle()?;
        *self.env.committing.lock() = Some(outcome.commit.clone());
        let (env, record) = (self.env.clone(), self.record.clone());
        let thread = std::thread::Builder::new().name("commit".into()).spawn(move || outcome.commit(&env, &record));
        self.under_way = Some(thread.map_err(|error| Halt::Script(format!("cannot start a thread: {error}")))?);
        Ok(())
    }

    /// Waits for the commit that is under way, if any.
    pub fn settle(&mut self) -> Result<(), Halt> {
        let Some(thread) = self.under_way.take() else { return Ok(()) };
        let result = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        *self.env.committing.lock() = None;
        result
    }
}

impl Drop for Committer {
    /// A worker that has ended writes nothing more.
    fn drop(&mut self) {
        let _ = self.under_way.take().map(JoinHandle::join);
    }
}

fn take_dead_letters(env: &Env, turn: &mut Turn) -> Batch {
    let (mut letters, mut batch) = (std::mem::take(&mut turn.dead_letters), Batch::default());
    if let Some(first) = letters.first() {
        let more = if letters.len() > 1 { format!(" (and {} more)", letters.len() - 1) } else { String::new() };
        env.report(Level::Warn, &first.node, &format!("dead letter: {}{more}", first.reason));
    }
    // One that was read from the dead letters is still there, and another copy would be read in turn.
    letters.retain(|letter| letter.source.as_ref().is_none_or(|source| source.log != DEAD_LETTERS));
    letters.iter().for_each(|letter| letter.write(&mut batch));
    batch
}

/// Tries again while the disk is full or failing, or NATS is away. Such a write has not happened, so nothing need be redone.
fn patiently(env: &Env, record: &Record, write: impl Fn() -> Result<(), StoreError>) -> Result<(), Halt> {
    let mut has_failed = false;
    loop {
        match write() {
            Err(error @ (StoreError::Full { .. } | StoreError::Io { .. } | StoreError::Unavailable(_))) => {
                if !std::mem::replace(&mut has_failed, true) {
                    env.report(Level::Error, "", &format!("cannot commit, and keeps trying: {error}"));
                }
                *record.error.lock() = Some(error.to_string());
                env.beat();
                if !env.signal.pause(Duration::from_millis(500)) {
                    return Err(Halt::Stopped);
                }
            }
            Err(StoreError::Closed) => return Err(Halt::Stopped),
            result => {
                record.error.lock().take_if(|_| has_failed);
                return Ok(result?);
            }
        }
    }
}
