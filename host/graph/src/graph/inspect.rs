//! Looking at a graph.

use std::collections::BTreeMap;

use nodeyard_message::tsl;
use regex::Regex;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{CONFIG_SUFFIX, Graph, INTERPRETER, NodeSlot, ROUTER};
use crate::command::{Call, CommandError, Reply, reply, table};
use crate::node::{Counters, Shape};

/// One node, as `dump_metadata` gives it.
#[derive(Clone, Serialize, ToSchema)]
pub struct NodeMetadata {
    class: String,
    #[serde(flatten)]
    counters: Counters,
    sink: String,
    /// A path, or for a Tee a list of them.
    target: Value,
    debug_state: u32,
    arguments: String,
}

impl NodeMetadata {
    fn scaffolding(class: &str, sink: &str) -> Self {
        Self {
            class: class.into(),
            counters: Counters::default(),
            sink: sink.into(),
            target: "".into(),
            debug_state: 0,
            arguments: String::new(),
        }
    }

    fn of(slot: &NodeSlot) -> Self {
        let target = match slot.info.shape {
            Shape::Fan => slot.targets.iter().chain(&slot.taps).cloned().collect(),
            _ => slot.targets.first().or(slot.taps.first()).cloned().unwrap_or_default().into(),
        };
        let plain = Self::scaffolding(&slot.info.class.name, slot.sink.as_deref().unwrap_or(INTERPRETER));
        Self {
            counters: slot.counters,
            target,
            debug_state: slot.debug_state,
            arguments: tsl::join(&slot.arguments),
            ..plain
        }
    }

    fn targets(&self) -> String {
        let list = self.target.as_array().map_or(std::slice::from_ref(&self.target), Vec::as_slice);
        list.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", ")
    }
}

pub(super) fn pattern(text: &str) -> Result<Regex, CommandError> {
    Regex::new(text).map_err(|error| {
        CommandError::usage(format_args!(
            "invalid regular expression: {}",
            error.to_string().lines().last().unwrap_or_default()
        ))
    })
}

/// The letters of the leading `-x` words, and the other words.
fn flags<'a>(words: &'a [String], known: &str) -> Result<(String, &'a [String]), CommandError> {
    let (flags, rest) = words.split_at(words.iter().take_while(|word| word.starts_with('-')).count());
    let letters: String = flags.iter().map(|flag| &flag[1..]).collect();
    match letters.chars().find(|&letter| !known.contains(letter)) {
        Some(letter) => Err(CommandError::usage(format_args!("unknown flag -{letter}; there are -{known}"))),
        None => Ok((letters, rest)),
    }
}

impl Graph {
    pub(super) fn metadata(&self) -> BTreeMap<String, NodeMetadata> {
        let root = NodeMetadata {
            counters: self.root_counters,
            debug_state: self.root_debug_state,
            ..NodeMetadata::scaffolding("Command_Interpreter", ROUTER)
        };
        let scaffolding = [
            (ROUTER, NodeMetadata::scaffolding("Router", "")),
            (INTERPRETER, root),
            (self.egress, NodeMetadata::scaffolding("Egress", "")),
        ];
        let nodes = self.slots.iter().map(|(name, slot)| (&**name, NodeMetadata::of(slot)));
        nodes.chain(scaffolding).map(|(name, metadata)| (name.into(), metadata)).collect()
    }

    /// All that is known of each node, for those who watch a worker without commanding it.
    pub fn snapshot(&self) -> Value {
        self.slots.iter().map(|(name, slot)| (&**name, self.everything_about(name, slot))).collect()
    }

    fn everything_about(&self, name: &str, slot: &NodeSlot) -> Value {
        let mut all = json!(NodeMetadata::of(slot));
        all["name"] = name.into();
        all["status"] = self.context.facilities.notices.status(&self.context.label, name);
        if !slot.held.is_empty() {
            all["held"] = slot.held.messages().into();
        }
        if let Value::Object(details) = slot.node.details() {
            for (key, value) in details {
                all[key] = value;
            }
        }
        all
    }

    /// The nodes that `words` name or match; with `all`, the scaffolding and `:config` paths too.
    fn chosen(&self, all: bool, words: &[String]) -> Result<BTreeMap<String, NodeMetadata>, CommandError> {
        let mut nodes = self.metadata();
        let configurable = self
            .slots
            .iter()
            .filter(|(_, slot)| all && slot.info.shape != Shape::Interpreter && !slot.info.class.verbs.is_empty());
        nodes.extend(configurable.map(|(name, _)| {
            (format!("{name}{CONFIG_SUFFIX}"), NodeMetadata::scaffolding("Command_Interpreter", INTERPRETER))
        }));
        let as_pattern = |word: &String| {
            pattern(&if nodes.contains_key(word) { format!("^{}$", regex::escape(word)) } else { word.clone() })
        };
        let patterns = words.iter().map(as_pattern).collect::<Result<Vec<_>, _>>()?;
        nodes.retain(|name, _| {
            (all || self.has_node(name)) && (words.is_empty() || patterns.iter().any(|pattern| pattern.is_match(name)))
        });
        Ok(nodes)
    }

