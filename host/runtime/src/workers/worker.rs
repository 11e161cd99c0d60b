//! The life of one worker: commands first, then a turn of data, then a commit.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use nodeyard_graph::node::{Halt, Next};
use nodeyard_graph::{Catalog, DeadLetter, Delivery, Facilities, Graph, GraphContext, Mode, Plan, Signal};
use nodeyard_message::{Message, Packed, path};
use nodeyard_sandbox::Level;
use nodeyard_store::{Commit, Gap, Position, Read, Start, StoreError};
use parking_lot::Mutex;

use super::committer::{Committer, Fence, Outcome};
use super::history::{Snapshot, WorkerHistory};
use super::input::Input;
use super::pace::{Pace, TURN_BYTES};
use crate::keys;
use crate::peers::Peers;
use crate::streams::Caller;

const LAG_EVERY: Duration = Duration::from_millis(500);
const FIRST_READ_BYTES: usize = 64 << 10;
/// When a node seems to fail on everything, this much is searched for a message that passes.
const SEARCH_BYTES: usize = 4 << 20;
const SNAPSHOT_EVERY: Duration = Duration::from_millis(250);

/// What one run of a worker shares with the supervisor.
#[derive(Default)]
pub(super) struct WorkerControl {
    pub signal: Arc<Signal>,
    pub heartbeat: Arc<AtomicU64>,
    /// The plugins to change to, at the next commit boundary.
    pub catalog: Mutex<Option<Arc<Catalog>>>,
    pub is_built: AtomicBool,
}

/// One run of a worker, from a start to the next halt.
pub(super) struct WorkerRun {
    pub facilities: Arc<Facilities>,
    pub peers: Arc<Peers>,
    pub plan: Arc<Plan>,
    pub partition: u32,
    pub history: Arc<WorkerHistory>,
    pub control: Arc<WorkerControl>,
    /// This is called when the graph has been built, and when it has taken in new plugins.
    pub on_change: Box<dyn Fn() + Send>,
}

impl WorkerRun {
    /// Works until the worker is stopped or cannot go on.
    pub fn until_halt(&self) -> Halt {
        let signal = self.control.signal.clone();
        let input_log = keys::input_log(&self.plan.name, self.partition);
        let _watch = self.facilities.store.watch(&input_log, Arc::new(move || signal.wake()));
        let Err(halt) = Worker::start(self, input_log).and_then(|mut worker| {
            self.control.is_built.store(true, Relaxed);
            (self.on_change)();
            self.peers.announce_self();
            worker.work()
        });
        let read_bytes = &self.history.read_bytes;
        match halt {
            Halt::TooMuch => read_bytes.store((read_bytes.load(Relaxed) / 16).max(1), Relaxed),
            Halt::FailsOnEverything { .. } => read_bytes.store(SEARCH_BYTES, Relaxed),
            _ => {}
        }
        halt
    }

    fn context(&self) -> GraphContext {
        let Plan { name, partitions, .. } = &*self.plan;
        GraphContext {
            dmesg: self.history.dmesg.clone(),
            signal: self.control.signal.clone(),
            heartbeat: self.control.heartbeat.clone(),
            ..GraphContext::of_worker(&self.facilities, Mode::Worker, name, self.partition, *partitions)
        }
    }
}

struct Worker<'a> {
    run: &'a WorkerRun,
    graph: Graph,
    context: Arc<GraphContext>,
    committer: Committer,
    fence: Fence,
    input_log: String,
    input: Position,
    /// When the snapshot may next be taken, if it is out of date.
    snapshot_due: Option<Instant>,
    lag_due: Instant,
    pace: Pace,
}

impl<'a> Worker<'a> {
    fn start(run: &'a WorkerRun, input_log: String) -> Result<Self, Halt> {
        let context = run.context();
        context.beat();
        let fence = Fence::raise(&context, &run.peers)?;
        let input = keys::parsed(context.get(keys::INPUT)?).map_or(Start::Oldest, Start::At);
        let input = context.store().locate(&input_log, 0, input)?;
        let mut graph = run.plan.build(context)?;
        for (node, tap) in &run.history.snapshot.lock().taps {
            // The node may be gone.
            let _ = graph.connect(node, tap);
        }
        let _ = run.history.read_bytes.compare_exchange(0, FIRST_READ_BYTES, Relaxed, Relaxed);
        let context = graph.context.clone();
        let committer = Committer::new(context.clone(), run.history.clone(), run.peers.clone());
        let mut worker = Self {
            run,
            context,
            graph,
            committer,
            fence,
            input_log,
            input,
            snapshot_due: None,
            lag_due: Instant::now(),
            pace: Pace::USUAL,
        };
        worker.commit(None)?;
        worker.take_snapshot();
        Ok(worker)
    }

