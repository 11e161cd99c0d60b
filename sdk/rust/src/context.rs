//! What a node or a service can do while it is being called.

use std::time::Duration;

use nodeyard_message::Packed;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::state::Scan;
use crate::{Draft, Error, Message, Result, State};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

/// Held back until the call ends, so that a rejected message leaves none behind.
pub(crate) enum Effect {
    Timer { name: String, delay: Option<Duration> },
    CatchUp { name: String },
    Append { log: String, line: String },
    Event { kind: String, tags: Vec<String>, data: String },
}

/// What outlasts one message.
#[derive(Default)]
pub(crate) struct Runtime {
    pub state: State,
    pub output: String,
    pub effects: Vec<Effect>,
    slots: String,
}

impl Runtime {
    /// Runs `work`, and takes back all that it did if it fails.
    #[inline]
    pub fn attempt<T>(&mut self, source: Option<&Message>, work: impl FnOnce(&mut Context) -> Result<T>) -> Result<T> {
        let output = self.output.len();
        let effects = self.effects.len();
        let source = source.map(|message| &message.slots);
        let result = work(&mut Context {
            state: &mut self.state,
            output: &mut self.output,
            effects: &mut self.effects,
            source,
            slots: &mut self.slots,
        });
        if result.is_err() {
            self.output.truncate(output);
            self.effects.truncate(effects);
            self.state.undo();
        }
        self.state.keep();
        result
    }

    /// Hands everything to the host at the end of a call, and returns the output.
    pub fn finish(&mut self) -> Result<String> {
        self.state.flush();
        for effect in self.effects.drain(..) {
            match effect {
                Effect::Timer { name, delay } => self.state.host.set_timer(&name, delay),
                Effect::CatchUp { name } => self.state.host.notify_when_caught_up(&name),
                Effect::Append { log, line } => self.state.host.append(&log, &line)?,
                Effect::Event { kind, tags, data } => self.state.host.publish(&kind, &tags, &data)?,
            }
        }
        Ok(std::mem::take(&mut self.output))
    }
}

/// The way out of a node: its output, state, timers and log.
pub struct Context<'a> {
    /// Durable, and committed together with the output.
    pub state: &'a mut State,
    pub(crate) output: &'a mut String,
    pub(crate) effects: &'a mut Vec<Effect>,
    pub(crate) source: Option<&'a Packed<'a>>,
    /// A draft's KEY and TO are put together here, so that they need no room of their own.
    pub(crate) slots: &'a mut String,
}

impl<'a> Context<'a> {
    /// Sends a message on, untouched. This is the cheapest way to emit.
    pub fn forward(&mut self, message: &Message) {
        self.output.push_str(message.line);
        self.output.push('\n');
    }

    /// Emits a STRUCT, with the time, FROM, ID and KEY of the message being handled.
    pub fn emit(&mut self, value: &impl Serialize) -> Result<()> {
        self.draft().emit(value)
    }

    /// Emits a BYTESTREAM, as [`emit`](Self::emit) does a struct.
    pub fn emit_text(&mut self, text: &str) {
        self.draft().emit_text(text);
    }

    /// Begins a message with another KEY, TO or TYPE, or one for a log.
    pub fn draft(&mut self) -> Draft<'_, 'a> {
        Draft::new(self)
    }

    /// Asks for [`Node::on_timer`](crate::Node::on_timer), replacing any timer of that name.
    pub fn set_timer(&mut self, name: &str, delay: Duration) {
        self.effects.push(Effect::Timer { name: name.into(), delay: Some(delay) });
    }

    pub fn cancel_timer(&mut self, name: &str) {
        self.effects.push(Effect::Timer { name: name.into(), delay: None });
    }

    /// Asks for [`Node::on_timer`](crate::Node::on_timer) once the node has been given all that its original sources
    /// hold now, through every topology on the way. Asking again under that name before then puts the answer off.
    pub fn notify_when_caught_up(&mut self, name: &str) {
        self.effects.push(Effect::CatchUp { name: name.into() });
    }

    /// Whether the messages of this batch have come from one original source by one way, so that none has overtaken
    /// another. It calls the host, so ask once in a batch.
    pub fn is_in_order(&self) -> bool {
        self.state.host.is_in_order()
    }

    /// Gives [`Error::retry_later`], for a wait of this long in place of the host's back-off. Return it.
    pub fn retry_after(&mut self, delay: Duration, cause: impl std::fmt::Display) -> Error {
        self.state.host.set_retry_delay(delay);
        Error::retry_later(cause)
    }

    /// How many workers each run a copy of this node.
    pub fn workers(&self) -> u32 {
        self.state.host.own_workers()
    }

    /// The wall clock, in seconds since 1970. In tests it moves with the timers' clock.
    pub fn now(&self) -> f64 {
        self.state.host.now()
    }

    /// Publishes an event to the subscribers of `GET /v1/events`, once this call is committed.
    pub fn publish(&mut self, kind: &str, tags: &[String], data: &impl Serialize) -> Result<()> {
        self.effects.push(Effect::Event { kind: kind.into(), tags: tags.into(), data: serde_json::to_string(data)? });
        Ok(())
    }

    pub fn log(&mut self, level: Level, message: &str) {
        self.state.host.log(level, message);
    }

    /// Sets the short text shown beside this node.
    pub fn set_status(&mut self, level: Level, text: &str) {
        self.state.host.set_status(level, text);
    }

    /// The `[settings]` table of the plugin's `NAME.toml`.
    pub fn settings<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(serde_json::from_str(&self.state.host.settings())?)
    }

    /// How many partitions a log has. Needs the grant `read_logs`.
    pub fn log_partitions(&self, log: &str) -> Result<u32> {
        self.state.host.log_partitions(log)
    }

    /// Reads from `start`, `end` or `SEGMENT:OFFSET`. Needs the grant `read_logs`.
    pub fn read_log(&self, log: &str, partition: u32, position: &str, limit: u32) -> Result<LogPage> {
        self.state.host.read_log(log, partition, position, limit)
    }

    /// The committed state of a node in one of this plugin's topologies, for each partition.
    pub fn node_state(&self, topology: &str, node: &str) -> Result<Vec<NodeState<'_>>> {
        let of = |partition| NodeState { state: self.state, topology: topology.into(), partition, node: node.into() };
        Ok((0..self.state.host.workers(topology)?).map(of).collect())
    }
}

/// Messages read from a log.
pub struct LogPage {
    pub(crate) lines: String,
    /// The position to read on from.
    pub next: String,
}

impl LogPage {
    pub fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        self.lines.split_terminator('\n').filter_map(|line| Message::split(line).ok())
    }
}

/// The committed state of one node in one worker.
pub struct NodeState<'a> {
    state: &'a State,
    pub topology: String,
    pub partition: u32,
    pub node: String,
}

impl NodeState<'_> {
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.state.host.node_get(self, key)?.map(|bytes| crate::state::decode(key, &bytes)).transpose()
    }

    pub fn scan<T: DeserializeOwned>(&self, prefix: &str) -> Scan<'_, T> {
        let prefix = prefix.to_owned();
        Scan::new(move |after| self.state.host.node_scan(self, &prefix, after))
    }
}
