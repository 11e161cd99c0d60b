use std::sync::Arc;

use nodeyard_message::Batch;
use nodeyard_message::schema::Class;

use crate::node::{Builtin, Halt, Node, NodeContext, Shape};

pub(super) fn class() -> Builtin {
    let class = Class::new("Null", "Discards messages.").category("Routing");
    Builtin::new(class, Shape::Sink, |_| Ok(Box::new(Null)))
}

struct Null;

impl Node for Null {
    fn fill(&mut self, _: Arc<Batch>, _: &mut NodeContext) -> Result<(), Halt> {
        Ok(())
    }
}
