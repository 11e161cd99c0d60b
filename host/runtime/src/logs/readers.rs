//! Who reads each log, and how far behind they are.

use std::collections::BTreeMap;

use nodeyard_graph::node::Reader;
use nodeyard_store::{LogConfig, Result};

use super::Logs;
use super::inventory::{data_logs, log_size};

pub struct LogSummary {
    pub name: String,
    pub config: LogConfig,
    pub size: u64,
    pub readers: Vec<LogReader>,
}

/// One `Consumer`, over all the partitions and workers that it has.
pub struct LogReader {
    pub topology: String,
    pub node: String,
    /// Retention waits only for readers that are active.
    pub is_active: bool,
    pub bytes_behind: u64,
    /// How long ago the oldest message that it has not read arrived.
    pub seconds_behind: u64,
}

/// One cursor of a topology.
pub(super) struct KnownReader {
    pub topology: String,
    pub reader: Reader,
    pub is_active: bool,
}

impl Logs {
    /// By log: what the topologies' scripts read, and what their workers read now.
    pub(super) fn readers_by_log(&self) -> BTreeMap<String, Vec<KnownReader>> {
        let mut cursors = BTreeMap::new();
        let mut add = |topology: &str, reader: &Reader, is_active: bool| {
            let known = KnownReader { topology: topology.into(), reader: reader.clone(), is_active };
            cursors.insert((known.topology.clone(), reader.cursor.clone(), reader.partition), known);
        };
        for (name, topology) in self.fleet.topologies.all().iter() {
            for reader in topology.plan.iter().flat_map(|plan| plan.readers.iter().flatten()) {
                add(name, reader, topology.is_active());
            }
        }
        for worker in self.fleet.worker_reports() {
            for reader in &worker.readers {
                add(&worker.topology, reader, true);
            }
        }
        let mut by_log = BTreeMap::<_, Vec<_>>::new();
        for known in cursors.into_values() {
            by_log.entry(known.reader.log.clone()).or_default().push(known);
        }
        by_log
    }

    /// The logs that `is_wanted` picks, apart from the internal ones.
    pub fn summaries(&self, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<LogSummary>> {
        self.store().refresh()?;
        let readers = self.readers_by_log();
        let mut summaries = Vec::new();
        for name in data_logs(self.store())?.into_iter().filter(|name| is_wanted(name)) {
            let Some(config) = self.store().log_config(&name)? else { continue };
            let size = log_size(self.store(), &name)?;
            let readers = self.lags(readers.get(&name).map_or(&[], Vec::as_slice))?;
            summaries.push(LogSummary { name, config, size, readers });
        }
        Ok(summaries)
    }

    fn lags(&self, cursors: &[KnownReader]) -> Result<Vec<LogReader>> {
        let now = nodeyard_message::now() as u64;
        let mut by_node = BTreeMap::new();
        for KnownReader { topology, reader, is_active } in cursors {
            let progress = reader.progress(self.store(), topology)?;
            let oldest_unread = match progress.bytes_behind {
                0 => None,
                _ => self.store().arrival(&reader.log, reader.partition, progress.position)?,
            };
            let lag = by_node.entry((topology, &reader.node)).or_insert_with(|| LogReader {
                topology: topology.clone(),
                node: reader.node.clone(),
                is_active: false,
                bytes_behind: 0,
                seconds_behind: 0,
            });
            lag.is_active |= is_active;
            lag.bytes_behind += progress.bytes_behind;
            lag.seconds_behind = lag.seconds_behind.max(oldest_unread.map_or(0, |time| now.saturating_sub(time)));
        }
        Ok(by_node.into_values().collect())
    }
}
