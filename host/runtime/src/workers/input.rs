//! A worker's durable input. Only the runtime can append to it, which is what
//! gives its messages their authority.

use nodeyard_graph::DeadLetter;
use nodeyard_message::{Batch, Message, Packed, json, kind};
use nodeyard_store::{Commit, LogConfig, Result, Store};

use crate::keys;

const CONFIG: LogConfig = LogConfig { segment_size: 1 << 20, num_segments: 2, max_lifespan: 0, ..LogConfig::DEFAULT };

pub(crate) enum Input {
    /// A message from an authorised caller, who may be waiting for the reply as the listener `waiter`.
    Message { message: Message, waiter: Option<u64> },
    /// Data for the nodes that failed on it. It has no authority.
    Requeue(Vec<DeadLetter>),
}

impl Input {
    pub(super) fn queue(&self, store: &dyn Store, topology: &str, partition: u32, commit: &mut Commit) -> Result<()> {
        let log = keys::input_log(topology, partition);
        store.ensure_log(&log, CONFIG)?;
        let (key, waiter, value) = match self {
            Self::Message { message, waiter } => ("\"message\"", *waiter, message.line()),
            Self::Requeue(letters) => (
                "\"requeue\"",
                None,
                format!("[{}]", letters.iter().map(DeadLetter::json).collect::<Vec<_>>().join(",")),
            ),
        };
        let id = waiter.map_or(Packed::EMPTY.into(), |waiter| waiter.to_string());
        let now = nodeyard_message::now().to_string();
        commit.append(&log, 0, Batch::from(Packed { id: &id, key, ..Packed::new(kind::STRUCT, &now, &value) }));
        Ok(())
    }

    pub(super) fn read(record: Packed) -> Option<Self> {
        match &*json::text(record.key) {
            "message" => {
                Some(Self::Message { message: Packed::split(record.value)?.into(), waiter: record.id.parse().ok() })
            }
            "requeue" => serde_json::from_str(record.value).ok().map(Self::Requeue),
            _ => None,
        }
    }
}
