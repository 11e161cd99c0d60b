//! Finding sources in different topologies that a `Window` would take for one.

use std::collections::{BTreeMap, BTreeSet};

use nodeyard_graph::Plan;

/// `Window` tells sources apart by FROM, which has their names but not their topologies'. Gives a warning for each
/// such name, among the topologies that write a log which a `Window` of `plan` reads.
pub fn alike_sources<'a>(plan: &Plan, others: impl Iterator<Item = &'a Plan> + Clone) -> Vec<String> {
    let written: BTreeSet<&str> = others.clone().flat_map(|other| other.outline.written_logs()).collect();
    let mut warnings = Vec::new();
    for (window, node) in plan.outline.nodes.iter().filter(|(_, node)| node.class() == "Window") {
        let upstream = plan.outline.upstream_of(window);
        let read: BTreeSet<&String> = upstream.iter().flat_map(|&name| &plan.outline.nodes[name].reads).collect();
        let mut topologies_by_source = BTreeMap::<&str, BTreeSet<&str>>::new();
        for other in others.clone() {
            for source in first_sources(other, &read, &written) {
                topologies_by_source.entry(source).or_default().insert(&other.name);
            }
        }
        for (source, topologies) in topologies_by_source.into_iter().filter(|(_, topologies)| topologies.len() > 1) {
            warnings.push(format!(
                "{}: {window} cannot tell apart the sources named {source} in {}, so the one that is behind can be \
                 late; give them different names",
                node.place,
                Vec::from_iter(topologies).join(" and ")
            ));
        }
    }
    warnings
}

/// The nodes of `plan` that feed one of the logs `fed`, and whose name is all of their messages' FROM.
fn first_sources<'a>(plan: &'a Plan, fed: &BTreeSet<&String>, written: &BTreeSet<&str>) -> Vec<&'a str> {
    let nodes = &plan.outline.nodes;
    let writers = nodes.iter().filter(|(_, node)| node.writes.iter().any(|log| fed.contains(log)));
    let is_first = |name: &&str| {
        let node = &nodes[*name];
        let names_files = node.class() == "Tail" && node.arguments.first().is_some_and(|file| file.contains('*'));
        node.is_source() && !names_files && !node.reads.iter().any(|log| written.contains(log.as_str()))
    };
    writers.flat_map(|(writer, _)| plan.outline.upstream_of(writer)).filter(is_first).collect()
}
