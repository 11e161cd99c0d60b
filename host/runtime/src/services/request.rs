//! The graph of one request to the command endpoint.

use std::sync::Arc;

use nodeyard_graph::node::{Halt, Outgoing};
use nodeyard_graph::{Delivery, Forwarder, Graph, GraphContext};
use nodeyard_message::{Batch, Message, Packed, json, kind, path};
use nodeyard_store::{Commit, StoreError};

use super::node::mount_all;
use super::service::Reach;
use crate::fleet::Fleet;
use crate::keys;
use crate::workers::Input;

pub struct Dispatched {
    /// What came back, in order.
    pub replies: Batch,
    /// How many messages went into workers' input.
    pub queued: usize,
    pub failure: Option<Failure>,
}

/// The message at which a request could not go on. Those before it have had their effect.
pub struct Failure {
    pub message: Message,
    pub cause: String,
}

pub struct Services {
    reach: Arc<Reach>,
}

impl Services {
    pub(crate) fn new(reach: Reach) -> Self {
        Self { reach: Arc::new(reach) }
    }

    /// Sends an authorised caller's messages, one after the other, through a graph that lasts
    /// for this call. Workers send their replies to the listener `waiter`, if there is one.
    pub fn dispatch(&self, messages: &Batch, waiter: Option<u64>) -> Dispatched {
        let Reach { facilities, plugins, fleet, .. } = &*self.reach;
        // A caller must see what was done through another server just before. If that fails, so will the commands that care.
        if fleet.peers.is_clustered() && facilities.store.fault().is_none() {
            let _ = fleet.catch_up();
        }
        let catalog = plugins.catalog();
        let mut graph = Graph::new(GraphContext::loose(facilities, "request", keys::SCRATCH), catalog.clone());
        graph.forwarder = Some(Box::new(ToWorkers { fleet: fleet.clone(), waiter }));
        mount_all(&mut graph, &catalog, &self.reach);
        let mut replies = Batch::default();
        let mut failure = None;
        for message in messages.iter().map(Message::from) {
            if let Err(halt) = send(&mut graph, &message, &mut replies) {
                failure = Some(Failure { message, cause: halt.to_string() });
                break;
            }
        }
        Dispatched { replies, queued: graph.forwarded, failure }
    }
}

fn send(graph: &mut Graph, message: &Message, replies: &mut Batch) -> Result<(), Halt> {
    let from = path::join(graph.egress(), &message.from);
    if graph.context.signal.is_stopped() {
        return Err(Halt::Script("the server is shutting down".into()));
    } else if from.len() > path::MAX_FROM_BYTES {
        tracing::warn!("dropped a message whose FROM is past {} bytes", path::MAX_FROM_BYTES);
        return Ok(());
    }
    graph.route(vec![Delivery::authorised(&Message { from, ..message.clone() })])?;
    graph.reject_all_held();
    graph.flush()?;
    graph.context.commit_loose()?;
    for Outgoing { prefix, batch } in graph.turn.outgoing.drain(..) {
        for reply in batch.iter() {
            let to = json::quote(&path::join(&prefix, &json::text(reply.to)));
            replies.push(Packed { to: &to, ..reply });
        }
    }
    // No worker could take these back, and the caller is here to be told.
    for letter in graph.turn.dead_letters.drain(..) {
        let error = message.reply(kind::ERROR, &letter.node, json::quote(&(letter.reason + "\n"))).batch();
        replies.push(error.get(0).expect("a message's batch has that message"));
    }
    Ok(())
}

/// Puts the messages for `NAME.pN` into that worker's input.
struct ToWorkers {
    fleet: Arc<Fleet>,
    waiter: Option<u64>,
}

impl Forwarder for ToWorkers {
    fn reaches(&self, name: &str) -> bool {
        path::split_partition(name).is_some_and(|(topology, partition)| self.fleet.has_worker(topology, partition))
    }

    fn forward(&self, name: &str, message: Message, commit: &mut Commit) -> Result<(), StoreError> {
        let (topology, partition) = path::split_partition(name).expect("only a worker's name is reached");
        self.fleet.supervisor.queue(&Input::Message { message, waiter: self.waiter }, topology, partition, commit)
    }
}
