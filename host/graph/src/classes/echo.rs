use std::sync::Arc;

use nodeyard_message::schema::Class;
use nodeyard_message::{Batch, Packed, json, kind, path};

use crate::node::{Builtin, Halt, Node, NodeContext, Shape};

pub(super) fn class() -> Builtin {
    let description =
        "Puts its target before each message's TO. With no target and no TO, sends the message back to its FROM.";
    Builtin::new(Class::new("Echo", description).category("Routing"), Shape::Step, |_| Ok(Box::new(Echo)))
}

struct Echo;

impl Node for Echo {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        let mut echoed = Batch::with_capacity(batch.text().len());
        for message in batch.iter() {
            match cx.targets.first() {
                Some(target) => {
                    let to = json::quote(&path::join(target, &json::text(message.to)));
                    echoed.push(Packed { to: &to, ..message });
                }
                None if message.has_to() => echoed.push(message),
                // An error that went back would be answered with another.
                None if message.kind & kind::ERROR != 0 => {}
                None => echoed.push(Packed { to: message.from, ..message }),
            }
        }
        cx.emit(echoed);
        Ok(())
    }
}
