//! Making a log, and changing its retention.

use nodeyard_graph::node::MIN_SEGMENT_SIZE;
use nodeyard_graph::{CommandError, DEAD_LETTERS};
use nodeyard_message::path;
use nodeyard_store::{LogConfig, StoreError};
use serde_json::json;

use super::Logs;

/// What is left out stays as it is, or for a new log is the server's default.
#[derive(Debug, Clone, Copy, Default)]
pub struct LogChange {
    pub partitions: Option<i64>,
    pub segment_size: Option<u64>,
    pub num_segments: Option<u32>,
    pub max_lifespan: Option<u64>,
    /// `Some(None)` lifts the limit.
    pub max_size: Option<Option<u64>>,
}

pub struct Settled {
    pub is_new: bool,
    /// Why the log may not behave as was asked.
    pub warnings: Vec<String>,
}

impl LogChange {
    fn check(&self) -> Result<(), CommandError> {
        if self.segment_size.is_some_and(|size| size < MIN_SEGMENT_SIZE) {
            Err(CommandError::usage(format_args!("segment_size must be at least {MIN_SEGMENT_SIZE}")))
        } else if self.num_segments == Some(0) {
            Err(CommandError::usage("num_segments must be at least 1"))
        } else if self.max_size == Some(Some(0)) {
            Err(CommandError::usage("max_size cannot be 0; to lift the limit, write none"))
        } else {
            Ok(())
        }
    }

    fn applied_to(&self, config: LogConfig) -> LogConfig {
        LogConfig {
            segment_size: self.segment_size.unwrap_or(config.segment_size),
            num_segments: self.num_segments.unwrap_or(config.num_segments),
            max_lifespan: self.max_lifespan.unwrap_or(config.max_lifespan),
            max_size: self.max_size.unwrap_or(config.max_size),
            ..config
        }
    }

    /// Whether it sets something that a `Topic`'s arguments set too.
    fn overlaps_topic(&self) -> bool {
        self.segment_size.is_some() || self.num_segments.is_some() || self.max_lifespan.is_some()
    }
}

impl Logs {
    /// Creates a log or changes it. One that exists with another partition count is a conflict.
    pub fn settle(&self, log: &str, change: LogChange) -> Result<Settled, CommandError> {
        path::check_name("log", log).map_err(CommandError::usage)?;
        change.check()?;
        let wanted = change.partitions.map(|count| self.facilities.settings.check_partitions(count)).transpose()?;
        self.store().refresh()?;
        let is_new = self.store().log_config(log)?.is_none();
        if is_new && log == DEAD_LETTERS {
            return Err(CommandError::usage("only the runtime writes to the log dead-letters"));
        }
        let partitions = wanted.unwrap_or(self.facilities.settings.log.partitions);
        let existing = self
            .store()
            .ensure_log(log, change.applied_to(LogConfig { partitions, ..self.facilities.settings.log }))?;
        if wanted.is_some_and(|wanted| wanted != existing.partitions) {
            let count = existing.partitions;
            let message = format!("the log {log} exists with {count} partitions; a log's count cannot change");
            return Err(CommandError::new("conflict", message));
        }
        let config = change.applied_to(existing);
        if config != existing {
            self.reconfigure(log, config)?;
        }
        Ok(Settled { is_new, warnings: self.warnings_about(log, change, config) })
    }

    fn reconfigure(&self, log: &str, config: LogConfig) -> Result<(), StoreError> {
        match self.store().configure_log(log, config) {
            // Shortening retention is how an operator frees a full store, so it is applied before it is recorded.
            Err(StoreError::Full { .. }) => {
                self.retain_log(log, config)?;
                self.store().configure_log(log, config)?;
            }
            other => other?,
        }
        self.facilities.events.publish("log.configured", json!({"log": log}));
        self.housekeeping.wake();
        self.fleet.peers.announce_change();
        Ok(())
    }

    fn warnings_about(&self, log: &str, change: LogChange, config: LogConfig) -> Vec<String> {
        let mut warnings = Vec::new();
        for (name, topology) in self.fleet.topologies.all().iter().filter(|_| change.overlaps_topic()) {
            let mut uses = topology.log_uses().iter();
            if uses.any(|used| used.log == log && used.sets_retention) {
                warnings.push(format!(
                    "the topology {name} sets this log's segment_size, num_segments and max_lifespan, \
                     and will set them back; change them there"
                ));
            }
        }
        let always_kept = config.segment_size.saturating_mul(config.partitions.into());
        if config.max_size.is_some_and(|max_size| max_size < always_kept) {
            warnings.push(format!(
                "each partition keeps its newest segment, so the log can reach {always_kept} bytes, \
                 which is past max_size; lower segment_size"
            ));
        }
        warnings
    }
}
