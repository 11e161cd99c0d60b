//! What a stock service is made of.

use std::sync::Arc;

use nodeyard_graph::command::{Call, Reply, Verbs};
use nodeyard_graph::node::ClassInfo;
use nodeyard_graph::{CommandError, Facilities};
use nodeyard_message::schema::ServiceInfo;
use nodeyard_store::Store;

use crate::dead_letters::DeadLetters;
use crate::fleet::Fleet;
use crate::plugins::Plugins;
use crate::streams::StreamSlots;

const MAX_SAVE_BYTES: usize = 64 << 10;

/// The parts of the server that a verb can reach.
pub(crate) struct Reach {
    pub facilities: Arc<Facilities>,
    pub plugins: Arc<Plugins>,
    pub fleet: Arc<Fleet>,
    pub dead_letters: Arc<DeadLetters>,
    pub stream_slots: StreamSlots,
    /// The stock services themselves, as classes.
    pub stock_classes: Vec<Arc<ClassInfo>>,
}

impl Reach {
    pub fn store(&self) -> &dyn Store {
        &*self.facilities.store
    }
}

pub(super) type Handler = fn(&Reach, &Call) -> Reply;

pub(super) struct StockService {
    pub name: &'static str,
    pub info: Arc<ClassInfo>,
    pub verbs: Verbs<Handler>,
}

impl StockService {
    pub fn new(name: &'static str, description: &str, verbs: Verbs<Handler>) -> Self {
        let service = ServiceInfo { verbs: verbs.declared.clone(), ..ServiceInfo::new(name, description) };
        Self { name, info: Arc::new(ClassInfo::of_service(&service, "")), verbs }
    }
}

pub(super) fn check_save_size(what: &str, content: &str) -> Result<(), CommandError> {
    let size = content.len();
    if size <= MAX_SAVE_BYTES {
        return Ok(());
    }
    Err(CommandError::new("too_large", format_args!("the {what} is too large: {size} bytes, and the limit is 64 KiB")))
}
