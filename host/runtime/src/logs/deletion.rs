//! Deleting a log, and all that refers to it.

use std::collections::BTreeSet;

use nodeyard_graph::command::suggestion;
use nodeyard_graph::{CommandError, DEAD_LETTERS};
use nodeyard_message::path;
use nodeyard_store::{Position, Start, StoreError, delete_where};
use serde_json::json;

use super::inventory::{data_logs, partitions_of, size_of};
use super::{Logs, idempotency};
use crate::keys;

pub struct Deleted {
    pub bytes: u64,
    pub warnings: Vec<String>,
}

impl Logs {
    pub fn delete(&self, log: &str) -> Result<Deleted, CommandError> {
        path::check_name("log", log).map_err(CommandError::usage)?;
        if log == DEAD_LETTERS {
            return Err(CommandError::usage(
                "the log dead-letters cannot be deleted; empty it with `nodeyard dead-letters purge --all`",
            ));
        }
        // Another server may have activated a topology a moment ago.
        self.fleet.reload()?;
        let partitions = partitions_of(self.store(), log)?;
        if partitions.is_empty() {
            let hint = suggestion(log, data_logs(self.store())?.iter().map(String::as_str));
            return Err(CommandError::not_found(format_args!("no log named {log}{hint}")));
        }
        let users = Vec::from_iter(self.active_users_of(log));
        if !users.is_empty() {
            let message = format!("the log {log} is in use; first deactivate or change: {}", users.join(", "));
            return Err(CommandError::new("conflict", message));
        }
        let ends = (0..partitions.len() as u32).map(|partition| self.store().locate(log, partition, Start::End));
        let ends = ends.collect::<Result<Vec<_>, _>>()?;
        self.store().delete_log(log)?;
        self.ingest.forget_totals(log);
        self.facilities.events.publish("log.deleted", json!({"log": log}));

        let mut warnings = Vec::new();
        // The log is gone whatever happens here, and the store keeps what is left from being taken for a later log's.
        if let Err(error) =
            self.forget_cursors(log, &ends).and_then(|()| idempotency::forget_keys_of(self.store(), log))
        {
            warnings.push(format!("cursors or idempotency keys of the log could not be removed: {error}"));
        }
        for (name, topology) in self.fleet.topologies.all().iter() {
            if topology.log_uses().iter().any(|used| used.log == log) {
                warnings.push(format!("the inactive topology {name} names this log, and will make an empty one"));
            }
        }
        Ok(Deleted { bytes: size_of(&partitions.concat()), warnings })
    }

    /// The topologies that are meant to run and name the log, or whose workers have been wired to it live.
    fn active_users_of(&self, log: &str) -> BTreeSet<String> {
        let mut users = BTreeSet::new();
        for (name, topology) in self.fleet.topologies.all().iter() {
            let names_it = topology.log_uses().iter().any(|used| used.log == log);
            if names_it && (topology.is_active() || !topology.spawned.is_empty()) {
                users.insert(name.clone());
            }
        }
        for worker in self.fleet.worker_reports().into_iter().filter(|worker| worker.is_running) {
            let nodes = self.fleet.worker_nodes(&worker.topology, worker.partition).unwrap_or_default();
            if nodes.as_object().into_iter().flatten().any(|(_, node)| node["log"] == log) {
                users.insert(worker.topology);
            }
        }
        users
    }

    /// Deletes the cursors of every topology that was ever loaded. `ends` has the end of each partition.
    fn forget_cursors(&self, log: &str, ends: &[Position]) -> Result<(), StoreError> {
        let store = self.store();
        for (key, _) in store.scan_all(keys::TOPOLOGIES, keys::PARTITIONS)? {
            let topology = &key[keys::PARTITIONS.len()..];
            for (partition, end) in (0..).zip(ends) {
                // A cursor past the end is in a new log of this name already.
                let is_old = |_: &str, cursor: &[u8]| {
                    keys::parsed::<Position>(Some(cursor.into())).is_none_or(|cursor| cursor.seg <= end.seg)
                };
                delete_where(store, &keys::cursors(topology, partition), &format!("{log}/"), is_old)?;
            }
        }
        Ok(())
    }
}
