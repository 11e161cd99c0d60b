//! What a source's sockets have received, until its worker takes it.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use nodeyard_graph::node::{Next, NodeContext, NodeSpec};
use nodeyard_graph::{ConnectorFigures, GraphContext, Signal};
use nodeyard_sandbox::Level;
use parking_lot::Mutex;
use tokio::sync::Notify;

const ENOUGH_BYTES: usize = 8 << 20;
/// What an arrival costs besides its content.
const OVERHEAD_BYTES: usize = 128;
/// A sender that has kept messages during an outage gets this long to begin with them.
const SETTLING_SECONDS: f64 = 1.0;
/// Windows downstream wait to hear how far the source has read, even while nothing comes.
const LOOK_EVERY: Duration = Duration::from_millis(250);

pub(crate) struct Arrival<T> {
    pub content: T,
    pub bytes: usize,
    /// In seconds since 1970.
    pub time: f64,
}

enum Link {
    Opening,
    Up { status: String, since: f64 },
    Down { cause: String },
}

struct Queue<T> {
    arrivals: VecDeque<Arrival<T>>,
    bytes: usize,
    link: Link,
    warning: Option<String>,
    /// The worker has yet to show the link and the warning.
    has_news: bool,
    read_until: f64,
}

pub(crate) struct Inbox<T> {
    queue: Mutex<Queue<T>>,
    room: Notify,
    signal: Arc<Signal>,
    graph: Weak<GraphContext>,
    node: String,
    pub figures: Arc<ConnectorFigures>,
}

impl<T> Inbox<T> {
    pub fn new(spec: &NodeSpec) -> Arc<Self> {
        let queue = Queue {
            arrivals: VecDeque::new(),
            bytes: 0,
            link: Link::Opening,
            warning: None,
            has_news: true,
            read_until: 0.0,
        };
        let signal = spec.graph.signal.clone();
        Arc::new(Self {
            queue: Mutex::new(queue),
            room: Notify::new(),
            signal,
            graph: Arc::downgrade(spec.graph),
            node: spec.name.into(),
            figures: spec.figures(),
        })
    }

    pub fn has_room(&self) -> bool {
        self.queue.lock().bytes < ENOUGH_BYTES
    }

    pub async fn wait_for_room(&self) {
        loop {
            let room = self.room.notified();
            if self.has_room() {
                return;
            }
            room.await;
        }
    }

    pub fn push(&self, content: T, bytes: usize) {
        let mut queue = self.queue.lock();
        queue.bytes += bytes + OVERHEAD_BYTES;
        queue.arrivals.push_back(Arrival { content, bytes, time: nodeyard_message::now() });
        if queue.arrivals.len() == 1 {
            self.signal.wake();
        }
    }

    /// How many arrivals wait, and the size of their content.
    pub fn waiting(&self) -> (usize, usize) {
        let queue = self.queue.lock();
        (queue.arrivals.len(), queue.bytes - queue.arrivals.len() * OVERHEAD_BYTES)
    }

    pub fn clear(&self) {
        let mut queue = self.queue.lock();
        queue.arrivals.clear();
        queue.bytes = 0;
    }

    fn tell(&self, change: impl FnOnce(&mut Queue<T>)) {
        let mut queue = self.queue.lock();
        change(&mut queue);
        queue.has_news = true;
        self.signal.wake();
    }

    pub fn set_up(&self, status: String) {
        self.tell(|queue| queue.link = Link::Up { status, since: nodeyard_message::now() });
    }

    pub fn set_down(&self, cause: String) {
        self.tell(|queue| queue.link = Link::Down { cause });
    }

    pub fn set_warning(&self, warning: Option<String>) {
        if self.queue.lock().warning == warning {
            return;
        }
        // It is shown at once, since the worker takes nothing while a later node waits.
        if let Some((graph, warning)) = self.graph.upgrade().zip(warning.as_ref()) {
            graph.set_status(&self.node, Level::Warn, &nodeyard_sandbox::secrets::hide(warning));
        }
        self.tell(|queue| queue.warning = warning);
    }

    pub fn report_loss(&self, text: &str) {
        if let Some(graph) = self.graph.upgrade() {
            graph.report(Level::Warn, &self.node, text);
        }
    }

    /// Takes as much as the worker reads at a time, and shows the state of the link as the node's status.
    pub fn take(&self, cx: &mut NodeContext) -> (Vec<Arrival<T>>, Next) {
        let mut queue = self.queue.lock();
        let mut taken = Vec::new();
        let mut bytes = 0;
        while bytes < cx.turn.read_bytes
            && let Some(arrival) = queue.arrivals.pop_front()
        {
            bytes += arrival.bytes + OVERHEAD_BYTES;
            taken.push(arrival);
        }
        queue.bytes -= bytes;
        self.room.notify_waiters();
        let now = nodeyard_message::now();
        if matches!(queue.link, Link::Up { since, .. } if now - since >= SETTLING_SECONDS) {
            queue.read_until = queue.arrivals.front().map_or(now, |next| next.time);
        }
        if std::mem::take(&mut queue.has_news) {
            queue.show(cx);
        }
        let next = if queue.arrivals.is_empty() { Next::At(Instant::now() + LOOK_EVERY) } else { Next::Now };
        (taken, next)
    }

    /// See [`Node::read_until`](nodeyard_graph::node::Node::read_until). It stands still during an outage.
    pub fn read_until(&self) -> f64 {
        self.queue.lock().read_until
    }
}

impl<T> Queue<T> {
    fn show(&self, cx: &mut NodeContext) {
        match &self.link {
            Link::Opening => cx.graph.set_status(cx.name, Level::Info, "starting"),
            Link::Up { status, .. } => show_link(status, self.warning.as_deref(), cx),
            Link::Down { cause } => cx.held.wait(cause),
        }
    }
}

/// Shows that a node's link is up, or else a warning.
pub(crate) fn show_link(status: &str, warning: Option<&str>, cx: &mut NodeContext) {
    cx.held.stop_waiting();
    let level = if warning.is_some() { Level::Warn } else { Level::Info };
    cx.graph.set_status(cx.name, level, &nodeyard_sandbox::secrets::hide(warning.unwrap_or(status)));
}