    fn work(&mut self) -> Result<Infallible, Halt> {
        let WorkerRun { control, peers, on_change, .. } = self.run;
        loop {
            self.context.beat();
            if control.signal.is_stopped() {
                return Err(Halt::Stopped);
            }
            self.graph.prune_taps(|pid| peers.is_stream_open(pid));
            let catalog = control.catalog.lock().take();
            if let Some(catalog) = catalog {
                self.committer.settle()?;
                self.graph.use_catalog(catalog);
                self.take_snapshot();
                on_change();
            }
            let had_input = self.take_input()?;
            let mut next = self.turn()?;
            self.note_lag();
            match self.snapshot_due {
                Some(due) if due <= Instant::now() => self.take_snapshot(),
                Some(due) => next = next.min(Next::At(due)),
                None => {}
            }
            if next != Next::Now && !had_input {
                control.heartbeat.store(0, Relaxed);
                control.signal.wait(if let Next::At(time) = next { Some(time) } else { None });
            }
        }
    }

    fn note_lag(&mut self) {
        if self.lag_due <= Instant::now() {
            self.run.history.unread_bytes.store(self.graph.unread_bytes(), Relaxed);
            self.lag_due = Instant::now() + LAG_EVERY;
        }
    }

    fn take_snapshot(&mut self) {
        *self.run.history.snapshot.lock() =
            Snapshot { readers: self.graph.readers(), nodes: self.graph.snapshot(), taps: self.graph.taps() };
        self.snapshot_due = None;
    }

    /// Runs what is in the input log, each command with a commit of its own. Says whether there was any.
    fn take_input(&mut self) -> Result<bool, Halt> {
        let chunk = match self.context.store().read(&self.input_log, 0, self.input, FIRST_READ_BYTES) {
            Ok(Read::End) => return Ok(false),
            Ok(Read::Records(chunk)) => chunk,
            Ok(Read::Gap(Gap { to, .. })) | Err(StoreError::Damaged { resume: to, .. }) => {
                self.context.report(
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
            self.context.put(keys::INPUT, after.to_string());
            let caller = match Input::read(record) {
                Some(Input::Message { message, waiter }) => {
                    let caller = waiter.map(|listener| Caller { listener, path: message.from.clone() });
                    let stamped = Message { from: path::join(self.graph.egress(), &message.from), ..message };
                    let letter = DeadLetter::new(
                        &self.context.label,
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
            *self.context.pending.lock() = Commit::default();
            self.context.put(keys::INPUT, self.input.to_string());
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
            let read_bytes = self.run.history.read_bytes.load(Relaxed);
            let polled_at = Instant::now();
            let before = self.graph.turn.bytes_in;
            self.graph.turn.read_bytes = read_bytes;
            self.graph.turn.state_writes = 0;
            let next = self.graph.poll()?;
            let turn = &self.graph.turn;
            let has_read = turn.bytes_in > before;
            if has_read {
                self.pace = Pace::of(turn);
            }
            let has_filled = turn.bytes_in - before >= read_bytes / 2 && turn.bytes_made < TURN_BYTES;
            let learnt = self.pace.next_read_bytes(read_bytes, polled_at.elapsed(), has_filled);
            self.run.history.read_bytes.store(learnt, Relaxed);
            if next != Next::Now || self.pace.is_full(turn, began.elapsed()) || read_bytes == 1 {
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
        let outcome = Outcome::take(&self.context, &mut self.graph.turn, &self.fence, caller);
        if outcome.is_eventful() {
            self.snapshot_due.get_or_insert_with(|| Instant::now() + SNAPSHOT_EVERY);
        }
        outcome
    }
}
