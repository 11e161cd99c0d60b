//! The WIT imports, in the SDK's types.

use std::time::Duration;

use super::PAGE;
use super::bindings::nodeyard::plugin::{events, host, logs, node_state, state, timers, types};
use super::bindings::nodeyard::progress::inputs;
use super::bindings::nodeyard::waiting::retry;
use crate::state::Entries;
use crate::{Error, Level, LogPage, NodeState, Result};

#[derive(Default)]
pub(crate) struct Host;

fn error(failure: types::Failure) -> Error {
    Error { code: failure.code, message: failure.message }
}

fn entries(page: Vec<types::Entry>) -> Entries {
    page.into_iter().map(|entry| (entry.key, entry.value)).collect()
}

fn place(of: &NodeState) -> node_state::Place {
    node_state::Place { topology: of.topology.clone(), partition: of.partition, node: of.node.clone() }
}

impl From<Level> for host::Level {
    fn from(level: Level) -> Self {
        match level {
            Level::Debug => Self::Debug,
            Level::Info => Self::Info,
            Level::Warn => Self::Warn,
            Level::Error => Self::Error,
        }
    }
}

impl Host {
    pub fn get(&self, key: &str) -> Option<Vec<u8>> {
        state::get(key)
    }

    pub fn put(&mut self, key: &str, value: Option<&[u8]>) {
        value.map_or_else(|| state::delete(key), |value| state::set(key, value));
    }

    pub fn scan(&self, prefix: &str, after: Option<&str>) -> Entries {
        entries(state::scan(prefix, after, PAGE))
    }

    pub fn set_timer(&mut self, name: &str, delay: Option<Duration>) {
        match delay {
            Some(delay) => timers::set(name, delay.as_millis().try_into().unwrap_or(u64::MAX)),
            None => timers::cancel(name),
        }
    }

    pub fn notify_when_caught_up(&mut self, name: &str) {
        inputs::notify_when_caught_up(name);
    }

    pub fn set_retry_delay(&mut self, delay: Duration) {
        retry::set_delay(delay.as_millis().try_into().unwrap_or(u64::MAX));
    }

    pub fn stop_at(&mut self, index: u32, cause: &str) {
        retry::stop_at(index, cause);
    }

    pub fn is_in_order(&self) -> bool {
        inputs::in_order()
    }

    pub fn own_workers(&self) -> u32 {
        inputs::workers()
    }

    pub fn now(&self) -> f64 {
        nodeyard_message::now()
    }

    pub fn log(&mut self, level: Level, message: &str) {
        host::log(level.into(), message);
    }

    pub fn set_status(&mut self, level: Level, text: &str) {
        host::set_status(level.into(), text);
    }

    pub fn settings(&self) -> String {
        host::settings()
    }

    pub fn append(&mut self, log: &str, lines: &str) -> Result<()> {
        logs::append(log, lines).map_err(error)
    }

    pub fn publish(&mut self, kind: &str, tags: &[String], data: &str) -> Result<()> {
        events::publish(kind, tags, data).map_err(error)
    }

    pub fn log_partitions(&self, log: &str) -> Result<u32> {
        logs::partitions(log).map_err(error)
    }

    pub fn read_log(&self, log: &str, partition: u32, position: &str, limit: u32) -> Result<LogPage> {
        let page = logs::read(log, partition, position, limit).map_err(error)?;
        Ok(LogPage { lines: page.messages, next: page.next })
    }

    pub fn workers(&self, topology: &str) -> Result<u32> {
        node_state::partitions(topology).map_err(error)
    }

    pub fn node_get(&self, of: &NodeState, key: &str) -> Result<Option<Vec<u8>>> {
        node_state::get(&place(of), key).map_err(error)
    }

    pub fn node_scan(&self, of: &NodeState, prefix: &str, after: Option<&str>) -> Result<Entries> {
        node_state::scan(&place(of), prefix, after, PAGE).map(entries).map_err(error)
    }
}
