//! A graph of named nodes. It runs on one thread, and passes whole batches.

mod confinement;
mod holding;
mod inspect;
mod review;
mod router;
mod sources;
mod verbs;
mod wiring;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::path;

use self::confinement::Confinement;
pub use self::confinement::ShippedTouch;
pub use self::inspect::NodeMetadata;
pub use self::review::CURSOR_OF_FORMER_NAME;
use self::review::Review;
pub use self::router::{Delivery, Forwarder};
pub use self::verbs::root_verbs;
use crate::catalog::Catalog;
use crate::context::{GraphContext, Mode};
use crate::held::{Held, Summary};
use crate::node::{
    ClassInfo, Counters, CursorKey, Halt, LogUse, Next, Node, NodeContext, Reader, Shape, SharedInput, Turn,
};

const ROUTER: &str = "_router";
const INTERPRETER: &str = "_command_interpreter";
/// A path segment `_sse:PID` is an open stream.
const STREAM_PREFIX: &str = "_sse:";
const CONFIG_SUFFIX: &str = ":config";

/// The stream that a path leads to, and the rest of the path.
pub fn stream_of(path: &str) -> Option<(u64, &str)> {
    let (head, rest) = path::split(path);
    Some((head.strip_prefix(STREAM_PREFIX)?.parse().ok()?, rest))
}

struct NodeSlot {
    node: Box<dyn Node>,
    info: Arc<ClassInfo>,
    /// The arguments as they were given, without defaults.
    arguments: Vec<String>,
    targets: Vec<String>,
    /// Ways out of the graph that get a copy of what the node emits.
    taps: Vec<String>,
    /// With `None`, the sink is the root interpreter.
    sink: Option<String>,
    held: Held,
    counters: Counters,
    debug_state: u32,
    /// A source that an operator has yet to connect. It would otherwise read its log into nothing.
    is_parked: bool,
    /// Where in the script it was made, in a trial build.
    place: String,
}

pub struct Graph {
    pub context: Arc<GraphContext>,
    pub turn: Turn,
    catalog: Arc<Catalog>,
    /// The name of the way out: `_http` in a request, `_repl` in a worker.
    egress: &'static str,
    slots: BTreeMap<Arc<str>, NodeSlot>,
    /// What is held for names that no node has.
    unclaimed: BTreeMap<String, Held>,
    /// As it is in the pending commit, or else in the store.
    held_summary: Summary,
    /// While true, it is the topology's script that is running.
    pub(crate) is_scripted: bool,
    pub(crate) confinement: Confinement,
    pub(crate) review: Review,
    /// The guests have yet to be told their sources.
    is_rewired: bool,
    /// In a pipe there are no other nodes, and a message addressed to one is output like any other.
    pub(crate) keeps_strays: bool,
    /// It is offered a caller's messages for names that no node has.
    pub forwarder: Option<Box<dyn Forwarder>>,
    /// How many messages the forwarder has taken.
    pub forwarded: usize,
    root_counters: Counters,
    root_debug_state: u32,
    /// How many messages were cut from a cycle or refused for lack of authority.
    dropped: u64,
    began: std::time::Instant,
}

impl Graph {
    pub fn new(context: GraphContext, catalog: Arc<Catalog>) -> Self {
        let (egress, began) = match context.mode {
            Mode::Loose => ("_http", context.facilities.began),
            _ => ("_repl", std::time::Instant::now()),
        };
        Self {
            context: Arc::new(context),
            turn: Turn { read_bytes: 64 << 10, ..Turn::default() },
            catalog,
            egress,
            slots: BTreeMap::new(),
            unclaimed: BTreeMap::new(),
            held_summary: Summary::default(),
            is_scripted: false,
            confinement: Confinement::default(),
            review: Review::default(),
            is_rewired: false,
            keeps_strays: false,
            forwarder: None,
            forwarded: 0,
            root_counters: Counters::default(),
            root_debug_state: 0,
            dropped: 0,
            began,
        }
    }

