//! Messages that a node could not take.

use std::ops::Range;

use nodeyard_message::{Batch, Packed, json, kind};
use nodeyard_sandbox::secrets;
use nodeyard_store::Position;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

pub const DEAD_LETTERS: &str = "dead-letters";

/// The stretch of a log that the messages now moving came from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Origin {
    pub log: String,
    pub partition: u32,
    pub positions: Range<Position>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct LetterSource {
    pub log: String,
    pub partition: u32,
    pub position: String,
    /// This is false if a guest dropped the ID; the position is then that of its batch.
    pub exact: bool,
}

/// The VALUE of a record in [`DEAD_LETTERS`].
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct DeadLetter {
    pub worker: String,
    pub node: String,
    pub source: Option<LetterSource>,
    pub reason: String,
    /// The packed message, as the node was given it.
    #[schema(value_type = Vec<serde_json::Value>)]
    pub message: Box<RawValue>,
}

impl DeadLetter {
    pub fn new(worker: &str, node: &str, origin: Option<&Origin>, message: Packed, reason: String) -> Self {
        let source = origin.map(|origin| {
            let own = json::text(message.id).parse().ok().filter(|position| origin.positions.contains(position));
            let position = own.unwrap_or(origin.positions.start).to_string();
            LetterSource { log: origin.log.clone(), partition: origin.partition, position, exact: own.is_some() }
        });
        let message = RawValue::from_string(message.line()).unwrap_or_default();
        let reason = secrets::hide(&reason).into_owned();
        Self { worker: worker.into(), node: node.into(), source, reason, message }
    }

    pub fn origin(&self) -> Option<Origin> {
        let source = self.source.as_ref()?;
        let start: Position = source.position.parse().ok()?;
        Some(Origin {
            log: source.log.clone(),
            partition: source.partition,
            positions: start..Position { off: start.off + 1, ..start },
        })
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).expect("plain data serialises")
    }

    pub fn write(&self, batch: &mut Batch) {
        let now = nodeyard_message::now().to_string();
        let value = self.json();
        let key = json::quote(&self.worker);
        batch.push(Packed { key: &key, ..Packed::new(kind::STRUCT, &now, &value) });
    }
}
