//! A case's `.in` files, as messages for the logs and nodes that they are named after.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nodeyard_graph::node::named_words;
use nodeyard_graph::{NodeOutline, Outline};
use nodeyard_message::schema::{self, Gaps};
use nodeyard_message::{Limits, Message, json, path};

use super::settings::{InputSettings, parse_time};
use crate::commands::InputFlags;

/// What a `.in` file can stand for.
pub enum Entrance<'a> {
    Log(&'a str),
    /// A connector that is a source, with the log that its stand-in reads.
    Source {
        node: &'a NodeOutline,
        log: &'a str,
    },
    /// A connector that emits an answer for each message.
    Answers(&'a str),
}

/// By the names of their files. Where a node has a log's name, its file has `.node` too.
pub fn entrances(outline: &Outline) -> BTreeMap<String, Entrance<'_>> {
    let logs = outline.read_logs().into_iter().filter(|log| path::is_name(log));
    let mut all: BTreeMap<_, _> = logs.map(|log| (log.to_owned(), Entrance::Log(log))).collect();
    for (name, node) in outline.nodes.iter().filter(|(_, node)| node.is_connector) {
        let entrance = match node.reads.first() {
            Some(log) => Entrance::Source { node, log },
            None if node.next.is_empty() => continue,
            None => Entrance::Answers(name),
        };
        all.insert(if all.contains_key(name) { format!("{name}.node") } else { name.clone() }, entrance);
    }
    all
}

pub struct Arrival {
    /// There is none for a message that is there from the start.
    pub time: Option<Duration>,
    pub message: Message,
}

/// How a connector makes messages, as far as its stand-in must follow that. Otherwise a test could pass on structs where
/// the node gives text, or on other keys than it gives.
#[derive(Default)]
struct Habits {
    flags: InputFlags,
    /// The field that it takes for the KEY.
    key: Option<String>,
    /// It turns what it reads into structs with a member `message`, such as this one, and the file must have those.
    emits: Option<&'static str>,
}

impl Habits {
    fn of(node: &NodeOutline) -> Result<Self> {
        let class = &node.info.class;
        let words = schema::check_node_arguments(&class.name, &class.arguments, &node.arguments, Gaps::EmptyWord)
            .unwrap_or_default();
        let given = |name: &str| named_words(class, &words, name).next();
        let mut habits = Self::default();
        match node.class() {
            "Webhook" => {
                let inside = if given("keep_headers").is_some() { "body." } else { "" };
                habits.key = given("key_field").map(|field| format!("{inside}{field}"));
            }
            "Syslog" => {
                habits.key = Some("host".into());
                habits.emits = Some(r#"{"host": "web1", "message": "…"}"#);
            }
            "Tail" => match (given("format").unwrap_or("text"), given("file_field").or(given("multiline"))) {
                ("docker" | "cri", _) => habits.emits = Some(r#"{"time": "…", "stream": "stdout", "message": "…"}"#),
                (format, None) => {
                    habits.flags = InputFlags::of_words(format, given)?;
                }
                (_, Some(_)) => bail!(
                    "this Tail joins lines or adds a field, which its stand-in does not; write what it emits, as JSON, \
                     and say format = \"ndjson\" for this input in case.toml"
                ),
            },
            _ => {}
        }
        Ok(habits)
    }
}

pub fn read(file: &Path, entrance: &Entrance, settings: &InputSettings, limits: Limits) -> Result<Vec<Arrival>> {
    let mut habits = match entrance {
        Entrance::Source { node, .. } if settings.format.is_none() || node.class() != "Tail" => Habits::of(node)?,
        _ => Habits::default(),
    };
    if let Some(format) = &settings.format {
        habits.flags = InputFlags::of_words(format, |_| None)?;
    }
    let mut lines = Vec::new();
    habits.flags.read(File::open(file)?, limits, |line, message| {
        lines.push((line, Message::from(message)));
        true
    })?;
    if let Some(example) = habits.emits
        && let Some((line, _)) = lines.iter().find(|(_, message)| json::member(&message.value, "message").is_none())
    {
        bail!("line {line}: this file has what the node emits, and not what it reads; write lines such as {example}");
    }
    let mut arrivals = Vec::<Arrival>::new();
    for (line, mut message) in lines {
        let field = |name: &str| json::field(&message.value, name).filter(|&value| value != "null");
        let time = settings.arrival.as_ref().map(|name| {
            let time = field(name).and_then(|time| parse_time(&json::text(time)));
            time.with_context(|| format!("line {line}: {name} is not seconds since 1970, or a time with its zone"))
        });
        // Messages keep their order, so one that is dated earlier arrives late.
        let time = time.transpose()?.max(arrivals.last().and_then(|before| before.time));
        if let Some(key) = settings.key.as_deref().or(habits.key.as_deref()).and_then(field) {
            message.key = json::quote(&json::group_key(key));
        }
        arrivals.push(Arrival { time, message });
    }
    if let Some(key) = settings.key.as_ref().filter(|_| !arrivals.is_empty()) {
        ensure!(arrivals.iter().any(|arrival| arrival.message.key != "\"\""), "no message has the key {key}");
    }
    if matches!(entrance, Entrance::Answers(_)) && settings.arrival.is_some() {
        bail!("answers come with their requests, so they have no arrival");
    }
    Ok(arrivals)
}
