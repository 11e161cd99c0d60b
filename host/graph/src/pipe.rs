//! One node with no worker around it, for `nodeyard pipe` and plugins' own cases.

use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_message::{Batch, Packed, json};

use crate::catalog::Catalog;
use crate::command::CommandError;
use crate::context::GraphContext;
use crate::facilities::Facilities;
use crate::graph::{Delivery, Graph};
use crate::keys;
use crate::node::{Halt, Next, Outgoing};

const NODE: &str = "node";
const LONGEST_REST: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Piped {
    pub output: Batch,
    pub rejected: Vec<Rejected>,
    /// The node's status, if that is a warning or an error.
    pub trouble: Option<String>,
    /// The trouble is that the node waits.
    pub is_waiting: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rejected {
    /// The packed message.
    pub message: String,
    pub reason: String,
}

/// A pipe keeps its node's state in memory.
pub struct Pipe {
    graph: Graph,
    next: Next,
}

fn failed(halt: Halt) -> CommandError {
    CommandError::new("failed", halt)
}

impl Pipe {
    pub fn new(
        facilities: &Arc<Facilities>,
        catalog: Arc<Catalog>,
        class: &str,
        arguments: &[String],
    ) -> Result<Self, CommandError> {
        let mut graph = Graph::new(GraphContext::loose(facilities, "pipe", keys::SCRATCH), catalog);
        graph.keeps_strays = true;
        graph.make_node(class, NODE, arguments)?;
        if !graph.takes_messages(NODE) {
            return Err(CommandError::usage(format_args!(
                "{class} takes no messages, so nothing can be piped through it"
            )));
        }
        // A class with no target, such as `Log`, simply has no output.
        let _ = graph.connect(NODE, graph.egress());
        Ok(Self { graph, next: Next::Now })
    }

    pub fn feed(&mut self, batch: Batch) -> Result<Piped, CommandError> {
        self.graph.route(vec![Delivery::data(NODE, batch)]).map_err(failed)?;
        self.next = Next::Now;
        self.collect()
    }

    /// Fires the timers that are due.
    pub fn tick(&mut self) -> Result<Piped, CommandError> {
        for _ in 0..100 {
            self.next = self.graph.poll().map_err(failed)?;
            if self.next != Next::Now {
                break;
            }
        }
        self.collect()
    }

    /// If the node holds messages, waits a moment for it and says so. Then [`tick`](Self::tick) is due.
    pub fn await_held(&self) -> bool {
        let is_holding = self.graph.held(NODE).is_some_and(|held| !held.is_empty());
        let latest = Instant::now() + LONGEST_REST;
        match self.next {
            Next::At(time) if is_holding => self.graph.context.signal.wait(Some(time.min(latest))),
            Next::Idle if is_holding => self.graph.context.signal.wait(Some(latest)),
            _ => {}
        }
        is_holding
    }

    fn collect(&mut self) -> Result<Piped, CommandError> {
        self.graph.flush().map_err(failed)?;
        self.graph.context.commit_loose()?;
        let mut output = Batch::default();
        let own_target = json::quote(self.graph.egress());
        for Outgoing { batch, .. } in self.graph.turn.outgoing.drain(..) {
            for message in batch.iter() {
                output.push(if message.to == own_target { Packed { to: Packed::EMPTY, ..message } } else { message });
            }
        }
        let rejected = self
            .graph
            .turn
            .dead_letters
            .drain(..)
            .map(|letter| Rejected { message: letter.message.get().into(), reason: letter.reason });
        let rejected = rejected.collect();
        let is_waiting = self.graph.held(NODE).is_some_and(|held| held.waiting().is_some());
        Ok(Piped { output, rejected, trouble: self.graph.context.trouble(NODE), is_waiting })
    }
}
