use std::sync::Arc;

use tokio::sync::watch;

use super::live::Live;
use super::stored::{RunEvent, seq_key};
use crate::{CommandError, Runtime, keys};

/// Reads a run's events in order. While it exists, the run goes no faster than it does.
pub struct RunReader {
    runtime: Arc<Runtime>,
    id: String,
    after: u64,
    attached: Option<(Arc<Live>, u64)>,
}

impl RunReader {
    /// Changes when there are new events. `None` if the run is not going on on this server.
    pub fn changes(&self) -> Option<watch::Receiver<()>> {
        self.attached.as_ref().map(|(live, _)| live.committed.subscribe())
    }

    /// The next events, perhaps none; `None` after the last.
    pub fn read(&mut self) -> Result<Option<Vec<(u64, RunEvent)>>, CommandError> {
        let (status, space) = (self.runtime.run_status(&self.id)?, keys::run(&self.id));
        let page = self.runtime.store.scan(&space, "", Some(&seq_key(self.after)), 8)?;
        if self.after < status.last_seq && page.first().is_none_or(|(key, _)| *key != seq_key(self.after + 1)) {
            return Err(CommandError::new(
                "ELOG_TRUNCATED",
                format_args!("event {} of the run {} is no longer kept", self.after + 1, self.id),
            ));
        }
        let events: Vec<_> =
            (self.after + 1..).zip(page.iter().filter_map(|(_, stored)| RunEvent::decode(stored))).collect();
        self.after += events.len() as u64;
        if let Some((live, token)) = &self.attached {
            live.flow.lock().readers.insert(*token, self.after);
            live.moved.notify_all();
        }
        Ok((!events.is_empty() || status.exit.is_none()).then_some(events))
    }
}

impl Drop for RunReader {
    fn drop(&mut self) {
        if let Some((live, token)) = &self.attached {
            live.flow.lock().readers.remove(token);
            live.moved.notify_all();
        }
    }
}

impl Runtime {
    pub(super) fn reader(self: &Arc<Self>, id: &str, after: u64, live: Option<Arc<Live>>) -> RunReader {
        let attached = live.map(|live| (live, fastrand::u64(..)));
        attached.iter().for_each(|(live, token)| _ = live.flow.lock().readers.insert(*token, after));
        RunReader { runtime: self.clone(), id: id.into(), after, attached }
    }

    /// Reads the events after a number, or with `None` those still to come and the exit.
    pub fn attach_run(self: &Arc<Self>, id: &str, after: Option<u64>) -> Result<RunReader, CommandError> {
        let status = self.run_status(id)?;
        let after = after.unwrap_or(status.last_seq - u64::from(status.exit.is_some())).min(status.last_seq);
        if after + 1 < status.first_seq {
            return Err(CommandError::new(
                "ELOG_TRUNCATED",
                format_args!("the run {id} has kept only its events from {}", status.first_seq),
            ));
        }
        Ok(self.reader(id, after, self.runs.live.lock().get(id).cloned()))
    }
}
