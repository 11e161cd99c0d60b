//! The graph of one request to the command endpoint.

use std::sync::Arc;

use nodeyard_message::{Batch, Message, Packed, json, kind, path};

use crate::env::Env;
use crate::graph::{Delivery, Graph};
use crate::{Runtime, keys, services};

pub struct Dispatched {
    /// What came back, in order.
    pub replies: Batch,
    /// How many messages went into workers' input.
    pub queued: usize,
    /// The message at which the request could not go on, and why. Those before it have had their effect.
    pub failure: Option<(Message, String)>,
}

impl Runtime {
    /// Sends an authorised caller's messages, one after the other, through a graph that lasts
    /// for this call. Workers send their replies to the listener `waiter`, if there is one.
    pub fn dispatch(self: &Arc<Self>, messages: &Batch, waiter: Option<u64>) -> Dispatched {
        // A caller must see what was done through another server just before. If that fails, so will the commands that care.
        if self.is_clustered() && self.store.fault().is_none() && self.store.refresh().is_ok() {
            let _ = self.topologies.reload_if_changed(self);
        }
        let catalog = self.plugins.catalog();
        let mut graph = Graph::new(Env::loose(self, "request", keys::SCRATCH), catalog.clone());
        graph.waiter = waiter;
        services::mount(&mut graph, &catalog);
        let (mut replies, mut failure) = (Batch::default(), None);
        for message in messages.iter().map(Message::from) {
            if let Err(cause) = send(&mut graph, &message, &mut replies) {
                failure = Some((message, cause));
                break;
            }
        }
        Dispatched { replies, queued: graph.queued, failure }
    }
}

fn send(graph: &mut Graph, message: &Message, replies: &mut Batch) -> Result<(), String> {
    let from = path::join(graph.egress(), &message.from);
    if graph.env.runtime.stopping.is_stopped() {
        return Err("the server is shutting down".into());
    } else if from.len() > path::MAX_FROM_BYTES {
        tracing::warn!("dropped a message whose FROM is past {} bytes", path::MAX_FROM_BYTES);
        return Ok(());
    }
    let routed = graph.route(vec![Delivery::authorised(&Message { from, ..message.clone() })]);
    routed
        .and_then(|()| graph.flush())
        .and_then(|()| Ok(graph.env.commit_loose()?))
        .map_err(|halt| halt.to_string())?;
    for (prefix, batch) in graph.turn.outgoing.drain(..) {
        batch.iter().for_each(|reply| {
            replies.push(Packed { to: &json::quote(&path::join(&prefix, &json::text(reply.to))), ..reply })
        });
    }
    // No worker could take these back, and the caller is here to be told.
    for letter in graph.turn.dead_letters.drain(..) {
        message
            .reply(kind::ERROR, &letter.node, json::quote(&(letter.reason + "\n")))
            .batch()
            .iter()
            .for_each(|error| replies.push(error));
    }
    Ok(())
}
