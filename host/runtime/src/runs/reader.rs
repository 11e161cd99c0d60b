use std::sync::Arc;

use nodeyard_graph::CommandError;
use nodeyard_store::Store;
use tokio::sync::watch;

use super::live::Live;
use super::stored::{RunEvent, read_status, seq_key};
use crate::keys;

/// Reads a run's events in order. While it exists, the run goes no faster than it does.
pub struct RunReader {
    store: Arc<dyn Store>,
    id: String,
    after: u64,
    /// There is none unless the run is going on on this server.
    live: Option<Arc<Live>>,
    /// This tells the reader from the run's others.
    token: u64,
}

impl RunReader {
    pub(super) fn new(store: Arc<dyn Store>, id: &str, after: u64, live: Option<Arc<Live>>) -> Self {
        let reader = Self { store, id: id.into(), after, live, token: fastrand::u64(..) };
        reader.report_progress();
        reader
    }

    fn report_progress(&self) {
        if let Some(live) = &self.live {
            live.flow.lock().readers.insert(self.token, self.after);
            live.moved.notify_all();
        }
    }

    /// Changes when there are new events. `None` if the run is not going on on this server.
    pub fn changes(&self) -> Option<watch::Receiver<()>> {
        self.live.as_ref().map(|live| live.committed.subscribe())
    }

    /// The next events, perhaps none; `None` after the last.
    pub fn read(&mut self) -> Result<Option<Vec<(u64, RunEvent)>>, CommandError> {
        let status = read_status(&*self.store, &self.id)?;
        let space = keys::run(&self.id);
        let page = self.store.scan(&space, "", Some(&seq_key(self.after)), 8)?;
        if self.after < status.last_seq && page.first().is_none_or(|(key, _)| *key != seq_key(self.after + 1)) {
            return Err(CommandError::new(
                "ELOG_TRUNCATED",
                format_args!("event {} of the run {} is no longer kept", self.after + 1, self.id),
            ));
        }
        let events: Vec<_> =
            (self.after + 1..).zip(page.iter().filter_map(|(_, stored)| RunEvent::decode(stored))).collect();
        self.after += events.len() as u64;
        self.report_progress();
        Ok((!events.is_empty() || status.exit.is_none()).then_some(events))
    }
}

impl Drop for RunReader {
    fn drop(&mut self) {
        if let Some(live) = &self.live {
            live.flow.lock().readers.remove(&self.token);
            live.moved.notify_all();
        }
    }
}
