//! What a replay cannot try, and must therefore say.

use std::collections::BTreeSet;

use nodeyard_graph::{NodeOutline, Plan};

/// What a replay leaves out of a plan, or cannot be sure of.
pub(super) fn untried_in(plan: &Plan) -> Vec<String> {
    let mut notes = Vec::new();
    for (name, node) in &plan.outline.nodes {
        let class = node.class();
        if node.is_unrecorded {
            notes.push(format!(
                "the {class} {name} keeps no record, so it gives nothing; send its messages through a log"
            ));
        } else if node.is_connector && !node.is_source() && !node.next.is_empty() {
            notes.push(format!("the {class} {name} gets no answers, so the nodes after it get nothing from it"));
        } else if let Some(plugin) = plan.catalog.plugins.get(&node.info.plugin) {
            if plugin.grants.folders.iter().any(|folder| folder.write) {
                notes.push(format!("{name} is refused all writing to its folders"));
            }
            if !node.info.class.deterministic && !node.can_flush() {
                notes.push(format!("{name} may depend on chance, and so differ with no change"));
            }
        }
    }
    for log in &plan.outline.read_logs() & &plan.outline.written_logs() {
        notes.push(format!("the log {log} is filled by the topology itself; whatever others write to it is left out"));
    }
    notes
}

/// Tells of each connector that would reach something else, or in another way.
pub(super) fn changed_connectors(current: &Plan, candidate: &Plan) -> Vec<String> {
    let mut notes = Vec::new();
    for (name, node) in candidate.outline.nodes.iter().filter(|(_, node)| node.is_connector) {
        let mut known = current.outline.nodes.iter().filter(|(old_name, _)| *old_name == name || node.is_source());
        let is_known = known.any(|(_, old)| old.class() == node.class() && old.arguments == node.arguments);
        // A sink with a new name shows as added messages.
        if !is_known && (node.is_source() || current.outline.nodes.contains_key(name)) {
            notes.push(format!(
                "the {} {name} has other arguments than before, which a replay cannot try",
                node.class()
            ));
        }
    }
    notes
}

/// Tells of each changed node that gets nothing in a replay, since all of its input passes a connector.
pub(super) fn changes_out_of_reach(current: &Plan, candidate: &Plan) -> Vec<String> {
    let nodes = &candidate.outline.nodes;
    let mut reached = BTreeSet::new();
    let mut ahead = Vec::from_iter(nodes.iter().filter(|(_, node)| node.is_source() && !node.is_unrecorded));
    while let Some((name, node)) = ahead.pop() {
        if reached.insert(name) && (node.is_source() || !node.is_connector) {
            ahead.extend(node.next.iter().filter_map(|next| nodes.get_key_value(next)));
        }
    }
    let is_changed = |name: &String, node: &NodeOutline| {
        let old = current.outline.nodes.get(name);
        old.is_none_or(|old| old.class() != node.class() || old.arguments != node.arguments)
    };
    let is_fed_by_connector =
        |name: &String| candidate.outline.upstream_of(name).iter().any(|&earlier| nodes[earlier].is_connector);
    let untried = nodes
        .iter()
        .filter(|(name, node)| !reached.contains(name) && is_changed(name, node) && is_fed_by_connector(name));
    untried.map(|(name, _)| format!("{name} has changed, but gets nothing in a replay, so that is not tried")).collect()
}
