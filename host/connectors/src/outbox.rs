//! Sending parcels side by side, each as a request that is taken or refused whole, and trying again.
//!
//! Messages are first held, and so committed, and only then sent. After a restart the same parcel is sent under the
//! same identity. A [`Destination`] only makes one try, and says how it went.

use std::collections::{BTreeMap, HashSet};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use nodeyard_graph::held::{Backoff, Held, Parcel};
use nodeyard_graph::node::{Halt, Next, Node, NodeContext};
use nodeyard_message::{Batch, Packed, kind};
use serde_json::{Value, json};

use crate::sockets::{self, Task};

/// No more is read while this many parcels are held, or this much. It is also how far ahead one that can go is looked for.
const ENOUGH_PARCELS: usize = 256;
const ENOUGH_BYTES: usize = 8 << 20;
/// Answers are emitted in order. For each try that may be under way, this many may be kept for an earlier one.
const ANSWERS_PER_TRY: usize = 4;

pub(crate) enum Outcome {
    /// The parcel has arrived, and this is to be emitted.
    Done(Batch),
    /// The moment is bad.
    Later { cause: String, delay: Option<Duration> },
    /// The messages are bad. If only some of them may be, the parcel is tried in halves.
    Refused { reason: String, may_be_partial: bool },
}

pub(crate) type Try = Pin<Box<dyn Future<Output = Outcome> + Send>>;

pub(crate) trait Destination: Send {
    /// The parcel has only data. What the try emits matters only if it `is_heard`.
    fn send(&self, parcel: &Parcel, is_heard: bool) -> Try;
}

pub(crate) struct Pace {
    /// How many parcels may be under way, or waiting to be tried again.
    pub concurrency: usize,
    pub parcel_messages: usize,
    /// Only a parcel of one message can be larger.
    pub parcel_bytes: usize,
}

enum Stage {
    Sending { _try: Task },
    Resting { until: Instant },
    Answered(Batch),
}

/// A parcel that has been tried.
struct Begun {
    identity: String,
    stage: Stage,
    backoff: Backoff,
    /// Why its last try failed.
    cause: Option<String>,
}

struct Report {
    number: u64,
    identity: String,
    outcome: Outcome,
}

pub(crate) struct Outbox<D> {
    destination: D,
    pace: Pace,
    begun: BTreeMap<u64, Begun>,
    reporter: Sender<Report>,
    reports: Receiver<Report>,
    /// The other side has asked for a pause until then.
    paused_until: Option<Instant>,
    tries: u64,
}

fn is_signal(parcel: &Parcel) -> bool {
    parcel.batch.iter().any(|message| !kind::is_data(message.kind))
}

impl<D: Destination> Outbox<D> {
    pub fn new(destination: D, pace: Pace) -> Self {
        let (reporter, reports) = channel();
        Self { destination, pace, begun: BTreeMap::new(), reporter, reports, paused_until: None, tries: 0 }
    }

    fn take_report(&mut self, Report { number, identity, outcome }: Report, cx: &mut NodeContext) {
        let Some(begun) = self.begun.get_mut(&number).filter(|begun| begun.identity == identity) else { return };
        let Some(parcel) = cx.held.get(number).cloned() else { return };
        match outcome {
            Outcome::Done(output) => {
                cx.counters.bytes_written += parcel.batch.iter().map(|message| message.value.len() as u64).sum::<u64>();
                begun.cause = None;
                begun.stage = Stage::Answered(output);
                if !cx.is_heard {
                    cx.held.release(number);
                }
            }
            Outcome::Later { cause, delay } => {
                let asked_until = delay.map(|delay| Instant::now() + Backoff::default().next(Some(delay)));
                self.paused_until = self.paused_until.max(asked_until);
                begun.stage = Stage::Resting { until: Instant::now() + begun.backoff.next(None) };
                begun.cause = Some(cause);
            }
            Outcome::Refused { may_be_partial: true, .. } if parcel.batch.len() > 1 => {
                cx.held.split(number, parcel.batch.len().div_ceil(2));
            }
            Outcome::Refused { reason, .. } => {
                cx.turn.origin = parcel.origin;
                parcel.batch.iter().for_each(|message| cx.dead_letter(message, &reason));
                cx.held.release(number);
            }
        }
    }

    /// An operator can take parcels away too.
    fn forget_released(&mut self, held: &Held) {
        self.begun.retain(|&number, begun| held.get(number).is_some_and(|parcel| parcel.identity() == begun.identity));
    }

    /// Emits the answers and signals that nothing is ahead of.
    fn emit_finished(&mut self, cx: &mut NodeContext) {
        let mut output = Batch::default();
        while let Some(first) = { cx.held.parcels().next().cloned() } {
            let finished = match self.begun.get(&first.number) {
                Some(Begun { stage: Stage::Answered(answer), .. }) => answer,
                None if first.batch.len() == 1 && is_signal(&first) => &*first.batch,
                _ => break,
            };
            finished.iter().for_each(|message| output.push(message));
            cx.held.release(first.number);
            cx.turn.origin = first.origin;
        }
        if cx.is_heard {
            cx.emit(output);
        }
    }

