//! What every node is, built in or a guest.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use nodeyard_message::schema::{Class, Verb};
use nodeyard_message::{Batch, Packed};
use nodeyard_sandbox::Level;
use nodeyard_store::{LogConfig, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::CommandError;
use crate::command::{Call, Reply, parse_word};
use crate::dead_letter::{DeadLetter, Origin};
use crate::env::Env;
use crate::plugins::Catalog;

/// Why a graph cannot go on. What it did since its last commit is dropped.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Halt {
    #[error("stopped")]
    Stopped,
    #[error("its input turned into more output than one commit may hold")]
    TooMuch,
    #[error("node {node} fails on every message: {cause}")]
    FailsOnEverything { node: String, cause: String },
    #[error("node {node}: {cause}")]
    Node { node: String, cause: String },
    #[error("{0}")]
    Script(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// When a node next has something to do by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Next {
    Now,
    At(Instant),
    /// Not before the worker is woken.
    Idle,
}

/// What has happened since the last commit, apart from the commit itself.
#[derive(Default)]
pub(crate) struct Turn {
    /// Where the messages now moving were read.
    pub origin: Option<Origin>,
    pub dead_letters: Vec<DeadLetter>,
    /// Messages leaving the graph, each batch with what goes before its TO.
    pub outgoing: Vec<(String, Arc<Batch>)>,
    /// They are a command or a requeue, whose failure says nothing about the flow of data.
    pub is_from_operator: bool,
    /// How much a source should read at once.
    pub read_bytes: usize,
    pub bytes_in: usize,
    pub messages_in: u64,
    /// What guests have emitted.
    pub bytes_made: usize,
}

/// A node's view of the graph during one call.
pub(crate) struct Cx<'a> {
    pub env: &'a Arc<Env>,
    pub name: &'a str,
    pub targets: &'a [String],
    pub turn: &'a mut Turn,
    /// Whether the messages came from an authorised caller or the topology's script.
    /// What the node emits has it too, unless the node clears this.
    pub authority: bool,
    pub emitted: Vec<Arc<Batch>>,
    pub counters: &'a mut Counters,
}

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct Counters {
    pub counter: u64,
    pub lgst_msg: usize,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

impl Counters {
    pub fn count(&mut self, batch: &Batch) {
        self.counter += batch.len() as u64;
        self.lgst_msg = self.lgst_msg.max(batch.largest());
    }
}

impl Cx<'_> {
    pub fn emit(&mut self, batch: impl Into<Arc<Batch>>) {
        self.emitted.extend(Some(batch.into()).filter(|batch| !batch.is_empty()));
    }

    /// Emits what a source has read from outside the graph.
    pub fn emit_read(&mut self, batch: Batch, bytes: usize, origin: Option<Origin>) {
        self.counters.count(&batch);
        self.counters.bytes_read += bytes as u64;
        self.turn.bytes_in += bytes;
        self.turn.messages_in += batch.len() as u64;
        self.turn.origin = origin;
        self.emit(batch);
    }

    pub fn dead_letter(&mut self, message: Packed, reason: impl Display) {
        let letter =
            DeadLetter::new(&self.env.label, self.name, self.turn.origin.as_ref(), message, reason.to_string());
        self.turn.bytes_made += message.size();
        self.turn.dead_letters.push(letter);
    }

    pub fn report(&self, level: Level, text: impl Display) {
        self.env.report(level, self.name, &text.to_string());
    }

    pub fn halt(&self, cause: impl Display) -> Halt {
        Halt::Node { node: self.name.into(), cause: cause.to_string() }
    }
}

/// A partition that a `Consumer` reads, and where its cursor is kept.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reader {
    pub node: String,
    pub target: String,
    pub log: String,
    pub partition: u32,
    pub cursor: String,
}

/// What a node needs of a log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LogUse {
    pub log: String,
    /// If the log is new.
    pub config: LogConfig,
    /// The node's arguments name a partition count.
    pub fixes_partitions: bool,
    /// They name a segment size or retention, which then apply to an existing log too.
    pub sets_retention: bool,
    /// It uses this one partition, which must exist.
    pub partition: Option<u32>,
}

pub(crate) trait Node: Send {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut Cx) -> Result<(), Halt> {
        cx.emit(batch);
        Ok(())
    }

    /// Lets a source read, or a timer fire. Only workers and pipes poll.
    fn poll(&mut self, _cx: &mut Cx) -> Result<Next, Halt> {
        Ok(Next::Idle)
    }

    /// Runs one of the verbs or requests that its class declares.
    fn command(&mut self, call: &Call, _cx: &mut Cx) -> Reply {
        Err(CommandError::new("unknown_command", format_args!("unknown command: {}", call.verb.name)))
    }

    /// Makes effects outside the store durable, just before the commit that speaks for them.
    fn flush(&mut self, _cx: &mut Cx) -> Result<(), Halt> {
        Ok(())
    }

    /// What `dump_node` shows beyond the counters: an object.
    fn details(&self) -> Value {
        Value::Object(Default::default())
    }

    fn log_use(&self) -> Option<LogUse> {
        None
    }

    /// The log partitions it reads, each with the key of its cursor.
    fn cursors(&self) -> Vec<(u32, String)> {
        Vec::new()
    }

    /// Whether its code is what `catalog` has for its class.
    fn is_current(&self, _catalog: &Catalog) -> bool {
        true
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Takes messages and has a target.
    Step,
    /// A step with any number of targets.
    Fan,
    /// Takes no messages.
    Source,
    /// Has no target.
    Sink,
    Interpreter,
}

/// A class as the graph knows it.
#[derive(Debug, Clone)]
pub(crate) struct ClassInfo {
    pub class: Class,
    pub shape: Shape,
    pub requests: Vec<Verb>,
    /// Empty for a built-in one.
    pub plugin: String,
}

/// What a node is made from.
pub(crate) struct Making<'a> {
    pub env: &'a Arc<Env>,
    pub name: &'a str,
    pub class: &'a Class,
    /// Checked, with defaults filled in.
    pub words: Vec<String>,
}

impl Making<'_> {
    pub fn parse<T: FromStr<Err: Display>>(&self, index: usize) -> Result<T, CommandError> {
        parse_word(&self.class.arguments, &self.words, index)
    }

    pub fn optional<T: FromStr<Err: Display>>(&self, index: usize) -> Result<Option<T>, CommandError> {
        (index < self.words.len()).then(|| self.parse(index)).transpose()
    }
}

pub(crate) type Made = Result<Box<dyn Node>, CommandError>;
