//! All that a node can reach beyond its own graph.

mod dmesg;
pub mod events;
mod figures;
pub mod notices;
mod settings;
mod upstream;

use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_store::{Commit, Result, Store};

pub use self::dmesg::Dmesg;
use self::events::Events;
pub use self::figures::{ConnectorFigures, ConnectorName, Connectors};
use self::notices::Notices;
pub use self::settings::GraphSettings;
pub use self::upstream::{Feeds, Upstream};
use crate::signal::Signal;

/// Hears of every commit that goes through [`Facilities::commit`].
pub trait CommitObserver: Send + Sync {
    fn observe(&self, time: Duration, outcome: &Result<()>);
}

pub struct Facilities {
    pub store: Arc<dyn Store>,
    pub settings: GraphSettings,
    pub notices: Notices,
    pub events: Events,
    pub upstream: Upstream,
    pub connectors: Connectors,
    pub commit_observer: Option<Arc<dyn CommitObserver>>,
    /// Graphs that are in no worker share these lines.
    pub dmesg: Arc<Dmesg>,
    /// This is stopped when the process begins to shut down.
    pub stopping: Arc<Signal>,
    pub began: Instant,
}

impl Facilities {
    pub fn new(store: Arc<dyn Store>, settings: GraphSettings) -> Self {
        Self {
            events: Events::new(store.clone()),
            store,
            settings,
            notices: Notices::default(),
            upstream: Upstream::default(),
            connectors: Connectors::default(),
            commit_observer: None,
            dmesg: Arc::default(),
            stopping: Arc::default(),
            began: Instant::now(),
        }
    }

    pub fn commit(&self, commit: &Commit) -> Result<()> {
        let began = Instant::now();
        let outcome = self.store.commit(commit);
        if let Some(observer) = &self.commit_observer {
            observer.observe(began.elapsed(), &outcome);
        }
        outcome
    }
}
