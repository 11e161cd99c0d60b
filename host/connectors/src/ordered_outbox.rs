//! Sending over one connection, in order, to a system that takes or refuses each message by itself.
//!
//! As in an [`Outbox`](crate::outbox::Outbox), messages are committed before they are sent. A try has all the first
//! parcels that fit, and the next try waits until their release is committed. So only the last try can be in doubt.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nodeyard_graph::ConnectorFigures;
use nodeyard_graph::held::{Backoff, Held, Parcel};
use nodeyard_graph::node::{Halt, Next, Node, NodeContext, NodeSpec};
use nodeyard_message::{Batch, Packed, kind};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::{Mutex, oneshot};

use crate::inbox::show_link;
use crate::sockets::{self, Task};

/// A try has parcels until it has this much. No more is read while twice as much is held.
const TRY_BYTES: usize = 4 << 20;
/// With nothing to send, an empty try shows whether the other side is still there.
const PROBE_EVERY: Duration = Duration::from_secs(15);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Refusal {
    /// The message's, as [`numbered`] gives it.
    pub number: u64,
    pub reason: String,
}

/// All the messages of a try have arrived, but for those that are refused.
pub(crate) struct Delivered {
    pub refusals: Vec<Refusal>,
    pub status: String,
    pub warning: Option<String>,
}

/// How far a try came before it failed.
#[derive(Default)]
pub(crate) struct Progress {
    /// The messages with lower numbers have arrived or are refused.
    pub until: u64,
    pub refusals: Vec<Refusal>,
}

type Outcome = Result<Delivered, (String, Progress)>;

pub(crate) trait Connection: Send + 'static {
    /// Makes one try, and connects if need be. After an error it is given what is left again, and perhaps more.
    fn send(&mut self, parcels: &[Parcel]) -> impl Future<Output = Result<Delivered, String>> + Send;

    /// It is asked after an error. What is finished is let go, so that `give_up` meets the message that is in the way.
    fn progress(&mut self, _parcels: &[Parcel]) -> Progress {
        Progress::default()
    }
}

/// The data in a parcel, each message with its number.
pub(crate) fn numbered(parcel: &Parcel) -> impl Iterator<Item = (u64, Packed<'_>)> {
    (parcel.number..).zip(parcel.batch.iter()).filter(|(_, message)| kind::is_data(message.kind))
}

struct Try {
    /// The number after its last message's.
    end: u64,
    outcome: oneshot::Receiver<Outcome>,
    _task: Task,
}

pub(crate) struct OrderedOutbox<C> {
    connection: Arc<Mutex<C>>,
    under_way: Option<Try>,
    /// The number of the parcel that was released last.
    released: Option<u64>,
    backoff: Backoff,
    resting_until: Instant,
    probe_at: Instant,
    figures: Arc<ConnectorFigures>,
    tries: u64,
}

impl<C: Connection> OrderedOutbox<C> {
    pub fn new(connection: C, spec: &NodeSpec) -> Self {
        Self {
            connection: Arc::new(Mutex::new(connection)),
            under_way: None,
            released: None,
            backoff: Backoff::default(),
            resting_until: Instant::now(),
            probe_at: Instant::now(),
            figures: spec.figures(),
            tries: 0,
        }
    }

    fn is_release_uncommitted(&self, held: &Held) -> bool {
        self.released.is_some_and(|number| !held.is_committed(number))
    }

    fn take_outcome(&mut self, end: u64, outcome: Outcome, cx: &mut NodeContext) {
        self.figures.connections.store(outcome.is_ok().into(), Relaxed);
        match outcome {
            Ok(Delivered { refusals, status, warning }) => {
                self.release(end, refusals, cx);
                self.backoff = Backoff::default();
                self.probe_at = Instant::now() + PROBE_EVERY;
                show_link(&status, warning.as_deref(), cx);
            }
            Err((cause, Progress { until, refusals })) => {
                self.release(until, refusals, cx);
                self.resting_until = Instant::now() + self.backoff.next(None);
                self.probe_at = self.resting_until;
                cx.held.wait(&cause);
            }
        }
    }

