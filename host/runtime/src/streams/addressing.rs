use std::sync::Arc;

use nodeyard_graph::node::Outgoing;
use nodeyard_graph::stream_of;
use nodeyard_message::{Batch, Packed, json, kind, path};

use super::item::{Audience, Item};

/// Someone who waits for the replies to one command.
pub(crate) struct Caller {
    pub listener: u64,
    /// The FROM that the command had.
    pub path: String,
}

/// Sorts what left a worker's graph by whom it is for.
pub(crate) fn address(worker: &str, outgoing: Vec<Outgoing>, caller: Option<Caller>) -> Vec<(Audience, Item)> {
    let mut items = Vec::new();
    let mut add = |path: &str, batch: Arc<Batch>, may_be_reply: bool| {
        let (pid, rest) = stream_of(path).map_or((None, path), |(pid, rest)| (Some(pid), rest));
        let is_answer = batch.iter().all(|message| kind::is_reply(message.kind));
        let audience = match (caller.as_ref().filter(|caller| may_be_reply && caller.path == path), pid) {
            (Some(caller), _) => Audience::Listener(caller.listener),
            (None, Some(pid)) => Audience::Listener(pid),
            (None, None) if path.is_empty() && !is_answer => Audience::Subscribers,
            // A reply for a caller who named no stream and is not waiting.
            (None, None) => return,
        };
        items.push((audience, Item::Messages { worker: worker.into(), to: rest.into(), batch }));
    };
    for Outgoing { prefix, batch } in outgoing.into_iter().filter(|outgoing| !outgoing.batch.is_empty()) {
        if !batch.is_addressed() || stream_of(&prefix).is_some() {
            let may_be_reply = prefix.is_empty() && batch.iter().all(|message| !kind::is_data(message.kind));
            add(&prefix, batch, may_be_reply);
            continue;
        }
        for message in batch.iter() {
            add(
                &path::join(&prefix, &json::text(message.to)),
                Arc::new(Packed { to: Packed::EMPTY, ..message }.into()),
                true,
            );
        }
    }
    items.extend(caller.map(|caller| (Audience::Listener(caller.listener), Item::Done)));
    items
}
