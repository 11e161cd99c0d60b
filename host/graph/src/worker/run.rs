//! The life of one worker: commands first, then a turn of data, then a commit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use nodeyard_message::{Message, Packed, path};
use nodeyard_sandbox::Level;
use nodeyard_store::{Commit, Position, Read, Start, StoreError};
use parking_lot::Mutex;
use serde_json::Value;

use super::Input;
use super::committer::{Committer, Fence, Outcome};
use crate::dead_letter::DeadLetter;
use crate::env::{Dmesg, Env, Mode};
use crate::graph::{Delivery, Graph};
use crate::node::{Halt, Next, Reader};
use crate::plugins::Catalog;
use crate::signal::Signal;
use crate::switchboard::Caller;
use crate::topology::Plan;
use crate::{Runtime, keys};

const FIRST_READ_BYTES: usize = 64 << 10;
/// Small enough that a batch stays in the processor's cache on its way through the graph.
const MAX_READ_BYTES: usize = 256 << 10;
/// When a node seems to fail on everything, this much is searched for a message that passes.
const SEARCH_BYTES: usize = 4 << 20;
/// A turn ends at whichever comes first. Longer ones share an fsync among more messages, but keep commands waiting.
const TURN_BYTES: usize = 8 << 20;
const TURN_TIME: Duration = Duration::from_millis(50);
const SNAPSHOT_EVERY: Duration = Duration::from_millis(250);

/// What outlasts a worker's restarts.
#[derive(Default)]
pub(super) struct Record {
    pub dmesg: Arc<Dmesg>,
    pub messages: AtomicU64,
    pub dead_letters: AtomicU64,
    /// How much to read at once, as learnt so far; 0 before anything is.
    pub read_bytes: AtomicUsize,
    /// Its consumers, and all its nodes, as of a moment ago.
    pub snapshot: Mutex<(Vec<Reader>, Value)>,
    pub error: Mutex<Option<String>>,
}

/// What one run shares with the supervisor.
#[derive(Default)]
pub(super) struct Link {
    pub signal: Arc<Signal>,
    pub heartbeat: Arc<AtomicU64>,
    /// Plugins to change to, at the next commit boundary.
    pub catalog: Mutex<Option<Arc<Catalog>>>,
    pub is_built: AtomicBool,
}

struct Worker<'a> {
    graph: Graph,
    env: Arc<Env>,
    record: &'a Record,
    committer: Committer,
    fence: Fence,
    input_log: String,
    input: Position,
    /// When the snapshot may next be taken, if it is out of date.
    snapshot_due: Option<Instant>,
}

/// Runs until it is stopped or cannot go on.
pub(super) fn run(runtime: &Arc<Runtime>, plan: &Plan, partition: u32, record: &Arc<Record>, link: &Link) -> Halt {
    let env = Env::of_worker(runtime, Mode::Worker, &plan.name, partition, plan.partitions);
    let env =
        Env { dmesg: record.dmesg.clone(), signal: link.signal.clone(), heartbeat: link.heartbeat.clone(), ..env };
    let signal = link.signal.clone();
    let _watch = runtime.store.watch(&keys::input_log(&plan.name, partition), Arc::new(move || signal.wake()));
    let Err(halt) = Worker::start(env, plan, record).and_then(|mut worker| {
        link.is_built.store(true, Relaxed);
        runtime.supervisor.notice_change();
        runtime.announce_self();
        worker.work(link)
    });
    match halt {
        Halt::TooMuch => record.read_bytes.store((record.read_bytes.load(Relaxed) / 16).max(1), Relaxed),
        Halt::FailsOnEverything { .. } => record.read_bytes.store(SEARCH_BYTES, Relaxed),
        _ => {}
    }
    halt
}

