//! Finding what is sound in each topology alone, and wrong among several.

use std::collections::{BTreeMap, BTreeSet};

use nodeyard_graph::Plan;

/// The warnings for `plan`. A version of it among `plans` is passed over.
pub fn clashes<'a>(plan: &Plan, plans: impl Iterator<Item = &'a Plan>) -> Vec<String> {
    let others = Vec::from_iter(plans.filter(|other| other.name != plan.name));
    [shared_claims(plan, &others), alike_sources(plan, &others)].concat()
}

fn shared_claims(plan: &Plan, others: &[&Plan]) -> Vec<String> {
    let mut warnings = BTreeSet::new();
    for (node, claim) in &plan.exclusive {
        let has_it = |other: &&&Plan| other.exclusive.iter().any(|(_, theirs)| theirs.key == claim.key);
        if let Some(other) = others.iter().find(has_it) {
            let place = &plan.outline.nodes[node].place;
            warnings.insert(format!("{place}: {node} {}; the other is in {}", claim.complaint, other.name));
        }
    }
    warnings.into_iter().collect()
}

/// `Window` tells sources apart by FROM, which has their names but not their topologies'.
fn alike_sources(plan: &Plan, others: &[&Plan]) -> Vec<String> {
    let written: BTreeSet<&str> = others.iter().flat_map(|other| other.outline.written_logs()).collect();
    let mut warnings = Vec::new();
    for (window, node) in plan.outline.nodes.iter().filter(|(_, node)| node.class() == "Window") {
        // By the reader that they come through, and by their own name.
        let mut topologies = BTreeMap::<(&str, &str), BTreeSet<&str>>::new();
        for reader in plan.outline.upstream_of(window) {
            for other in others {
                for source in first_sources(other, &plan.outline.nodes[reader].reads, &written) {
                    topologies.entry((reader, source)).or_default().insert(&other.name);
                }
            }
        }
        for ((_, source), having_it) in topologies.into_iter().filter(|(_, having_it)| having_it.len() > 1) {
            warnings.push(format!(
                "{}: {} each have a source named {source:?}, which {window} cannot tell apart, so the one that is \
                 behind can be late; give them different names",
                node.place,
                Vec::from_iter(having_it).join(" and ")
            ));
        }
    }
    warnings
}

/// The nodes of `plan` that feed one of the logs `fed`, and whose name is all of their messages' FROM.
fn first_sources<'a>(plan: &'a Plan, fed: &BTreeSet<String>, written: &BTreeSet<&str>) -> Vec<&'a str> {
    let nodes = &plan.outline.nodes;
    let writers = nodes.iter().filter(|(_, node)| !node.writes.is_disjoint(fed));
    let is_first = |name: &&str| {
        let node = &nodes[*name];
        let names_files = node.class() == "Tail" && node.arguments.first().is_some_and(|file| file.contains('*'));
        node.is_source() && !names_files && !node.reads.iter().any(|log| written.contains(log.as_str()))
    };
    writers.flat_map(|(writer, _)| plan.outline.upstream_of(writer)).filter(is_first).collect()
}
