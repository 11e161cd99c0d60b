//! A topology that has been checked in full, and the building of its graphs.

mod script;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::tsl::{self, Action};
use nodeyard_message::{Message, json, kind, path};
use nodeyard_sandbox::Level;

pub use self::script::Texts;
use self::script::{Script, Step};
use crate::catalog::Catalog;
use crate::command::{suggestion, verb_of};
use crate::context::{GraphContext, Mode};
use crate::facilities::Facilities;
use crate::graph::{Delivery, Graph, root_verbs};
use crate::node::{Halt, LogUse, Outgoing, Reader};

pub struct Plan {
    pub name: String,
    /// Its own text and those it includes.
    pub texts: Texts,
    pub frontmatter: BTreeMap<String, String>,
    pub partitions: u32,
    pub stale_timeout: Duration,
    pub autostart: bool,
    pub catalog: Arc<Catalog>,
    /// The plugins whose classes it uses.
    pub plugins: BTreeSet<String>,
    pub logs: Vec<LogUse>,
    /// What each worker reads.
    pub readers: Vec<Vec<Reader>>,
}

impl Plan {
    /// Builds every worker's graph for trial. Nothing is created or changed.
    pub fn check(facilities: &Arc<Facilities>, name: &str, texts: &Texts, catalog: Arc<Catalog>) -> Result<Self, Halt> {
        let settings = &facilities.settings;
        let script = Script::read(name, texts, settings, 0, settings.log.partitions)?;
        let whole = |value: &str| value.parse::<i64>().map_err(|_| format!("{value:?} is not a whole number"));
        let seconds = |value: &str| {
            u32::try_from(whole(value)?)
                .ok()
                .filter(|&seconds| seconds > 0)
                .ok_or("must be a number of seconds, from 1".into())
        };
        let truth = |value: &str| match value.to_lowercase().as_str() {
            "true" | "1" | "yes" => Ok(true),
            "false" | "0" | "no" => Ok(false),
            _ => Err(format!("{value:?} is not true or false")),
        };
        let mut plan = Self {
            name: name.into(),
            partitions: script.setting("num_partitions", settings.log.partitions, |value| {
                settings.check_partitions(whole(value)?).map_err(|error| error.message)
            })?,
            stale_timeout: Duration::from_secs(script.setting("stale_timeout", 60, seconds)?.into()),
            autostart: script.setting("autostart", true, truth)?,
            frontmatter: script.session.variables,
            texts: script.texts,
            catalog,
            plugins: BTreeSet::new(),
            logs: Vec::new(),
            readers: Vec::new(),
        };
        for partition in 0..plan.partitions {
            let graph =
                plan.build(GraphContext::of_worker(facilities, Mode::Check, name, partition, plan.partitions))?;
            plan.plugins.extend(graph.plugins().map(String::from));
            plan.readers.push(graph.readers());
            for used in graph.log_uses() {
                if !plan.logs.contains(&used) {
                    plan.logs.push(used);
                }
            }
        }
        // A new log gets the count that a node names, or else the largest that any needs.
        plan.logs.sort_by_key(|used| (!used.fixes_partitions, std::cmp::Reverse(used.config.partitions)));
        for used in &plan.logs {
            let first = plan.logs.iter().find(|first| first.log == used.log).unwrap_or(used);
            let existing = facilities.store.log_config(&used.log)?;
            used.check_count(existing.unwrap_or(first.config).partitions)
                .map_err(|error| Halt::Script(format!("{name}.tsl: {error}")))?;
        }
        Ok(plan)
    }

    /// Runs the script in a new graph.
    pub fn build(&self, context: GraphContext) -> Result<Graph, Halt> {
        let script = Script::read(&self.name, &self.texts, context.settings(), context.partition, self.partitions)?;
        let mut graph = Graph::new(context, self.catalog.clone());
        graph.is_scripted = true;
        // A target may be made after it is named, so targets are checked at the end.
        let mut wires = Vec::new();
        for Step { place, action } in script.steps {
            match action {
                Action::Send(message) => {
                    wires.extend(wire_of(&message, &place));
                    run(&mut graph, message).map_err(|halt| match halt {
                        Halt::Stopped | Halt::Store(_) => halt,
                        _ => Halt::Script(format!("{place}: {halt}")),
                    })?;
                }
                Action::Print(text) => graph.context.report(Level::Info, "", &text),
                _ => {}
            }
        }
        for Wire { place, node, target } in &wires {
            if graph.sends_to(node, target) && !graph.leads_somewhere(target) {
                return Err(Halt::Script(format!("{place}: {}", graph.no_such_node(path::split(target).0))));
            }
        }
        graph.is_scripted = false;
        Ok(graph)
    }
}

/// A `connect_node` in a script.
struct Wire {
    place: String,
    node: String,
    target: String,
}

fn wire_of(message: &Message, place: &str) -> Option<Wire> {
    let verb = verb_of(&message.value).filter(|_| message.to.is_empty())?;
    root_verbs().iter().find(|declared| declared.name == "connect_node" && declared.answers_to(&verb))?;
    let [node, target] = tsl::split(&json::text(json::member(&message.value, "arguments")?)).ok()?.try_into().ok()?;
    Some(Wire { place: place.into(), node, target })
}

/// Sends one of the script's messages, and turns an error reply into an error.
fn run(graph: &mut Graph, message: Message) -> Result<(), Halt> {
    const SCRIPT: &str = "_script";
    let earlier = graph.turn.outgoing.len();
    graph
        .route(vec![Delivery::authorised(&Message { from: path::join(graph.egress(), SCRIPT), ..message.clone() })])?;
    let replies: Vec<_> = graph
        .turn
        .outgoing
        .extract_if(earlier.., |Outgoing { prefix, batch }| {
            prefix.is_empty() && batch.iter().all(|reply| json::text(reply.to) == SCRIPT)
        })
        .collect();
    let Some(error) =
        replies.iter().flat_map(|outgoing| outgoing.batch.iter()).find(|reply| reply.kind & kind::ERROR != 0)
    else {
        return Ok(());
    };
    let text = json::text(json::member(error.value, "payload").unwrap_or(error.value));
    Err(Halt::Script(match text.strip_prefix("unknown command: ") {
        Some(verb) if message.to.is_empty() => {
            let words = tsl::SHELL_WORDS.iter().flat_map(|(names, ..)| names.iter().copied());
            format!("{text}{}", suggestion(verb, root_verbs().iter().map(|verb| verb.name.as_str()).chain(words)))
        }
        _ if text == "NOT_AVAILABLE\n" => graph.no_such_node(path::split(&message.to).0).message,
        _ => text.trim_end().into(),
    }))
}