    /// It goes by numbers, since an operator may have split a parcel or taken it away meanwhile.
    fn release(&mut self, end: u64, mut refusals: Vec<Refusal>, cx: &mut NodeContext) {
        refusals.sort_by_key(|refusal| refusal.number);
        while let Some(parcel) = { cx.held.parcels().next().filter(|first| first.number < end).cloned() } {
            if parcel.end() > end {
                cx.held.cut(parcel.number, end);
                continue;
            }
            cx.held.release(parcel.number);
            self.released = Some(parcel.number);
            cx.turn.origin.clone_from(&parcel.origin);
            let mut delivered = 0;
            for (number, message) in numbered(&parcel) {
                match refusals.binary_search_by_key(&number, |refusal| refusal.number) {
                    Ok(place) => cx.dead_letter(message, &refusals[place].reason),
                    Err(_) => {
                        delivered += 1;
                        cx.counters.bytes_written += message.value.len() as u64;
                    }
                }
            }
            self.figures.messages.fetch_add(delivered, Relaxed);
        }
    }

    fn begin_try(&mut self, cx: &NodeContext) -> Result<Next, Halt> {
        let now = Instant::now();
        let due = if cx.held.is_empty() { self.probe_at } else { self.resting_until };
        let mut parcels = Vec::new();
        let mut bytes = 0;
        for parcel in cx.held.parcels().take_while(|parcel| cx.held.is_committed(parcel.number)) {
            if bytes >= TRY_BYTES {
                break;
            }
            bytes += parcel.batch.text().len();
            parcels.push(parcel.clone());
        }
        // This is never `Now`, which would keep the turn from ending in the commit that is waited for.
        if due > now || self.is_release_uncommitted(cx.held) || (parcels.is_empty() && !cx.held.is_empty()) {
            return Ok(Next::At(due.max(now)));
        }
        let end = parcels.last().map_or(0, Parcel::end);
        let (reporter, outcome) = oneshot::channel();
        let connection = self.connection.clone();
        let task = sockets::spawn(cx, async move {
            let mut connection = connection.lock().await;
            let outcome = connection.send(&parcels).await;
            let _ = reporter.send(outcome.map_err(|cause| (cause, connection.progress(&parcels))));
        })?;
        self.under_way = Some(Try { end, outcome, _task: task });
        self.tries += 1;
        Ok(Next::Idle)
    }
}

impl<C: Connection> Node for OrderedOutbox<C> {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        if batch.text().len() <= TRY_BYTES {
            cx.hold(batch);
            return Ok(());
        }
        let mut parcel = Batch::default();
        for message in batch.iter() {
            parcel.push(message);
            if parcel.text().len() >= TRY_BYTES {
                cx.hold(std::mem::take(&mut parcel));
            }
        }
        cx.hold(parcel);
        Ok(())
    }

    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        if let Some(mut begun) = self.under_way.take() {
            match begun.outcome.try_recv() {
                Ok(outcome) => self.take_outcome(begun.end, outcome, cx),
                Err(oneshot::error::TryRecvError::Closed) => return Err(cx.halt("its sending has ended unfinished")),
                Err(oneshot::error::TryRecvError::Empty) => {
                    self.under_way = Some(begun);
                    return Ok(Next::Idle);
                }
            }
        }
        self.begin_try(cx)
    }

    fn works_off_held(&self) -> bool {
        true
    }

    fn is_full(&self, held: &Held) -> bool {
        // With a backlog, a release is committed alone, so that the next try can begin sooner.
        let is_held_up = held.waiting().is_some() || self.is_release_uncommitted(held);
        (is_held_up && !held.is_empty()) || held.bytes() >= 2 * TRY_BYTES
    }

    fn details(&self) -> Value {
        json!({"tries": self.tries})
    }
}
