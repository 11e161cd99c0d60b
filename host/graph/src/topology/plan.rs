//! A topology that has been checked in full, and the building of its graphs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::tsl::{self, Action, Session};
use nodeyard_message::{Message, json, kind, path};
use nodeyard_sandbox::Level;

use crate::command::{suggestion, verb_of};
use crate::env::{Env, Mode};
use crate::graph::{Delivery, Graph, ROOT_VERBS};
use crate::node::{Halt, LogUse, Reader};
use crate::plugins::Catalog;
use crate::{Runtime, Settings};

/// Includes can multiply: ten files that each include the next twice make a thousand.
const MAX_STEPS: usize = 10_000;

/// TSL by topology name; an error if the file cannot be read as text.
pub(crate) type Texts = BTreeMap<String, Result<String, String>>;

/// A statement that does something, with its variables filled in.
struct Step {
    /// `NAME.tsl line N`
    place: String,
    action: Action,
}

#[derive(Default)]
struct Script {
    steps: Vec<Step>,
    session: Session,
    /// Where each variable was last set.
    places: BTreeMap<String, String>,
    texts: Texts,
    statements: usize,
}

impl Script {
    fn read(name: &str, texts: &Texts, settings: &Settings, partition: u32, partitions: u32) -> Result<Self, String> {
        let log = settings.log;
        let constants = [
            ("partition", partition.to_string()),
            ("topology", name.into()),
            ("config:logs_dir", "logs".into()),
            ("config:offsets_dir", "offsets".into()),
            ("config:num_partitions", partitions.to_string()),
            ("config:segment_size", log.segment_size.to_string()),
            ("config:num_segments", log.num_segments.to_string()),
            ("config:max_lifespan", log.max_lifespan.to_string()),
        ];
        let mut script = Self::default();
        script.session.constants = constants.map(|(name, value)| (name.into(), value)).into();
        script.include(name, texts, &mut Vec::new())?;
        Ok(script)
    }

    fn include(&mut self, name: &str, texts: &Texts, including: &mut Vec<String>) -> Result<(), String> {
        self.texts.insert(name.into(), texts[name].clone());
        let text = texts[name].as_ref().map_err(|cause| format!("{name}.tsl {cause}"))?;
        including.push(name.into());
        for statement in tsl::parse(text).map_err(|error| format!("{name}.tsl line {}: {error}", error.line()))? {
            let place = format!("{name}.tsl line {}", statement.line);
            let fault = |cause: String| format!("{place}: {cause}");
            self.statements += 1;
            if self.statements > MAX_STEPS {
                return Err(fault(format!("a topology has at most {MAX_STEPS} statements")));
            }
            match self.session.run(&statement).map_err(fault)? {
                Action::None => {}
                Action::Set(variable) => drop(self.places.insert(variable, place)),
                Action::Include(other) => {
                    let other = other.strip_suffix(".tsl").unwrap_or(&other);
                    if including.iter().any(|outer| outer == other) {
                        return Err(fault(format!("include cycle: {} → {other}", including.join(" → "))));
                    } else if !texts.contains_key(other) {
                        return Err(fault(format!(
                            "no topology named {other:?} to include{}",
                            suggestion(other, texts.keys().map(String::as_str))
                        )));
                    }
                    self.include(other, texts, including)?;
                }
                action => self.steps.push(Step { place, action }),
            }
        }
        including.pop();
        Ok(())
    }

    /// A frontmatter variable, or `default` if it is not set.
    fn setting<T>(&self, name: &str, default: T, parse: impl Fn(&str) -> Result<T, String>) -> Result<T, String> {
        let parsed = self.session.variables.get(name).map_or(Ok(default), |value| parse(value));
        parsed.map_err(|cause| format!("{}: {name}: {cause}", self.places[name]))
    }
}

