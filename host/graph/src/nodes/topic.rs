//! `Topic` and `Partition`, which append to a log.

use std::num::NonZeroU32;
use std::sync::Arc;

use nodeyard_message::Batch;
use nodeyard_message::schema::{Argument, Class, Verb};
use serde_json::{Value, json};

use super::Builtin;
use super::log_use::log_argument;
use crate::command::{Call, Reply, reply};
use crate::env::Mode;
use crate::logs::MIN_SEGMENT_SIZE;
use crate::node::{Cx, Halt, LogUse, Made, Making, Node, Shape};
use crate::{CommandError, DEAD_LETTERS, routing};

pub(super) fn classes() -> [Builtin; 2] {
    let class = |name, description, second| {
        Class::new(name, description)
            .category("Sink")
            .argument(log_argument())
            .argument(second)
            .argument(Argument::integer("segment_size", "Bytes in a segment.").optional())
            .argument(Argument::integer("num_segments", "Retention keeps at least this many segments.").optional())
            .argument(
                Argument::integer("max_lifespan", "Retention keeps segments younger than this many seconds.")
                    .optional(),
            )
            .verb(Verb::new("allow_large_writes", "Changes nothing: every write may be as large as a message."))
    };
    let topic = "Appends to a log. A TO of `pN` picks the partition; else KEY does, up to its first `?`; with no KEY it is round robin.";
    let partitions =
        Argument::integer("partitions", "Left out: as the log has, or for a new log as many as the topology.")
            .optional();
    [
        Builtin::new(class("Topic", topic, partitions), Shape::Sink, |making| {
            let mut used = LogUse::of(making, None)?;
            if let Some(count) = making.optional(1)? {
                used.config.partitions =
                    making.env.runtime.settings.check_partitions(count).map_err(CommandError::usage)?;
                used.fixes_partitions = true;
            }
            Topic::make(making, used)
        }),
        Builtin::new(
            class("Partition", "Appends to one partition of a log.", Argument::integer("partition", "Which, from 0.")),
            Shape::Sink,
            |making| Topic::make(making, LogUse::of(making, Some(making.parse(1)?))?),
        ),
    ]
}

struct Topic {
    used: LogUse,
    /// Known once the log exists.
    partitions: Option<u32>,
}

impl Topic {
    fn make(making: &Making, mut used: LogUse) -> Made {
        let config = &mut used.config;
        config.segment_size = making.optional(2)?.unwrap_or(config.segment_size);
        config.num_segments = making.optional(3)?.map_or(config.num_segments, NonZeroU32::get);
        config.max_lifespan = making.optional(4)?.unwrap_or(config.max_lifespan);
        used.sets_retention = making.words.len() > 2;
        if config.segment_size < MIN_SEGMENT_SIZE {
            return Err(CommandError::usage(format_args!("segment_size must be at least {MIN_SEGMENT_SIZE}")));
        } else if used.log == DEAD_LETTERS {
            return Err(CommandError::refused("only the runtime writes to the log dead-letters"));
        }
        Ok(Box::new(Self { used, partitions: None }))
    }
}

impl Node for Topic {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut Cx) -> Result<(), Halt> {
        let env = cx.env;
        let partitions = match self.partitions {
            _ if env.mode == Mode::Check => return Ok(()),
            Some(partitions) => partitions,
            None => *self.partitions.insert(self.used.apply(&*env.runtime.store)?),
        };
        cx.counters.bytes_written += batch.text().len() as u64;
        let log = &self.used.log;
        routing::append(&mut env.pending.lock(), log, partitions, self.used.partition, batch, |message, partition| {
            cx.dead_letter(message, format_args!("the log {log} has no partition {partition}"));
        });
        Ok(())
    }

    fn command(&mut self, _: &Call, _: &mut Cx) -> Reply {
        reply("ok")
    }

    fn details(&self) -> Value {
        json!({"log": self.used.log, "partition": self.used.partition})
    }

    fn log_use(&self) -> Option<LogUse> {
        Some(self.used.clone())
    }
}
