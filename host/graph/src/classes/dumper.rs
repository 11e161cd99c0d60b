use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_message::schema::Class;
use nodeyard_message::{Batch, json};
use nodeyard_sandbox::Level;

use crate::node::{Builtin, Halt, Node, NodeContext, Shape};

const LINES_PER_SECOND: usize = 100;

pub(super) fn class() -> Builtin {
    let description = "Prints each VALUE to the server's log and the `debug` topic of /v1/comms, at most 100 a second.";
    Builtin::new(Class::new("Dumper", description).category("Sink"), Shape::Sink, |_| {
        Ok(Box::new(Dumper { second_began: Instant::now(), printed: 0, skipped: 0 }))
    })
}

struct Dumper {
    second_began: Instant,
    printed: usize,
    skipped: usize,
}

impl Node for Dumper {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        if self.second_began.elapsed() >= Duration::from_secs(1) {
            self.second_began = Instant::now();
            self.printed = 0;
        }
        let shown = batch.len().min(LINES_PER_SECOND - self.printed);
        for message in batch.iter().take(shown) {
            cx.report(Level::Info, json::excerpt(message.printable().trim_end(), 4096));
            cx.graph.facilities.notices.debug(
                &cx.graph.label,
                cx.name,
                Level::Debug,
                &json::text(message.key),
                message.value,
            );
        }
        self.printed += shown;
        self.skipped += batch.len() - shown;
        Ok(())
    }

    fn details(&self) -> serde_json::Value {
        serde_json::json!({"skipped": self.skipped})
    }
}