pub(crate) struct Plan {
    pub name: String,
    /// Its own text and those it includes.
    pub texts: Texts,
    pub frontmatter: BTreeMap<String, String>,
    pub partitions: u32,
    pub stale_timeout: Duration,
    pub autostart: bool,
    pub catalog: Arc<Catalog>,
    /// Those whose classes it uses.
    pub plugins: BTreeSet<String>,
    pub logs: Vec<LogUse>,
    /// For each worker.
    pub readers: Vec<Vec<Reader>>,
}

impl Plan {
    /// Builds every worker's graph for trial. Nothing is created or changed.
    pub fn check(runtime: &Arc<Runtime>, name: &str, texts: &Texts, catalog: Arc<Catalog>) -> Result<Self, String> {
        let settings = &runtime.settings;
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
            partitions: script
                .setting("num_partitions", settings.log.partitions, |value| settings.check_partitions(whole(value)?))?,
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
            let graph = plan
                .build(Env::of_worker(runtime, Mode::Check, name, partition, plan.partitions))
                .map_err(|halt| halt.to_string())?;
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
            let existing = runtime.store.log_config(&used.log).map_err(|error| error.to_string())?;
            used.check_count(existing.unwrap_or(first.config).partitions)
                .map_err(|error| format!("{name}.tsl: {error}"))?;
        }
        Ok(plan)
    }

    /// Runs the script in a new graph.
    pub fn build(&self, env: Env) -> Result<Graph, Halt> {
        let script = Script::read(&self.name, &self.texts, &env.runtime.settings, env.partition, self.partitions)
            .map_err(Halt::Script)?;
        let mut graph = Graph::new(env, self.catalog.clone());
        graph.is_scripted = true;
        // A target may be made after it is named, so targets are checked at the end.
        let mut targets = Vec::new();
        for Step { place, action } in script.steps {
            match action {
                Action::Send(message) => {
                    targets.extend(connection(&message).map(|target| (place.clone(), target)));
                    run(&mut graph, message).map_err(|halt| match halt {
                        Halt::Stopped | Halt::Store(_) => halt,
                        _ => Halt::Script(format!("{place}: {halt}")),
                    })?;
                }
                Action::Print(text) => graph.env.report(Level::Info, "", &text),
                _ => {}
            }
        }
        if let Some((place, (_, target))) =
            targets.iter().find(|(_, (node, target))| graph.sends_to(node, target) && !graph.leads_somewhere(target))
        {
            return Err(Halt::Script(format!("{place}: {}", graph.no_such_node(path::split(target).0))));
        }
        graph.is_scripted = false;
        Ok(graph)
    }
}

/// The node and target, if the message is a `connect_node`.
fn connection(message: &Message) -> Option<(String, String)> {
    let verb = verb_of(&message.value).filter(|_| message.to.is_empty())?;
    ROOT_VERBS.declared.iter().find(|declared| declared.name == "connect_node" && declared.answers_to(&verb))?;
    let [node, target] = tsl::split(&json::text(json::member(&message.value, "arguments")?)).ok()?.try_into().ok()?;
    Some((node, target))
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
        .extract_if(earlier.., |(to, batch)| to.is_empty() && batch.iter().all(|reply| json::text(reply.to) == SCRIPT))
        .collect();
    let Some(error) = replies.iter().flat_map(|(_, batch)| batch.iter()).find(|reply| reply.kind & kind::ERROR != 0)
    else {
        return Ok(());
    };
    let text = json::text(json::member(error.value, "payload").unwrap_or(error.value));
    Err(Halt::Script(match text.strip_prefix("unknown command: ") {
        Some(verb) if message.to.is_empty() => {
            let words = tsl::SHELL_WORDS.iter().flat_map(|(names, ..)| names.iter().copied());
            format!(
                "{text}{}",
                suggestion(verb, ROOT_VERBS.declared.iter().map(|verb| verb.name.as_str()).chain(words))
            )
        }
        _ if text == "NOT_AVAILABLE\n" => graph.no_such_node(path::split(&message.to).0).message,
        _ => text.trim_end().into(),
    }))
}
