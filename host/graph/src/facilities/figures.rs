//! What connectors count, for the server's metrics.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

/// They count from when the node was made.
#[derive(Default)]
pub struct ConnectorFigures {
    pub connections: AtomicU64,
    /// Those that it has received, or has delivered.
    pub messages: AtomicU64,
    /// Those that it had no room for.
    pub dropped: AtomicU64,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectorName {
    pub topology: String,
    pub partition: u32,
    pub node: String,
}

#[derive(Default)]
pub struct Connectors(Mutex<BTreeMap<ConnectorName, Weak<ConnectorFigures>>>);

impl Connectors {
    /// They are listed until the node drops them.
    pub(crate) fn add(&self, name: ConnectorName, figures: &Arc<ConnectorFigures>) {
        let mut all = self.0.lock();
        all.retain(|_, figures| figures.strong_count() > 0);
        all.insert(name, Arc::downgrade(figures));
    }

    pub fn all(&self) -> Vec<(ConnectorName, Arc<ConnectorFigures>)> {
        self.0.lock().iter().filter_map(|(name, figures)| Some((name.clone(), figures.upgrade()?))).collect()
    }
}
