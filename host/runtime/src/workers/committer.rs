//! Commits a worker's turns, one at a time and in order. Nothing leaves the graph before its commit has happened.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use nodeyard_graph::node::{AfterCommit, Halt, Outgoing, Turn};
use nodeyard_graph::{DEAD_LETTERS, GraphContext};
use nodeyard_message::Batch;
use nodeyard_sandbox::Level;
use nodeyard_store::{Commit, LogConfig, StoreError};

use super::history::WorkerHistory;
use crate::keys;
use crate::peers::Peers;
use crate::streams::Caller;

/// What must still hold for a run of a worker to commit.
pub(super) struct Fence {
    /// No later run has begun.
    epoch: Vec<u8>,
    /// The store has lost nothing that this run has read or written.
    rebuilds: u64,
}

/// What a turn leaves behind.
pub(super) struct Outcome {
    commit: Arc<Commit>,
    messages: u64,
    dead_letters: u64,
    outgoing: Vec<Outgoing>,
    caller: Option<Caller>,
    read_until: Option<f64>,
    after_commit: Vec<AfterCommit>,
}

impl Fence {
    /// Raises the worker's epoch. From then on no earlier run of it can commit, wherever it is.
    pub fn raise(context: &GraphContext, peers: &Peers) -> Result<Self, StoreError> {
        let store = context.store();
        store.refresh()?;
        let rebuilds = store.rebuilds();
        let before = store.get(&context.space, keys::EPOCH)?;
        let epoch = keys::incremented(before.clone());
        let mut commit = Commit { rebuilds: Some(rebuilds), ..Commit::default() };
        commit.expect(&context.space, keys::EPOCH, before);
        peers.expect_lease(&mut commit, &context.label);
        commit.put(&context.space, keys::EPOCH, epoch.clone());
        store.commit(&commit)?;
        Ok(Self { epoch, rebuilds })
    }
}

impl Outcome {
    /// Takes cursors, state, appends and dead letters, to be committed together if the fence holds.
    pub fn take(context: &GraphContext, turn: &mut Turn, fence: &Fence, caller: Option<Caller>) -> Self {
        let mut commit = std::mem::take(&mut *context.pending.lock());
        let letters = take_dead_letters(context, turn);
        let dead_letters = letters.len() as u64;
        commit.append(DEAD_LETTERS, 0, letters);
        if !commit.is_empty() {
            commit.expect(&context.space, keys::EPOCH, Some(fence.epoch.clone()));
            commit.rebuilds = Some(fence.rebuilds);
        }
        turn.bytes_in = 0;
        turn.bytes_made = 0;
        let messages = std::mem::take(&mut turn.messages_in);
        let outgoing = std::mem::take(&mut turn.outgoing);
        let read_until = turn.read_until.take();
        let after_commit = std::mem::take(&mut turn.after_commit);
        Self { commit: Arc::new(commit), messages, dead_letters, outgoing, caller, read_until, after_commit }
    }

    pub fn is_eventful(&self) -> bool {
        !self.commit.is_empty() || self.messages > 0
    }

    fn commit(self, context: &GraphContext, history: &WorkerHistory, peers: &Peers) -> Result<(), Halt> {
        if self.dead_letters > 0 {
            let config = LogConfig { partitions: 1, ..context.settings().log };
            patiently(context, history, || context.store().ensure_log(DEAD_LETTERS, config).map(drop))?;
        }
        if !self.commit.is_empty() {
            patiently(context, history, || context.facilities.commit(&self.commit))?;
        }
        self.after_commit.into_iter().for_each(|action| action());
        if let Some(time) = self.read_until {
            context.facilities.upstream.note_read_until(&context.label, time);
        }
        if self.messages > 0 {
            *history.error.lock() = None;
        }
        history.messages.fetch_add(self.messages, Relaxed);
        history.dead_letters.fetch_add(self.dead_letters, Relaxed);
        peers.deliver(&context.label, self.outgoing, self.caller);
        Ok(())
    }
}

pub(super) struct Committer {
    context: Arc<GraphContext>,
    history: Arc<WorkerHistory>,
    peers: Arc<Peers>,
    under_way: Option<JoinHandle<Result<(), Halt>>>,
}

impl Committer {
    pub fn new(context: Arc<GraphContext>, history: Arc<WorkerHistory>, peers: Arc<Peers>) -> Self {
        Self { context, history, peers, under_way: None }
    }

    pub fn commit(&mut self, outcome: Outcome) -> Result<(), Halt> {
        self.settle()?;
        outcome.commit(&self.context, &self.history, &self.peers)
    }

    /// Commits on another thread, so that a worker with a backlog need not wait for the disk. The next turn builds on
    /// this one; if this fails, [`settle`](Self::settle) says so before that one is committed.
    pub fn begin(&mut self, outcome: Outcome) -> Result<(), Halt> {
        self.settle()?;
        *self.context.committing.lock() = Some(outcome.commit.clone());
        let context = self.context.clone();
        let history = self.history.clone();
        let peers = self.peers.clone();
        let thread =
            std::thread::Builder::new().name("commit".into()).spawn(move || outcome.commit(&context, &history, &peers));
        self.under_way = Some(thread.map_err(|error| Halt::Script(format!("cannot start a thread: {error}")))?);
        Ok(())
    }

    /// Waits for the commit that is under way, if any.
    pub fn settle(&mut self) -> Result<(), Halt> {
        let Some(thread) = self.under_way.take() else { return Ok(()) };
        let result = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        *self.context.committing.lock() = None;
        result
    }
}

impl Drop for Committer {
    /// A worker that has ended writes nothing more.
    fn drop(&mut self) {
        let _ = self.under_way.take().map(JoinHandle::join);
    }
}

fn take_dead_letters(context: &GraphContext, turn: &mut Turn) -> Batch {
    let mut letters = std::mem::take(&mut turn.dead_letters);
    let mut batch = Batch::default();
    if let Some(first) = letters.first() {
        let more = if letters.len() > 1 { format!(" (and {} more)", letters.len() - 1) } else { String::new() };
        context.report(Level::Warn, &first.node, &format!("dead letter: {}{more}", first.reason));
    }
    // One that was read from the dead letters is still there, and another copy would be read in turn.
    letters.retain(|letter| letter.source.as_ref().is_none_or(|source| source.log != DEAD_LETTERS));
    for letter in &letters {
        letter.write(&mut batch);
    }
    batch
}

/// Tries again while the disk is full or failing, or NATS is away. Such a write has not happened, so nothing need be redone.
fn patiently(
    context: &GraphContext,
    history: &WorkerHistory,
    write: impl Fn() -> Result<(), StoreError>,
) -> Result<(), Halt> {
    let mut has_failed = false;
    loop {
        match write() {
            Err(error @ (StoreError::Full { .. } | StoreError::Io { .. } | StoreError::Unavailable(_))) => {
                if !std::mem::replace(&mut has_failed, true) {
                    context.report(Level::Error, "", &format!("cannot commit, and keeps trying: {error}"));
                }
                *history.error.lock() = Some(error.to_string());
                context.beat();
                if !context.signal.pause(Duration::from_millis(500)) {
                    return Err(Halt::Stopped);
                }
            }
            Err(StoreError::Closed) => return Err(Halt::Stopped),
            result => {
                history.error.lock().take_if(|_| has_failed);
                return Ok(result?);
            }
        }
    }
}