    pub(super) fn list(&self, call: &Call) -> Reply {
        let (letters, words) =
            if call.wants_completion() { ("a".into(), &[][..]) } else { flags(&call.words, "acstl")? };
        let letters = letters.replace('l', "ct");
        let nodes = self.chosen(letters.contains('a'), words)?;
        let row = |cells: [String; 4]| {
            let shown = [letters.contains('c'), true, letters.contains('s'), letters.contains('t')];
            cells.into_iter().zip(shown).filter_map(|(cell, shown)| shown.then_some(cell)).collect()
        };
        let heading =
            letters.contains(['c', 's', 't']).then(|| row(["COUNT", "NAME", "SINK", "TARGET"].map(String::from)));
        let rows = nodes
            .into_iter()
            .map(|(name, node)| row([node.counters.counter.to_string(), name, node.sink.clone(), node.targets()]));
        reply(table(heading.into_iter().chain(rows)))
    }

    pub(super) fn stats(&self, words: &[String]) -> Reply {
        let (letters, words) = flags(words, "a")?;
        let rows = self.chosen(!letters.is_empty(), words)?.into_iter().map(|(name, NodeMetadata { counters, .. })| {
            let Counters { counter, lgst_msg, bytes_read, bytes_written } = counters;
            vec![name, counter.to_string(), lgst_msg.to_string(), bytes_read.to_string(), bytes_written.to_string()]
        });
        reply(table(
            [["NAME", "COUNT", "LGST_MSG", "READ", "WRITTEN"].map(String::from).into()].into_iter().chain(rows),
        ))
    }

    pub(super) fn dump_node(&self, name: &str, keys: &[String]) -> Reply {
        let mut all = match self.slots.get(name) {
            Some(slot) => self.everything_about(name, slot),
            None => json!(self.metadata().get(name).ok_or_else(|| self.no_such_node(name))?),
        };
        if name == ROUTER {
            all["dropped"] = self.dropped.into();
        }
        let pick = |key: &String| {
            all.get(key)
                .map(|value| (key.clone(), value.clone()))
                .ok_or_else(|| CommandError::not_found(format_args!("{name} has no key {key:?}")))
        };
        let shown = if keys.is_empty() { all.clone() } else { keys.iter().map(pick).collect::<Result<Value, _>>()? };
        reply(format!("{} {shown:#}", all["class"].as_str().unwrap_or_default()))
    }

    /// Taps and stock services are left out: neither can be rebuilt by a script.
    pub(super) fn dump_config(&self) -> String {
        let nodes = || self.slots.iter().filter(|(_, slot)| slot.info.shape != Shape::Interpreter);
        let mut script = String::new();
        let mut line = |words: &[&str]| script += &(tsl::join(words) + "\n");
        if !self.context.topology.is_empty() && (self.context.workers, self.context.settings().log.partitions) != (1, 1)
        {
            line(&["var", "num_partitions", "=", &self.context.workers.to_string()]);
        }
        for (name, slot) in nodes() {
            let arguments = slot.arguments.iter().map(String::as_str);
            line(&["make_node", &slot.info.class.name, name].into_iter().chain(arguments).collect::<Vec<_>>());
        }
        for (name, slot) in nodes() {
            if let Some(sink) = &slot.sink {
                line(&["set_sink", name, sink]);
            }
            for target in &slot.targets {
                line(&["connect_node", name, target]);
            }
            if slot.debug_state > 0 {
                line(&["debug_state", name, &slot.debug_state.to_string()]);
            }
        }
        script
    }

    pub(super) fn debug_state(&mut self, call: &Call) -> Reply {
        let is_level = |word: &str| word.parse::<u32>().is_ok() && !self.has_node(word);
        let (name, level) = match call.words.len() {
            0 => (INTERPRETER, None),
            1 if is_level(call.word(0)) => (INTERPRETER, Some(call.parse(0)?)),
            1 => (call.word(0), None),
            _ => (call.word(0), Some(call.parse(1)?)),
        };
        let state = if name == INTERPRETER { &mut self.root_debug_state } else { &mut self.slot(name)?.debug_state };
        *state = level.unwrap_or((*state == 0).into());
        reply(format!("{name} debug_state: {state}"))
    }
}