    /// A parcel may have been held under other settings, or by a node of another class.
    fn recut(&self, held: &mut Held) {
        let size_for = |parcel: &Parcel| if is_signal(parcel) { 1 } else { self.pace.parcel_messages };
        let misfits = held.parcels().take(ENOUGH_PARCELS).filter(|parcel| parcel.batch.len() > size_for(parcel));
        for (number, size) in misfits.map(|parcel| (parcel.number, size_for(parcel))).collect::<Vec<_>>() {
            held.split(number, size);
        }
    }

    /// Begins every try that may be begun, and says when to look again.
    fn begin_tries(&mut self, cx: &NodeContext) -> Result<Next, Halt> {
        let now = Instant::now();
        if let Some(until) = self.paused_until.filter(|&until| until > now) {
            return Ok(Next::At(until));
        }
        let is_active = |begun: &&Begun| !matches!(begun.stage, Stage::Answered(_));
        let mut free = self.pace.concurrency.saturating_sub(self.begun.values().filter(is_active).count());
        let mut busy_keys = HashSet::new();
        let mut next = Next::Idle;
        let last_begun = self.begun.keys().next_back().copied();
        for (place, parcel) in cx.held.parcels().take(ENOUGH_PARCELS).enumerate() {
            if free == 0 && Some(parcel.number) > last_begun {
                break;
            }
            let keys = || parcel.batch.iter().map(|message| message.key).filter(|&key| key != Packed::EMPTY);
            let is_too_far_ahead = cx.is_heard && place >= self.pace.concurrency * ANSWERS_PER_TRY;
            match self.begun.get(&parcel.number).map(|begun| &begun.stage) {
                Some(Stage::Answered(_)) => continue,
                Some(Stage::Sending { .. }) => {}
                Some(&Stage::Resting { until }) if until > now => next = next.min(Next::At(until)),
                Some(Stage::Resting { .. }) => self.begin(parcel, cx)?,
                None if free == 0
                    || is_too_far_ahead
                    || is_signal(parcel)
                    || keys().any(|key| busy_keys.contains(key)) => {}
                // This is not `Now`, which would keep the turn from ending.
                None if !cx.held.is_committed(parcel.number) => return Ok(Next::At(now)),
                None => {
                    free -= 1;
                    self.begin(parcel, cx)?;
                }
            }
            busy_keys.extend(keys());
        }
        Ok(next)
    }

    fn begin(&mut self, parcel: &Parcel, cx: &NodeContext) -> Result<(), Halt> {
        let sending = self.destination.send(parcel, cx.is_heard);
        let number = parcel.number;
        let identity = parcel.identity();
        let reporter = self.reporter.clone();
        let task = sockets::spawn(cx, async move {
            let _ = reporter.send(Report { number, identity, outcome: sending.await });
        })?;
        let stage = Stage::Sending { _try: task };
        let (backoff, cause) =
            self.begun.remove(&number).map(|before| (before.backoff, before.cause)).unwrap_or_default();
        self.begun.insert(number, Begun { identity: parcel.identity(), stage, backoff, cause });
        self.tries += 1;
        Ok(())
    }
}

impl<D: Destination> Node for Outbox<D> {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        let Pace { concurrency, parcel_messages, parcel_bytes } = self.pace;
        let mut messages: Vec<Packed> = batch.iter().collect();
        // Parcels that share a KEY go one after the other, so each KEY is kept together.
        if parcel_messages > 1
            && messages.iter().all(|message| kind::is_data(message.kind))
            && batch.len() > parcel_messages
        {
            messages.sort_by_cached_key(|message| crc32fast::hash(message.key.as_bytes()) as usize % concurrency);
        }
        let mut parcel = Batch::default();
        for message in messages {
            let is_data = kind::is_data(message.kind);
            if !is_data || parcel.len() == parcel_messages || parcel.text().len() + message.size() > parcel_bytes {
                cx.hold(std::mem::take(&mut parcel));
            }
            if is_data { parcel.push(message) } else { cx.hold(Batch::from(message)) }
        }
        cx.hold(parcel);
        Ok(())
    }

    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        self.forget_released(cx.held);
        let mut has_news = false;
        while let Ok(report) = self.reports.try_recv() {
            self.take_report(report, cx);
            has_news = true;
        }
        self.forget_released(cx.held);
        self.recut(cx.held);
        self.emit_finished(cx);
        self.forget_released(cx.held);
        match self.begun.values().find_map(|begun| begun.cause.as_deref()) {
            Some(cause) => cx.held.wait(cause),
            // A wait from before a restart stands until a try has ended.
            None if has_news || cx.held.is_empty() => cx.held.stop_waiting(),
            None => {}
        }
        self.begin_tries(cx)
    }

    fn works_off_held(&self) -> bool {
        true
    }

    fn is_full(&self, held: &Held) -> bool {
        held.waiting().is_some() || held.parcels().len() >= ENOUGH_PARCELS || held.bytes() >= ENOUGH_BYTES
    }

    fn details(&self) -> Value {
        json!({"tries": self.tries})
    }
}
