//! Passing news for `/v1/comms`: nodes' statuses, which are retained, and debug output, which is not.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use nodeyard_message::json;
use nodeyard_sandbox::Level;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::broadcast;
use utoipa::ToSchema;

const DEBUG_BYTES: usize = 1000;
const BACKLOG: usize = 1024;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Notice {
    pub topic: String,
    pub data: Value,
}

/// The data of a `status/WORKER/NODE` notice. `fill` and `shape` are as Node-RED draws them.
#[derive(Serialize)]
struct NodeStatus<'a> {
    text: &'a str,
    level: &'static str,
    fill: &'static str,
    shape: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    waiting_since: Option<f64>,
}

#[derive(Serialize, ToSchema)]
pub struct Trouble {
    pub node: String,
    /// `warn` or `error`.
    level: String,
    pub text: String,
    /// If the node waits: since when, in seconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting_since: Option<f64>,
}

/// The data of a `debug` notice.
#[derive(Serialize)]
struct DebugOutput<'a> {
    id: String,
    name: &'a str,
    worker: &'a str,
    level: &'static str,
    /// The message's KEY.
    topic: Cow<'a, str>,
    msg: Cow<'a, str>,
    format: &'static str,
    /// The length of `msg` before it was cut.
    size: usize,
    truncated: bool,
}

type PassOn = Box<dyn Fn(&Notice) + Send + Sync>;

pub struct Notices {
    statuses: Mutex<BTreeMap<String, Value>>,
    sender: broadcast::Sender<Notice>,
    /// This gets each debug notice too, for listeners elsewhere.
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

impl Default for Notices {
    fn default() -> Self {
        Self { statuses: Mutex::default(), sender: broadcast::channel(BACKLOG).0, pass_on: OnceLock::new() }
    }
}

impl Notices {
    pub fn pass_debug_to(&self, pass_on: PassOn) {
        let _ = self.pass_on.set(pass_on);
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Notice> {
        self.sender.subscribe()
    }

    pub fn retained(&self) -> Vec<Notice> {
        self.statuses.lock().iter().map(|(topic, data)| Notice { topic: topic.clone(), data: data.clone() }).collect()
    }

    /// An empty object clears a status.
    pub fn post(&self, notice: Notice) {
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

    pub fn set_status(&self, worker: &str, node: &str, level: Level, text: &str, waiting_since: Option<f64>) {
        let fill = match level {
            Level::Debug => "grey",
            Level::Info => "green",
            Level::Warn => "yellow",
            Level::Error => "red",
        };
        let shape = if waiting_since.is_some() { "ring" } else { "dot" };
        let status = json!(NodeStatus { text, level: level_name(level), fill, shape, waiting_since });
        self.copy_status(worker, node, if text.is_empty() { &Value::Null } else { &status });
    }

    /// Sets a status as [`status`](Self::status) gives it.
    pub fn copy_status(&self, worker: &str, node: &str, status: &Value) {
        self.post(Notice {
            topic: format!("status/{worker}/{node}"),
            data: if status.is_null() { json!({}) } else { status.clone() },
        });
    }

    pub fn status(&self, worker: &str, node: &str) -> Value {
        self.statuses.lock().get(&format!("status/{worker}/{node}")).cloned().unwrap_or_default()
    }

    /// The statuses of a worker's nodes that are warnings or errors.
    pub fn troubles(&self, worker: &str) -> Vec<Trouble> {
        let prefix = format!("status/{worker}/");
        let statuses = self.statuses.lock();
        let own =
            statuses.range(prefix.clone()..).map_while(|(topic, status)| Some((topic.strip_prefix(&prefix)?, status)));
        let trouble = |(node, status): (&str, &Value)| {
            let level = status["level"].as_str().filter(|level| ["warn", "error"].contains(level))?;
            let text = status["text"].as_str()?.into();
            Some(Trouble {
                node: node.into(),
                level: level.into(),
                text,
                waiting_since: status["waiting_since"].as_f64(),
            })
        };
        own.filter_map(trouble).collect()
    }

    pub fn clear_statuses(&self, worker: &str) {
        let prefix = format!("status/{worker}/");
        let topics: Vec<_> = self.statuses.lock().keys().filter(|topic| topic.starts_with(&prefix)).cloned().collect();
        for topic in topics {
            self.post(Notice { topic, data: json!({}) });
        }
    }

    /// `value` is JSON. It is sent as text, so that a large one can be cut anywhere.
    pub fn debug(&self, worker: &str, node: &str, level: Level, key: &str, value: &str) {
        let text = json::text(value);
        let format = if value.starts_with('"') { "string" } else { "json" };
        let output = DebugOutput {
            id: format!("{worker}/{node}"),
            name: node,
            worker,
            level: level_name(level),
            topic: json::excerpt(key, DEBUG_BYTES),
            msg: json::excerpt(&text, DEBUG_BYTES),
            format,
            size: text.len(),
            truncated: text.len() > DEBUG_BYTES,
        };
        let notice = Notice { topic: "debug".into(), data: json!(output) };
        if let Some(pass_on) = self.pass_on.get() {
            pass_on(&notice);
        }
        self.post(notice);
    }
}
