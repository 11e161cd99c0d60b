//! What a replay cannot try, and must therefore say.

use std::collections::BTreeSet;

use nodeyard_graph::{NodeOutline, Outline, Plan};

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

/// Tells of each change that no message reached. Nothing comes out of a connector, nor for sure out of the guests `refused`.
pub(super) fn changes_out_of_reach(current: &Outline, candidate: &Outline, refused: &[&str]) -> Vec<String> {
    let nodes = &candidate.nodes;
    let is_dead_end = |name: &str| refused.contains(&name) || (nodes[name].is_connector && !nodes[name].is_source());
    let inputs = candidate.input_logs();
    let has_record =
        |node: &NodeOutline| !node.is_unrecorded && node.reads.iter().all(|log| inputs.contains(log.as_str()));
    let mut ahead = Vec::from_iter(nodes.iter().filter(|(_, node)| node.is_source() && has_record(node)));
    let mut reached = BTreeSet::new();
    while let Some((name, sender)) = ahead.pop() {
        if reached.insert(name) && !is_dead_end(name) {
            ahead.extend(nodes.iter().filter(|(next, receiver)| sender.feeds(next, receiver)));
        }
    }
    let is_untried = |(name, node): &(&String, &NodeOutline)| {
        let old = current.nodes.get(*name);
        let is_rewired = old.is_some_and(|old| old.next != node.next);
        let is_changed = old.is_none_or(|old| old.class() != node.class() || old.arguments != node.arguments);
        let is_cut_off = || {
            candidate.upstream_of(name).into_iter().any(|earlier| is_dead_end(earlier) || nodes[earlier].is_unrecorded)
        };
        match reached.contains(name) {
            true => is_rewired && is_dead_end(name),
            false => (is_changed || is_rewired) && is_cut_off(),
        }
    };
    let tell = |(name, _)| format!("{name} has changed, but no message passes it in a replay, so that is not tried");
    nodes.iter().filter(is_untried).map(tell).collect()
}
