//! Deleting a log, and all that refers to it.

use std::collections::BTreeSet;

use nodeyard_message::path;
use nodeyard_store::{Position, Start, StoreError};
use serde_json::json;

use crate::command::suggestion;
use crate::{CommandError, DEAD_LETTERS, Runtime, keys, services};

pub struct Deleted {
    pub bytes: u64,
    pub warnings: Vec<String>,
}

impl Runtime {
    pub fn delete_log(self: &std::sync::Arc<Self>, log: &str) -> Result<Deleted, CommandError> {
        path::check_name("log", log).map_err(CommandError::usage)?;
        if log == DEAD_LETTERS {
            return Err(CommandError::usage("the log dead-letters cannot be deleted; run `dead-letters purge all`"));
        }
        // Another server may have activated a topology a moment ago.
        self.topologies.reload(self)?;
        let partitions = services::partitions_of(&*self.store, log)?;
        if partitions.is_empty() {
            let hint = suggestion(log, services::data_logs(&*self.store)?.iter().map(String::as_str));
            return Err(CommandError::not_found(format_args!("no log named {log}{hint}")));
        }
        let users = Vec::from_iter(self.active_users_of(log));
        if !users.is_empty() {
            let message = format!("the log {log} is in use; first deactivate or change: {}", users.join(", "));
            return Err(CommandError::new("conflict", message));
        }
        let ends = (0..partitions.len() as u32).map(|partition| self.store.locate(log, partition, Start::End));
        let ends = ends.collect::<Result<Vec<_>, _>>()?;
        self.store.delete_log(log)?;
        self.metrics.forget_log(log);
        self.events.publish("log.deleted", json!({"log": log}));

        let mut warnings = Vec::new();
        // The log is gone whatever happens here, and the store keeps what is left from being taken for a later log's.
        if let Err(error) = self.forget_cursors(log, &ends).and_then(|()| self.forget_idempotency_keys_of(log)) {
            warnings.push(format!("cursors or idempotency keys of the log could not be removed: {error}"));
        }
        for (name, topology) in self.topologies.all().iter() {
            if topology.plan.iter().flat_map(|plan| &plan.logs).any(|used| used.log == log) {
                warnings.push(format!("the inactive topology {name} names this log, and will make an empty one"));
            }
        }
        Ok(Deleted { bytes: partitions.iter().flatten().map(|segment| segment.size).sum(), warnings })
    }

    /// The topologies that are meant to run and name the log, or whose workers have been wired to it live.
    fn active_users_of(&self, log: &str) -> BTreeSet<String> {
        let mut users = BTreeSet::new();
        for (name, topology) in self.topologies.all().iter() {
            let names_it = topology.plan.iter().flat_map(|plan| &plan.logs).any(|used| used.log == log);
            if names_it && (topology.is_active() || !topology.spawned.is_empty()) {
                users.insert(name.clone());
            }
        }
        for worker in self.worker_reports().into_iter().filter(|worker| worker.is_running) {
            let nodes = self.worker_snapshot(&worker.topology, worker.partition).unwrap_or_default();
            if nodes.as_object().into_iter().flatten().any(|(_, node)| node["log"] == log) {
                users.insert(worker.topology);
            }
        }
        users
    }

    /// Of every topology that was ever loaded. `ends` has the end of each partition.
    fn forget_cursors(&self, log: &str, ends: &[Position]) -> Result<(), StoreError> {
        const LOADED: &str = "partitions/";
        let store = &*self.store;
        let pages = keys::pages(store, keys::TOPOLOGIES, LOADED).collect::<Result<Vec<_>, _>>()?;
        for (key, _) in pages.iter().flatten() {
            for (partition, end) in (0..).zip(ends) {
                // A cursor past the end is in a new log of this name already.
                let is_old = |_: &str, cursor: &[u8]| {
                    keys::parsed::<Position>(Some(cursor.into())).is_none_or(|cursor| cursor.seg <= end.seg)
                };
                keys::delete_where(store, &keys::cursors(&key[LOADED.len()..], partition), &format!("{log}/"), is_old)?;
            }
        }
        Ok(())
    }
}
