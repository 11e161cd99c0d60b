//! What a topology probably does by mistake, going by its script and by the rest of the server.

use std::collections::BTreeSet;

use nodeyard_graph::command::suggestion;
use nodeyard_graph::{DEAD_LETTERS, Plan};
use nodeyard_message::path;
use nodeyard_store::{Position, Result, Start};

use super::Topologies;

impl Topologies {
    /// Each begins with its file and line.
    pub fn warnings(&self, plan: &Plan) -> Result<Vec<String>> {
        let all = self.all();
        let catalog = self.plugins.catalog();
        let others = all.values().filter_map(|other| other.plan.as_deref()).filter(|other| other.name != plan.name);
        let by_topologies = others.chain([plan]).flat_map(|writer| &writer.feeds).map(|(log, _)| log.as_str());
        let by_plugins = catalog.plugins.values().flat_map(|plugin| &plugin.grants.append_logs).map(String::as_str);
        let written: BTreeSet<&str> = by_topologies.chain(by_plugins).chain([DEAD_LETTERS]).collect();

        let mut warnings = plan.warnings.clone();
        for (log, place) in &plan.read_logs {
            // A webhook's log is internal.
            if path::is_name(log) && !written.contains(log.as_str()) && !self.has_had_messages(log)? {
                let existing = self.store().logs()?;
                let known = existing.iter().map(String::as_str).chain(written.iter().copied());
                let hint = suggestion(log, known.filter(|name| name != log));
                warnings.push(format!(
                    "{place}: no topology writes the log {log}, and nothing has been sent to it yet{hint}"
                ));
            }
        }
        Ok(warnings)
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
