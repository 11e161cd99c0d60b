//! Which workers write each log, and how far each has read its files.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::reader::Sources;

/// What the running topologies say of who writes what.
#[derive(Debug, Default, PartialEq)]
pub struct Feeds {
    /// For each log, the sources of every node that appends to it.
    pub by_log: BTreeMap<String, Vec<Arc<Sources>>>,
    /// A plugin is compiling, so a topology may be missing here.
    pub is_incomplete: bool,
}

#[derive(Default)]
pub struct Upstream {
    feeds: RwLock<Arc<Feeds>>,
    read_until: Mutex<HashMap<String, f64>>,
}

impl Upstream {
    /// This gives the same `Arc` for as long as nothing changes.
    pub fn feeds(&self) -> Arc<Feeds> {
        self.feeds.read().clone()
    }

    pub fn set_feeds(&self, feeds: Feeds) {
        let mut current = self.feeds.write();
        if **current != feeds {
            *current = Arc::new(feeds);
        }
    }

    /// The worker has committed all that its sources other than logs held at this time.
    pub fn read_until(&self, worker: &str) -> f64 {
        self.read_until.lock().get(worker).copied().unwrap_or(0.0)
    }

    pub fn note_read_until(&self, worker: &str, time: f64) {
        self.read_until.lock().insert(worker.into(), time);
    }
}
