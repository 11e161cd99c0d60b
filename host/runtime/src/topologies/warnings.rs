//! What a topology probably does by mistake, going by its script and by the rest of the server.

use std::collections::BTreeSet;
use std::fmt;

use nodeyard_graph::command::suggestion;
use nodeyard_graph::{Catalog, DEAD_LETTERS, Plan};
use nodeyard_message::path;
use nodeyard_store::{Position, Result, Start};

use super::Topologies;
use super::clashes::clashes;

/// A log that is read, and that nothing seems to write.
pub struct UnfedLog {
    /// The file and line of its reader.
    place: String,
    log: String,
    /// This names a log with a similar name, or is empty.
    pub hint: String,
}

impl fmt::Display for UnfedLog {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { place, log, hint } = self;
        write!(out, "{place}: no topology writes the log {log}, and nothing has been sent to it yet{hint}")
    }
}

impl Topologies {
    /// Each begins with its file and line.
    pub fn warnings(&self, plan: &Plan) -> Result<Vec<String>> {
        let all = self.all();
        let others = all.values().filter_map(|other| other.plan.as_deref()).filter(|other| other.name != plan.name);
        let unfed = self.unfed_logs(plan, others.clone(), &self.plugins.catalog())?;
        Ok(plan
            .warnings
            .iter()
            .cloned()
            .chain(unfed.iter().map(UnfedLog::to_string))
            .chain(clashes(plan, others))
            .collect())
    }

    pub fn unfed_logs<'a>(
        &self,
        plan: &'a Plan,
        others: impl Iterator<Item = &'a Plan>,
        catalog: &Catalog,
    ) -> Result<Vec<UnfedLog>> {
        let by_topologies = others.chain([plan]).flat_map(|writer| &writer.feeds).map(|(log, _)| log.as_str());
        let by_plugins = catalog.plugins.values().flat_map(|plugin| &plugin.grants.append_logs).map(String::as_str);
        let mut written: BTreeSet<&str> = by_topologies.collect();
        written.extend(by_plugins.chain([DEAD_LETTERS]));

        let mut unfed = Vec::new();
        for (log, place) in &plan.read_logs {
            // A webhook's log is internal.
            if path::is_name(log) && !written.contains(log.as_str()) && !self.has_had_messages(log)? {
                let existing = self.store().logs()?;
                let known = existing.iter().map(String::as_str).chain(written.iter().copied());
                let hint = suggestion(log, known.filter(|name| name != log));
                unfed.push(UnfedLog { place: place.clone(), log: log.clone(), hint });
            }
        }
        Ok(unfed)
    }

    fn has_had_messages(&self, log: &str) -> Result<bool> {
        let Some(config) = self.store().log_config(log)? else { return Ok(false) };
        for partition in 0..config.partitions {
            if self.store().locate(log, partition, Start::End)? > Position::start_of(config.first_segment) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
