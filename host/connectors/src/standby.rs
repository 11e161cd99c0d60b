//! A source with one connection or port runs in the first worker. This takes its place in the others.

use nodeyard_graph::node::Node;
use serde_json::{Value, json};

pub(crate) struct Standby;

impl Node for Standby {
    fn details(&self) -> Value {
        json!({"runs_in_worker": 0})
    }
}
