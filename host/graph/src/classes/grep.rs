use std::sync::Arc;

use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Batch, Packed, json, kind};
use regex::Regex;

use crate::command::CommandError;
use crate::node::{Builtin, Halt, Node, NodeContext, NodeSpec, Shape};

pub(super) fn class() -> Builtin {
    let class = Class::new("Grep", "Passes the messages whose VALUE matches: text as it is, a struct as its JSON.")
        .category("Filter")
        .argument(Argument::text("pattern", "A regular expression."));
    Builtin::new(class, Shape::Step, Grep::make)
}

struct Grep {
    pattern: Regex,
}

impl Grep {
    fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
        let pattern = Regex::new(&spec.words[0]).map_err(|error| {
            let explanation = error.to_string();
            CommandError::usage(format_args!("invalid pattern: {}", explanation.lines().last().unwrap_or_default()))
        })?;
        Ok(Box::new(Self { pattern }))
    }

    fn passes(&self, message: &Packed) -> bool {
        if message.kind & kind::EOF != 0 {
            return true;
        }
        let text = json::text(message.value);
        // Without its newline, so that `$` means the end of a line.
        self.pattern.is_match(text.strip_suffix('\n').unwrap_or(&text))
    }
}

impl Node for Grep {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        let passed: Batch = batch.iter().filter(|message| self.passes(message)).collect();
        cx.emit(passed);
        Ok(())
    }
}
