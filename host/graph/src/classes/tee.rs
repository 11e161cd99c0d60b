use nodeyard_message::schema::Class;
use serde::Serialize;

use crate::command::{Call, Reply, reply};
use crate::node::{Builtin, Node, NodeContext, Shape};

pub(super) fn class() -> Builtin {
    let class = Class::new("Tee", "Sends a copy to each target.").category("Routing");
    Builtin::new(class, Shape::Fan, |_| Ok(Box::new(Tee))).request("GET_TARGETS", "Lists the targets.")
}

/// The router makes the copies, which share one buffer.
struct Tee;

#[derive(Serialize)]
struct Targets<'a> {
    count: usize,
    targets: &'a [String],
}

impl Node for Tee {
    fn command(&mut self, _: &Call, cx: &mut NodeContext) -> Reply {
        reply(Targets { count: cx.targets.len(), targets: cx.targets })
    }
}
