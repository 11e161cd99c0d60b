//! `Topic`, which appends to a log.

use std::num::NonZeroU32;
use std::sync::Arc;

use nodeyard_message::Batch;
use nodeyard_message::schema::{Argument, Class, Verb};
use serde_json::{Value, json};

use crate::command::{Call, CommandError, Reply, reply};
use crate::context::Mode;
use crate::dead_letter::DEAD_LETTERS;
use crate::node::{
    Access, Builtin, Halt, LogUse, MIN_SEGMENT_SIZE, Node, NodeContext, NodeSpec, Shape, Touch, log_argument, log_name,
    without_partition_pattern,
};

const WITH_INDEX: &str = "with_index";

pub(super) fn class() -> Builtin {
    let description = "Appends to a log. A TO of `pN` picks the partition; else KEY does, up to its first `?`; with no \
        KEY it is round robin.";
    let partitions =
        Argument::integer("partitions", "Left out: as the log has, or for a new log as many as the topology.")
            .optional();
    Builtin::new(appending_class("Topic", description, partitions), Shape::Sink, |spec| {
        let mut used = LogUse::of(spec, None)?;
        if let Some(count) = spec.optional(1)? {
            used.config.partitions = spec.graph.settings().check_partitions(count)?;
            used.fixes_partitions = true;
        }
        Topic::make(spec, used)
    })
    .respelling(without_partition_pattern)
    .touching(appends_to)
    .needing_grant_only_when_confined()
}

pub(super) fn appends_to(words: &[String]) -> Vec<Touch> {
    vec![Touch::new(Access::AppendLog, log_name(&words[0]))]
}

/// `Topic` and `Partition` differ only in their second argument.
pub(super) fn appending_class(name: &str, description: &str, second: Argument) -> Class {
    Class::new(name, description)
        .category("Sink")
        .argument(log_argument())
        .argument(second)
        .argument(Argument::integer("segment_size", "Bytes in a segment.").optional())
        .argument(Argument::integer("num_segments", "Retention keeps at least this many segments.").optional())
        .argument(
            Argument::integer("max_lifespan", "Retention keeps segments younger than this many seconds.").optional(),
        )
        .verb(
            Verb::new("allow_large_writes", "Changes nothing: every write may be as large as a message.")
                .alias("void_warranty"),
        )
        .verb(
            Verb::new(WITH_INDEX, "Changes nothing, and gives a warning: no index is written beside a log.")
                .argument(Argument::text("formatter", "The name of a formatter in newspack-nodes.")),
        )
}

pub(super) struct Topic {
    used: LogUse,
    /// The count is known once the log exists.
    partitions: Option<u32>,
}

impl Topic {
    pub fn make(spec: &NodeSpec, mut used: LogUse) -> Result<Box<dyn Node>, CommandError> {
        let config = &mut used.config;
        config.segment_size = spec.optional(2)?.unwrap_or(config.segment_size);
        config.num_segments = spec.optional(3)?.map_or(config.num_segments, NonZeroU32::get);
        config.max_lifespan = spec.optional(4)?.unwrap_or(config.max_lifespan);
        // A grant to append is none to delete what a log has.
        used.sets_retention = spec.words.len() > 2 && spec.held_to.is_none();
        if config.segment_size < MIN_SEGMENT_SIZE {
            return Err(CommandError::usage(format_args!("segment_size must be at least {MIN_SEGMENT_SIZE}")));
        } else if used.log == DEAD_LETTERS {
            return Err(CommandError::refused("only the runtime writes to the log dead-letters"));
        }
        Ok(Box::new(Self { used, partitions: None }))
    }
}

impl Node for Topic {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        let graph = cx.graph;
        let partitions = match self.partitions {
            _ if graph.mode == Mode::Check => return Ok(()),
            Some(partitions) => partitions,
            None => *self.partitions.insert(self.used.apply(graph.store())?),
        };
        cx.counters.bytes_written += batch.text().len() as u64;
        let log = &self.used.log;
        graph.facilities.partitioner.append(
            &mut graph.pending.lock(),
            log,
            partitions,
            self.used.partition,
            batch,
            |message, partition| {
                cx.dead_letter(message, format_args!("the log {log} has no partition {partition}"));
            },
        );
        Ok(())
    }

    fn command(&mut self, call: &Call, cx: &mut NodeContext) -> Reply {
        if call.verb.name == WITH_INDEX {
            let name = cx.name;
            cx.warn(format_args!("{name} writes no index, so {WITH_INDEX} changes nothing"));
        }
        reply("ok")
    }

    fn details(&self) -> Value {
        json!({"log": self.used.log, "partition": self.used.partition})
    }

    fn log_use(&self) -> Option<LogUse> {
        Some(self.used.clone())
    }
}