/// Raises the worker's epoch. From then on no earlier run of it can commit, wherever it is.
fn fence(env: &Env) -> Result<Fence, StoreError> {
    let store = &env.runtime.store;
    store.refresh()?;
    let rebuilds = store.rebuilds();
    let before = store.get(&env.space, keys::EPOCH)?;
    let epoch = (keys::parsed::<u64>(before.clone()).unwrap_or(0) + 1).to_string().into_bytes();
    let mut commit = Commit { rebuilds: Some(rebuilds), ..Commit::default() };
    commit.expect(&env.space, keys::EPOCH, before);
    env.runtime.expect_lease(&mut commit, &env.label);
    commit.put(&env.space, keys::EPOCH, epoch.clone());
    store.commit(&commit).map(|()| Fence { epoch, rebuilds })
}

impl<'a> Worker<'a> {
    fn start(env: Env, plan: &Plan, record: &'a Arc<Record>) -> Result<Self, Halt> {
        env.beat();
        let fence = fence(&env)?;
        let input_log = keys::input_log(&env.topology, env.partition);
        let input = keys::parsed(env.get(keys::INPUT)?).map_or(Start::Oldest, Start::At);
        let input = env.runtime.store.locate(&input_log, 0, input)?;
        let graph = plan.build(env)?;
        let _ = record.read_bytes.compare_exchange(0, FIRST_READ_BYTES, Relaxed, Relaxed);
        let (env, committer) = (graph.env.clone(), Committer::new(graph.env.clone(), record.clone()));
        let mut worker = Self { env, graph, record, committer, fence, input_log, input, snapshot_due: None };
        worker.commit(None)?;
        worker.take_snapshot();
        Ok(worker)
    }

    fn work(&mut self, link: &Link) -> Result<std::convert::Infallible, Halt> {
        loop {
            self.env.beat();
            if link.signal.is_stopped() {
                return Err(Halt::Stopped);
            }
            self.graph.prune_taps();
            let catalog = link.catalog.lock().take();
            if let Some(catalog) = catalog {
                self.committer.settle()?;
                self.graph.use_catalog(catalog);
                self.take_snapshot();
                self.env.runtime.supervisor.notice_change();
            }
            let had_input = self.take_input()?;
            let mut next = self.turn()?;
            match self.snapshot_due {
                Some(due) if due <= Instant::now() => self.take_snapshot(),
                Some(due) => next = next.min(Next::At(due)),
                None => {}
            }
            if next != Next::Now && !had_input {
                link.heartbeat.store(0, Relaxed);
                link.signal.wait(if let Next::At(time) = next { Some(time) } else { None });
            }
        }
    }

    fn take_snapshot(&mut self) {
        *self.record.snapshot.lock() = (self.graph.readers(), self.graph.snapshot());
        self.snapshot_due = None;
    }

    /// Runs what is in the input log, each command with a commit of its own. Says whether there was any.
    fn take_input(&mut self) -> Result<bool, Halt> {
        let chunk = match self.env.runtime.store.read(&self.input_log, 0, self.input, FIRST_READ_BYTES) {
            Ok(Read::End) => return Ok(false),
            Ok(Read::Records(chunk)) => chunk,
            Ok(Read::Gap(nodeyard_store::Gap { to, .. })) | Err(StoreError::Damaged { resume: to, .. }) => {
                self.env.report(
                    Level::Warn,
                    "",
                    &format!("commands from {} to {to} of its input are lost or damaged", self.input),
                );
                self.input = to;
                return Ok(true);
            }
            Err(error) => return Err(error.into()),
        };
        // Commands read the store itself.
        self.committer.settle()?;
        for (_, record, after) in chunk.records() {
            self.input = after;
            self.env.put(keys::INPUT, after.to_string());
            let caller = match Input::read(record) {
                Some(Input::Message { message, waiter }) => {
                    let caller = waiter.map(|listener| Caller { listener, path: message.from.clone() });
                    let stamped = Message { from: path::join(self.graph.egress(), &message.from), ..message };
                    let letter = DeadLetter::new(
                        &self.env.label,
                        path::split(&stamped.to).0,
                        None,
                        stamped.batch().get(0).expect("it has one"),
                        String::new(),
                    );
                    self.deliver(vec![letter], |_| Delivery::authorised(&stamped))?;
                    caller
                }
                Some(Input::Requeue(letters)) => {
                    self.deliver(letters, |letter| {
                        Delivery::data(&letter.node, Packed::split(letter.message.get()).into_iter().collect())
                    })?;
                    None
                }
                None => None,
            };
            self.take_snapshot();
            self.commit(caller)?;
        }
        Ok(true)
    }

