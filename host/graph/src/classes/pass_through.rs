//! The class `Node`.

use nodeyard_message::schema::Class;

use crate::node::{Builtin, Node, Shape};

pub(super) fn class() -> Builtin {
    let class = Class::new("Node", "Passes messages on.").category("Routing");
    Builtin::new(class, Shape::Step, |_| Ok(Box::new(PassThrough)))
}

struct PassThrough;

impl Node for PassThrough {}
