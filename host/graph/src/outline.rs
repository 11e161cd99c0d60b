//! A topology's nodes and wires, as they are known without running it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::node::{ClassInfo, Shape};

#[derive(Clone)]
pub struct NodeOutline {
    pub info: Arc<ClassInfo>,
    /// As they were given in the first worker that has the node.
    pub arguments: Vec<String>,
    pub is_connector: bool,
    /// It is a source whose messages are in no log, and so cannot be had again.
    pub is_unrecorded: bool,
    /// Where it is made, as `NAME.tsl line N`.
    pub place: String,
    /// The nodes that it sends to.
    pub next: BTreeSet<String>,
    pub reads: BTreeSet<String>,
    /// The logs that it can append to.
    pub writes: BTreeSet<String>,
}

impl NodeOutline {
    pub fn class(&self) -> &str {
        &self.info.class.name
    }

    pub fn is_guest(&self) -> bool {
        !self.info.plugin.is_empty()
    }

    pub fn is_source(&self) -> bool {
        self.info.shape == Shape::Source
    }

    pub fn can_flush(&self) -> bool {
        self.info.can_flush()
    }

    /// Whether its messages go straight to the node `name`, by a wire or through a log.
    pub fn feeds(&self, name: &str, receiver: &Self) -> bool {
        self.next.contains(name) || !self.writes.is_disjoint(&receiver.reads)
    }
}

/// The nodes of all workers, by name.
#[derive(Clone, Default)]
pub struct Outline {
    pub nodes: BTreeMap<String, NodeOutline>,
}

impl Outline {
    /// Adds one worker's copy of a node.
    pub(crate) fn add(&mut self, name: &str, mut node: NodeOutline) {
        let Some(known) = self.nodes.get_mut(name) else {
            self.nodes.insert(name.into(), node);
            return;
        };
        known.next.append(&mut node.next);
        known.reads.append(&mut node.reads);
        known.writes.append(&mut node.writes);
    }

    pub fn read_logs(&self) -> BTreeSet<&str> {
        self.nodes.values().flat_map(|node| &node.reads).map(String::as_str).collect()
    }

    pub fn written_logs(&self) -> BTreeSet<&str> {
        self.nodes.values().flat_map(|node| &node.writes).map(String::as_str).collect()
    }

    /// The logs that it reads and does not write itself.
    pub fn input_logs(&self) -> BTreeSet<&str> {
        &self.read_logs() - &self.written_logs()
    }

    /// The nodes whose messages can reach this one, by wires or through the topology's own logs.
    pub fn upstream_of(&self, node: &str) -> BTreeSet<&str> {
        let mut found = BTreeSet::new();
        let mut ahead = vec![node];
        while let Some(name) = ahead.pop() {
            let Some(receiver) = self.nodes.get(name) else { continue };
            for (other, sender) in &self.nodes {
                if sender.feeds(name, receiver) && found.insert(other.as_str()) {
                    ahead.push(other);
                }
            }
        }
        found
    }
}
