//! A host in memory, which `testing` sets up and looks into.

use std::collections::BTreeMap;
use std::time::Duration;

use super::PAGE;
use crate::state::Entries;
use crate::{Error, Level, LogPage, NodeState, Result, Value};

type Map = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
pub(crate) struct Host {
    pub state: Map,
    /// Each timer's time, on a clock that only tests move.
    pub timers: BTreeMap<String, Duration>,
    pub clock: Duration,
    /// While this is set, input is not in order, and these requests to hear of catching up wait.
    pub backlog: Option<Vec<String>>,
    pub retry_delay: Option<Duration>,
    /// The cause, if the last batch was not taken whole.
    pub waiting: Option<String>,
    pub logged: Vec<(Level, String)>,
    pub status: String,
    pub events: Vec<Value>,
    pub settings: Option<Value>,
    /// Each log has one partition.
    pub logs: BTreeMap<String, Vec<String>>,
    /// By topology and node; each topology has one worker.
    pub nodes: BTreeMap<(String, String), Map>,
}

fn page(map: &Map, prefix: &str, after: Option<&str>) -> Entries {
    let wanted =
        map.iter().filter(|(key, _)| key.starts_with(prefix) && after.is_none_or(|after| key.as_str() > after));
    wanted.take(PAGE as usize).map(|(key, value)| (key.clone(), value.clone())).collect()
}

impl Host {
    pub fn get(&self, key: &str) -> Option<Vec<u8>> {
        self.state.get(key).cloned()
    }

    pub fn put(&mut self, key: &str, value: Option<&[u8]>) {
        match value {
            Some(value) => self.state.insert(key.into(), value.into()),
            None => self.state.remove(key),
        };
    }

    pub fn scan(&self, prefix: &str, after: Option<&str>) -> Entries {
        page(&self.state, prefix, after)
    }

    pub fn set_timer(&mut self, name: &str, delay: Option<Duration>) {
        match delay {
            Some(delay) => self.timers.insert(name.into(), self.clock.saturating_add(delay)),
            None => self.timers.remove(name),
        };
    }

    pub fn notify_when_caught_up(&mut self, name: &str) {
        match &mut self.backlog {
            Some(waiting) => waiting.push(name.into()),
            None => self.set_timer(name, Some(Duration::ZERO)),
        }
    }

    pub fn set_retry_delay(&mut self, delay: Duration) {
        self.retry_delay = Some(delay);
    }

    pub fn stop_at(&mut self, _index: u32, cause: &str) {
        self.waiting = Some(cause.into());
    }

    pub fn is_in_order(&self) -> bool {
        self.backlog.is_none()
    }

    pub fn own_workers(&self) -> u32 {
        1
    }

    pub fn now(&self) -> f64 {
        crate::testing::START_TIME + self.clock.as_secs_f64()
    }

    pub fn log(&mut self, level: Level, message: &str) {
        self.logged.push((level, message.into()));
    }

    pub fn set_status(&mut self, _: Level, text: &str) {
        self.status = text.into();
    }

    pub fn settings(&self) -> String {
        self.settings.as_ref().map_or("{}".into(), Value::to_string)
    }

    pub fn append(&mut self, log: &str, lines: &str) -> Result<()> {
        self.logs.entry(log.into()).or_default().extend(lines.split_inclusive('\n').map(String::from));
        Ok(())
    }

    pub fn publish(&mut self, kind: &str, tags: &[String], data: &str) -> Result<()> {
        self.events.push(crate::json!({"type": kind, "tags": tags, "data": data.parse::<Value>()?}));
        Ok(())
    }

    pub fn log_partitions(&self, log: &str) -> Result<u32> {
        Ok(self.logs.contains_key(log).into())
    }

    pub fn read_log(&self, log: &str, _: u32, position: &str, limit: u32) -> Result<LogPage> {
        let lines = self.logs.get(log).map(Vec::as_slice).unwrap_or_default();
        let start = match position {
            "start" => 0,
            "end" => lines.len(),
            _ => position.strip_prefix("0:").ok_or_else(|| Error::new("invalid position"))?.parse()?,
        };
        let page: Vec<&str> = lines.iter().skip(start).take(limit as usize).map(String::as_str).collect();
        Ok(LogPage { lines: page.concat(), next: format!("0:{}", start + page.len()) })
    }

    pub fn workers(&self, _: &str) -> Result<u32> {
        Ok(1)
    }

    fn node(&self, of: &NodeState) -> Option<&Map> {
        self.nodes.get(&(of.topology.clone(), of.node.clone()))
    }

    pub fn node_get(&self, of: &NodeState, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.node(of).and_then(|map| map.get(key).cloned()))
    }

    pub fn node_scan(&self, of: &NodeState, prefix: &str, after: Option<&str>) -> Result<Entries> {
        Ok(self.node(of).map(|map| page(map, prefix, after)).unwrap_or_default())
    }
}
