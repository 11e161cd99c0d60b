use nodeyard_message::Batch;
use nodeyard_message::json::excerpt;
use wasmtime::Result;

use super::page_size;
use crate::bindings::nodeyard::plugin::logs;
use crate::context::{Context, tell};
use crate::{Failure, HostError};

fn granted(grant: &str, logs: &[String], log: &String) -> Result<(), HostError> {
    if logs.contains(log) {
        return Ok(());
    }
    let log = excerpt(log, 200);
    Err(HostError::refused(
        "not_granted",
        format!("the log {log:?} is not granted; add it to grants.{grant} in the plugin's .toml"),
    ))
}

impl logs::Host for Context {
    fn partitions(&mut self, log: String) -> Result<Result<u32, Failure>> {
        tell(granted("read_logs", &self.config.grants.read_logs, &log).and_then(|()| self.host.log_partitions(&log)))
    }

    fn read(
        &mut self,
        log: String,
        partition: u32,
        position: String,
        limit: u32,
    ) -> Result<Result<logs::Page, Failure>> {
        let read = |()| self.host.read_log(&log, partition, &position, page_size(limit));
        tell(
            granted("read_logs", &self.config.grants.read_logs, &log)
                .and_then(read)
                .map(|(messages, next)| logs::Page { messages, next }),
        )
    }

    fn append(&mut self, log: String, messages: String) -> Result<Result<(), Failure>> {
        self.spend(messages.len())?;
        tell(granted("append_logs", &self.config.grants.append_logs, &log).and_then(|()| {
            let batch = Batch::parse(&messages, self.messages)
                .map_err(|error| HostError::refused("bad_arguments", error.to_string()))?;
            self.host.append(&log, batch)
        }))
    }
}
