//! What a worker holds, as other workers and operators see it.

use std::collections::BTreeMap;
use std::ops::Range;

use nodeyard_store::{Result, Store};
use serde::{Deserialize, Serialize};

use crate::keys;

/// A node's "not now", for as long as it lasts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    pub cause: String,
    /// In seconds since 1970.
    pub since: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeSummary {
    /// The numbers of the messages that it holds are all in this range. They only ever rise.
    pub numbers: Range<u64>,
    pub bytes: u64,
    pub waiting: Option<Waiting>,
}

/// It has only the nodes that hold something, or wait.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary(pub BTreeMap<String, NodeSummary>);

impl Summary {
    /// As of the worker's last commit.
    pub fn read(store: &dyn Store, topology: &str, partition: u32) -> Result<Self> {
        let stored = store.get(&keys::cursors(topology, partition), keys::HELD_SUMMARY)?;
        Ok(stored.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default())
    }

    pub fn bytes(&self) -> u64 {
        self.0.values().map(|node| node.bytes).sum()
    }
}
