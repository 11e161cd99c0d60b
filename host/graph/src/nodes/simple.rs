//! The classes that keep nothing: `Node`, `Null`, `Tee`, `Echo` and `Grep`.

use std::sync::Arc;

use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Batch, Packed, json, kind, path};
use regex::Regex;

use super::Builtin;
use crate::CommandError;
use crate::command::{Call, Reply, reply};
use crate::node::{Cx, Halt, Made, Making, Node, Shape};

pub(super) fn classes() -> [Builtin; 5] {
    let class = |name, description| Class::new(name, description).category("Routing");
    let echo =
        "Puts its target before each message's TO. With no target and no TO, sends the message back to its FROM.";
    let grep = Class::new("Grep", "Passes the messages whose VALUE matches: text as it is, a struct as its JSON.")
        .category("Filter")
        .argument(Argument::text("pattern", "A regular expression."));
    [
        Builtin::new(class("Node", "Passes messages on."), Shape::Step, |_| Ok(Box::new(Forward))),
        Builtin::new(class("Null", "Discards messages."), Shape::Sink, |_| Ok(Box::new(Null))),
        Builtin::new(class("Tee", "Sends a copy to each target."), Shape::Fan, |_| Ok(Box::new(Tee)))
            .request("GET_TARGETS", "Lists the targets."),
        Builtin::new(class("Echo", echo), Shape::Step, |_| Ok(Box::new(Echo))),
        Builtin::new(grep, Shape::Step, Grep::make),
    ]
}

struct Forward;

impl Node for Forward {}

struct Null;

impl Node for Null {
    fn fill(&mut self, _: Arc<Batch>, _: &mut Cx) -> Result<(), Halt> {
        Ok(())
    }
}

/// The router makes the copies, which share one buffer.
struct Tee;

impl Node for Tee {
    fn command(&mut self, _: &Call, cx: &mut Cx) -> Reply {
        reply(serde_json::json!({"count": cx.targets.len(), "targets": cx.targets}))
    }
}

struct Echo;

impl Node for Echo {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut Cx) -> Result<(), Halt> {
        let mut echoed = Batch::with_capacity(batch.text().len());
        for message in batch.iter() {
            match cx.targets.first() {
                Some(target) => {
                    echoed.push(Packed { to: &json::quote(&path::join(target, &json::text(message.to))), ..message })
                }
                None if message.has_to() => echoed.push(message),
                // An error that went back would be answered with another.
                None if message.kind & kind::ERROR != 0 => {}
                None => echoed.push(Packed { to: message.from, ..message }),
            }
        }
        cx.emit(echoed);
        Ok(())
    }
}

struct Grep(Regex);

impl Grep {
    fn make(making: &Making) -> Made {
        let invalid = |error: regex::Error| {
            CommandError::usage(format_args!(
                "invalid pattern: {}",
                error.to_string().lines().last().unwrap_or_default()
            ))
        };
        Ok(Box::new(Self(Regex::new(&making.words[0]).map_err(invalid)?)))
    }
}

impl Node for Grep {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut Cx) -> Result<(), Halt> {
        // Without its newline, so that `$` means the end of a line.
        let matches = |text: &str| self.0.is_match(text.strip_suffix('\n').unwrap_or(text));
        cx.emit(
            batch
                .iter()
                .filter(|message| message.kind & kind::EOF != 0 || matches(&json::text(message.value)))
                .collect::<Batch>(),
        );
        Ok(())
    }
}
