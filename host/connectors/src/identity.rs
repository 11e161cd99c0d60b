//! A name by which another system knows a node.

use nodeyard_graph::node::NodeSpec;
use nodeyard_graph::{CommandError, keys};

/// It follows the node through restarts and to other servers, and no node of another installation has it.
/// A new one is committed before the node is first polled.
pub(crate) fn lasting_token(spec: &NodeSpec) -> Result<String, CommandError> {
    let key = keys::about(spec.name, "token");
    if let Some(token) = keys::parsed(spec.graph.get(&key)?) {
        return Ok(token);
    }
    let token = format!("{:015x}", getrandom::u64().map_err(CommandError::refused)? >> 4);
    spec.graph.put(&key, token.clone());
    Ok(token)
}