    pub fn egress(&self) -> &'static str {
        self.egress
    }

    pub fn has_node(&self, name: &str) -> bool {
        self.slots.contains_key(name)
    }

    pub fn node_names(&self) -> impl Iterator<Item = &str> {
        self.slots.keys().map(|name| &**name)
    }

    pub fn takes_messages(&self, node: &str) -> bool {
        self.slots.get(node).is_some_and(|slot| slot.info.shape != Shape::Source)
    }

    pub fn sends_to(&self, node: &str, target: &str) -> bool {
        self.slots.get(node).is_some_and(|slot| slot.targets.iter().any(|own| own == target))
    }

    /// Whether a message sent to `path` would be taken by something.
    pub fn leads_somewhere(&self, path: &str) -> bool {
        let (head, _) = path::split(path);
        [ROUTER, INTERPRETER, self.egress].contains(&head)
            || stream_of(head).is_some()
            || self.has_node(head.strip_suffix(CONFIG_SUFFIX).unwrap_or(head))
    }

    /// Calls a node that exists. Gives its result, and the deliveries of what it emitted.
    fn call<T>(
        &mut self,
        name: &str,
        authority: bool,
        work: impl FnOnce(&mut dyn Node, &mut NodeContext) -> T,
    ) -> (T, Vec<Delivery>) {
        let slot = self.slots.get_mut(name).expect("callers look the node up first");
        let context = &self.context;
        let turn = &mut self.turn;
        let counters = &mut slot.counters;
        let listed;
        let targets = if slot.taps.is_empty() || slot.info.shape != Shape::Fan {
            &slot.targets
        } else {
            listed = [&slot.targets[..], &slot.taps].concat();
            &listed
        };
        let is_heard = !slot.targets.is_empty() || !slot.taps.is_empty() || slot.sink.is_some();
        let held = &mut slot.held;
        let emitted = Vec::new();
        let mut cx = NodeContext { graph: context, name, targets, is_heard, turn, held, authority, emitted, counters };
        let result = work(&mut *slot.node, &mut cx);
        let NodeContext { emitted, authority, .. } = cx;
        let mut deliveries = Vec::new();
        for batch in emitted {
            slot.send(batch, authority, &mut deliveries);
        }
        (result, deliveries)
    }

    /// Gives each source and timer one go, and carries what they emit to its end.
    pub fn poll(&mut self) -> Result<Next, Halt> {
        self.tell_guests_their_sources();
        let mut next = Next::Idle;
        let is_cut_off = |slot: &NodeSlot| {
            slot.info.shape == Shape::Source
                && (slot.is_parked || !slot.targets.iter().all(|target| self.leads_somewhere(target)))
        };
        let ready: Vec<_> =
            self.slots.iter().filter(|(_, slot)| !is_cut_off(slot)).map(|(name, _)| name.clone()).collect();
        self.reject_unclaimed();
        let stalled = self.stalled();
        for name in ready.iter().filter(|&name| !stalled.contains(name)) {
            next = next.min(self.offer_held(name)?);
            self.turn.origin = None;
            let (polled, deliveries) = self.call(name, false, |node, cx| node.poll(cx));
            // What it emitted may have set a timer in a node that was already asked.
            next = next.min(polled?).min(if deliveries.is_empty() { Next::Idle } else { Next::Now });
            // Checked after the read, so that nothing appended after a stop was asked for is handled.
            if self.context.signal.is_stopped() {
                return Err(Halt::Stopped);
            }
            self.route(deliveries)?;
        }
        let times = ready.iter().filter_map(|name| self.slots.get(name)?.node.read_until());
        self.turn.read_until = times.reduce(f64::min);
        Ok(if stalled.is_empty() || stalled == self.stalled() { next } else { Next::Now })
    }

    pub fn flush(&mut self) -> Result<(), Halt> {
        let names: Vec<_> = self.slots.keys().cloned().collect();
        names.iter().try_for_each(|name| self.call(name, false, |node, cx| node.flush(cx)).0)?;
        self.sum_up_held();
        Ok(())
    }

    /// What its sources have yet to read, of inputs that are not logs.
    pub fn unread_bytes(&self) -> u64 {
        self.slots.values().map(|slot| slot.node.unread_bytes()).sum()
    }

    pub(crate) fn shared_inputs(&self) -> BTreeMap<String, SharedInput> {
        self.slots.iter().filter_map(|(name, slot)| Some((name.to_string(), slot.node.shared_input()?))).collect()
    }

    /// The nodes that have timers, each with the time of its last one.
    pub(crate) fn last_timers(&self) -> impl Iterator<Item = (&str, Duration)> {
        self.slots.iter().filter_map(|(name, slot)| Some((&**name, slot.node.last_timer()?)))
    }

    pub fn log_uses(&self) -> impl Iterator<Item = LogUse> {
        self.slots.values().filter_map(|slot| slot.node.log_use())
    }

    pub fn readers(&self) -> Vec<Reader> {
        let mut readers = Vec::new();
        for (name, slot) in &self.slots {
            let Some(LogUse { log, .. }) = slot.node.log_use() else { continue };
            for CursorKey { partition, key } in slot.node.cursors() {
                let target = slot.targets.concat();
                let fan = self.slots.get(target.as_str()).filter(|next| next.info.shape == Shape::Fan);
                let handlers = fan.unwrap_or(slot).targets.clone();
                readers.push(Reader {
                    node: name.to_string(),
                    target,
                    handlers,
                    log: log.clone(),
                    partition,
                    cursor: key,
                });
            }
        }
        readers
    }

    /// The plugin of each node that is a guest.
    pub fn plugins(&self) -> impl Iterator<Item = &str> {
        self.slots.values().map(|slot| slot.info.plugin.as_str()).filter(|plugin| !plugin.is_empty())
    }
}
