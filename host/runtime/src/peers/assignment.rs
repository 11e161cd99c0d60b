//! Where the supervisor and the cluster's placement tell each other which workers are to run here.

use std::collections::BTreeSet;

use nodeyard_graph::Signal;
use parking_lot::Mutex;

/// What the supervisor last said.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Demand {
    /// The workers that should run on some server.
    pub wanted: BTreeSet<String>,
    /// The workers that run on this one.
    pub running: BTreeSet<String>,
}

#[derive(Default)]
pub(crate) struct Assignment {
    demand: Mutex<Demand>,
    /// The workers that this server is to run.
    placed: Mutex<BTreeSet<String>>,
    /// This is woken when workers may have to be placed anew.
    pub signal: Signal,
}

impl Assignment {
    /// Takes the supervisor's demand, and gives the workers that are placed here for now.
    pub(super) fn update(&self, demand: Demand) -> BTreeSet<String> {
        let mut known = self.demand.lock();
        if *known != demand {
            *known = demand;
            self.signal.wake();
        }
        self.placed.lock().clone()
    }

    pub fn demand(&self) -> Demand {
        self.demand.lock().clone()
    }

    /// Says whether that is a change.
    pub fn place(&self, workers: &BTreeSet<String>) -> bool {
        std::mem::replace(&mut *self.placed.lock(), workers.clone()) != *workers
    }

    pub fn is_placed(&self, worker: &str) -> bool {
        self.placed.lock().contains(worker)
    }

    pub fn wanted_digest(&self) -> u32 {
        let names: String = self.demand.lock().wanted.iter().flat_map(|worker| [worker, " "]).collect();
        crc32fast::hash(names.as_bytes())
    }
}
