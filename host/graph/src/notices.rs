//! Passing news for `/v1/comms`: nodes' statuses, which are retained, and debug output, which is not.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use nodeyard_message::json;
use nodeyard_sandbox::Level;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::broadcast;

const DEBUG_BYTES: usize = 1000;
const BACKLOG: usize = 1024;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Notice {
    pub topic: String,
    pub data: Value,
}

type PassOn = Box<dyn Fn(&Notice) + Send + Sync>;

pub struct Notices {
    statuses: Mutex<BTreeMap<String, Value>>,
    sender: broadcast::Sender<Notice>,
    /// Tells the other servers of a cluster.
    pass_on: OnceLock<PassOn>,
}

fn level_name(level: Level) -> &'static str {
    match level {
        Level::Debug => "debug",
        Level::Info => "info",
        Level::Warn => "warn",
        Level::Error => "error",
    }
}

impl Notices {
    pub(crate) fn new() -> Self {
        Self { statuses: Mutex::default(), sender: broadcast::channel(BACKLOG).0, pass_on: OnceLock::new() }
    }

    pub(crate) fn pass_debug_to(&self, pass_on: PassOn) {
        let _ = self.pass_on.set(pass_on);
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Notice> {
        self.sender.subscribe()
    }

    pub fn retained(&self) -> Vec<Notice> {
        self.statuses.lock().iter().map(|(topic, data)| Notice { topic: topic.clone(), data: data.clone() }).collect()
    }

    /// An empty object clears a status.
    pub(crate) fn post(&self, notice: Notice) {
        let mut statuses = self.statuses.lock();
        let is_news = match notice.topic.starts_with("status/") {
            true if notice.data == json!({}) => statuses.remove(&notice.topic).is_some(),
            true => statuses.insert(notice.topic.clone(), notice.data.clone()).as_ref() != Some(&notice.data),
            false => true,
        };
        if is_news {
            let _ = self.sender.send(notice);
        }
    }

    pub(crate) fn set_status(&self, worker: &str, node: &str, level: Level, text: &str) {
        let fill = match level {
            Level::Debug => "grey",
            Level::Info => "green",
            Level::Warn => "yellow",
            Level::Error => "red",
        };
        let status = json!({"text": text, "level": level_name(level), "fill": fill, "shape": "dot"});
        self.copy_status(worker, node, if text.is_empty() { &Value::Null } else { &status });
    }

    /// Sets a status as [`status`](Self::status) gives it.
    pub(crate) fn copy_status(&self, worker: &str, node: &str, status: &Value) {
        self.post(Notice {
            topic: format!("status/{worker}/{node}"),
            data: if status.is_null() { json!({}) } else { status.clone() },
        });
    }

    pub(crate) fn status(&self, worker: &str, node: &str) -> Value {
        self.statuses.lock().get(&format!("status/{worker}/{node}")).cloned().unwrap_or_default()
    }

    pub(crate) fn clear_statuses(&self, worker: &str) {
        let prefix = format!("status/{worker}/");
        let topics: Vec<_> = self.statuses.lock().keys().filter(|topic| topic.starts_with(&prefix)).cloned().collect();
        topics.into_iter().for_each(|topic| self.post(Notice { topic, data: json!({}) }));
    }

    /// `value` is JSON. It is sent as text, so that a large one can be cut anywhere.
    pub(crate) fn debug(&self, worker: &str, node: &str, level: Level, key: &str, value: &str) {
        let (text, format) = (json::text(value), if value.starts_with('"') { "string" } else { "json" });
        let data = json!({
            "id": format!("{worker}/{node}"),
            "name": node,
            "worker": worker,
            "level": level_name(level),
            "topic": json::excerpt(key, DEBUG_BYTES),
            "msg": json::excerpt(&text, DEBUG_BYTES),
            "format": format,
            "size": text.len(),
            "truncated": text.len() > DEBUG_BYTES,
        });
        let notice = Notice { topic: "debug".into(), data };
        self.pass_on.get().into_iter().for_each(|pass_on| pass_on(&notice));
        self.post(notice);
    }
}