    /// Delivers input, which is given as the dead letters that it becomes if the
    /// worker dies of it. It would otherwise come first after every restart, and
    /// keep out the command that could mend things.
    fn deliver(&mut self, letters: Vec<DeadLetter>, delivery: impl Fn(&DeadLetter) -> Delivery) -> Result<(), Halt> {
        self.graph.turn.is_from_operator = true;
        let routed = letters.iter().try_for_each(|letter| {
            self.graph.turn.origin = letter.origin();
            self.graph.route(vec![delivery(letter)])
        });
        self.graph.turn.is_from_operator = false;
        if let Err(halt @ (Halt::Node { .. } | Halt::TooMuch)) = &routed {
            *self.env.pending.lock() = Commit::default();
            self.env.put(keys::INPUT, self.input.to_string());
            self.graph.turn.outgoing.clear();
            self.graph.turn.dead_letters =
                letters.into_iter().map(|letter| DeadLetter { reason: halt.to_string(), ..letter }).collect();
            let outcome = self.end_turn(None);
            self.committer.commit(outcome)?;
        }
        routed
    }

    /// Lets the sources read until they are dry or the turn is full, and commits.
    fn turn(&mut self) -> Result<Next, Halt> {
        let began = Instant::now();
        let next = loop {
            let (read_bytes, polled_at, before) =
                (self.record.read_bytes.load(Relaxed), Instant::now(), self.graph.turn.bytes_in);
            self.graph.turn.read_bytes = read_bytes;
            let next = self.graph.poll()?;
            let turn = &self.graph.turn;
            // Slow nodes get small batches, so that commits and commands still come often.
            let learnt = match polled_at.elapsed() {
                time if time > TURN_TIME * 20 => read_bytes / 4,
                time if time < TURN_TIME
                    && turn.bytes_in - before >= read_bytes / 2
                    && turn.bytes_made < TURN_BYTES =>
                {
                    read_bytes * 2
                }
                _ => read_bytes,
            };
            self.record.read_bytes.store(learnt.clamp(1, MAX_READ_BYTES), Relaxed);
            if next != Next::Now
                || turn.bytes_in.max(turn.bytes_made) >= TURN_BYTES
                || began.elapsed() >= TURN_TIME
                || read_bytes == 1
            {
                break next;
            }
        };
        let is_of_usual_size = self.graph.turn.bytes_made < 2 * TURN_BYTES;
        self.graph.flush()?;
        let outcome = self.end_turn(None);
        // An outsize turn is not held in memory beside the next.
        if next == Next::Now && is_of_usual_size {
            self.committer.begin(outcome)?;
        } else {
            self.committer.commit(outcome)?;
        }
        Ok(next)
    }

    fn commit(&mut self, caller: Option<Caller>) -> Result<(), Halt> {
        self.graph.flush()?;
        let outcome = self.end_turn(caller);
        self.committer.commit(outcome)
    }

    fn end_turn(&mut self, caller: Option<Caller>) -> Outcome {
        let outcome = Outcome::take(&self.env, &mut self.graph.turn, &self.fence, caller);
        if outcome.is_eventful() {
            self.snapshot_due.get_or_insert_with(|| Instant::now() + SNAPSHOT_EVERY);
        }
        outcome
    }
}
