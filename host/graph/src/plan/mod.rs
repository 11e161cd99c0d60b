//! A topology that has been checked in full, and the building of its graphs.

mod script;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::tsl::{self, Action};
use nodeyard_message::{Message, json, kind, path};
use nodeyard_sandbox::{Level, Plugin, mappings};
use nodeyard_store::Store;

use self::script::{Script, Step};
pub use self::script::{Text, Texts};
use crate::catalog::Catalog;
use crate::command::{suggestion, unknown_request_in, verb_of};
use crate::context::{GraphContext, Mode};
use crate::facilities::{Facilities, GraphSettings};
use crate::graph::{Delivery, Graph, ShippedTouch, root_verbs};
use crate::node::{Claim, Halt, LogUse, Outgoing, Reader, SharedInput, Sources};
use crate::outline::Outline;

const MAX_WARNINGS: usize = 100;
pub struct Plan {
    pub name: String,
    /// Its own text and those it includes.
    pub texts: Texts,
    pub frontmatter: BTreeMap<String, String>,
    pub partitions: u32,
    pub stale_timeout: Duration,
    pub autostart: bool,
    pub catalog: Arc<Catalog>,
    /// The plugins whose classes or scripts it uses.
    pub plugins: BTreeSet<String>,
    pub outline: Outline,
    pub logs: Vec<LogUse>,
    /// What each worker reads.
    pub readers: Vec<Vec<Reader>>,
    pub touches: BTreeSet<ShippedTouch>,
    /// Each log that it appends to, with the sources of what a worker appends.
    pub feeds: Vec<(String, Arc<Sources>)>,
    /// Each log that it reads, with the place in the script that does.
    pub read_logs: BTreeMap<String, String>,
    /// The inputs that its workers share out, each by the name of its source.
    pub shared_inputs: BTreeMap<String, SharedInput>,
    /// What no node of another topology should have either, each with the name of its node.
    pub exclusive: Vec<(String, Claim)>,
    /// What it probably does by mistake. Each begins with its place in the script.
    pub warnings: Vec<String>,
}

pub struct Checked {
    pub plan: Result<Plan, Halt>,
    /// What plugins' statements in it reach, as far as it could be built.
    pub touches: BTreeSet<ShippedTouch>,
}

impl Plan {
    /// Builds every worker's graph for trial. Nothing is created or changed.
    pub fn check(facilities: &Arc<Facilities>, name: &str, texts: &Texts, catalog: Arc<Catalog>) -> Checked {
        let mut plan = match Self::untried(&facilities.settings, name, texts, catalog) {
            Ok(plan) => plan,
            Err(halt) => return Checked { plan: Err(halt), touches: BTreeSet::new() },
        };
        let tried = plan.try_workers(facilities).and_then(|()| plan.check_logs(&*facilities.store));
        let touches = plan.touches.clone();
        let refused = touches.iter().find(|touch| touch.is_refused());
        let refusal = refused.map(|touch| Halt::Script(format!("{name}.tsl {}", touch.complaint())));
        Checked { plan: refusal.map_or(tried, Err).map(|()| plan), touches }
    }

    /// A plan with only what the script's variables say.
    fn untried(settings: &GraphSettings, name: &str, texts: &Texts, catalog: Arc<Catalog>) -> Result<Self, Halt> {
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
        Ok(Self {
            name: name.into(),
            partitions: script.setting("num_partitions", settings.log.partitions, |value| {
                settings.check_partitions(whole(value)?).map_err(|error| error.message)
            })?,
            stale_timeout: Duration::from_secs(script.setting("stale_timeout", 60, seconds)?.into()),
            autostart: script.setting("autostart", true, truth)?,
            warnings: script.misspelt_settings(),
            frontmatter: script.session.variables,
            plugins: script.texts.values().filter_map(|text| text.plugin.clone()).collect(),
            texts: script.texts,
            catalog,
            touches: BTreeSet::new(),
            outline: Outline::default(),
            logs: Vec::new(),
            readers: Vec::new(),
            feeds: Vec::new(),
            read_logs: BTreeMap::new(),
            shared_inputs: BTreeMap::new(),
            exclusive: Vec::new(),
        })
    }

    fn try_workers(&mut self, facilities: &Arc<Facilities>) -> Result<(), Halt> {
        let mut claimed = BTreeSet::new();
        for partition in 0..self.partitions {
            let context = GraphContext::of_worker(facilities, Mode::Check, &self.name, partition, self.partitions);
            let mut graph = Graph::new(context, self.catalog.clone());
            let built = self.run_script(&mut graph);
            self.touches.append(&mut graph.confinement.touches);
            built?;
            // In a cluster it is not known here how many of the workers one server will get.
            if facilities.store.cluster().is_none() {
                self.check_room(graph.plugins().count())?;
            }
            self.check_shared_inputs(&graph)?;
            self.plugins.extend(graph.plugins().map(String::from));
            graph.add_to_outline(&mut self.outline);
            self.readers.push(graph.readers());
            self.feeds.extend(graph.feeds());
            for reader in graph.readers() {
                self.read_logs.entry(reader.log).or_insert_with(|| graph.place_of(&reader.node).into());
            }
            let mut warnings = graph.warnings()?;
            for (node, claim) in graph.claims().filter(|(_, claim)| !claimed.insert(claim.key.clone())) {
                let complaint = format!("{}: {node} {}", graph.place_of(node), claim.complaint);
                if claim.is_refused {
                    return Err(Halt::Script(complaint));
                }
                warnings.push(complaint);
            }
            let exclusive = graph.claims().filter(|(_, claim)| claim.is_refused);
            self.exclusive.extend(exclusive.map(|(node, claim)| (node.to_owned(), claim.clone())));
            for warning in warnings {
                if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
                    self.warnings.push(warning);
                }
            }
            for used in graph.log_uses() {
                if !self.logs.contains(&used) {
                    self.logs.push(used);
                }
            }
        }
        Ok(())
    }

    fn check_shared_inputs(&mut self, graph: &Graph) -> Result<(), Halt> {
        let inputs = graph.shared_inputs();
        let fault = |node: &str, cause: &str| Err(Halt::Script(format!("{}: {node} {cause}", graph.place_of(node))));
        if graph.context.partition == 0 {
            self.shared_inputs.clone_from(&inputs);
        }
        let mut hooks = BTreeSet::new();
        for (node, input) in &inputs {
            let differs = !self.shared_inputs.values().any(|first| first == input);
            match input {
                SharedInput::Files(_) if differs => {
                    return fault(
                        node,
                        "has another pattern in each worker, so it cannot share files; give it share=false",
                    );
                }
                SharedInput::Hook { .. } if differs => {
                    return fault(node, "must have the same arguments in every worker");
                }
                SharedInput::Hook { name, .. } if !hooks.insert(name) => {
                    return fault(node, &format!("is a second source for the webhook {name}; use one, and a Tee"));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn check_room(&self, guests: usize) -> Result<(), Halt> {
        let Self { name, partitions, .. } = self;
        let needed = *partitions as usize * (mappings::PER_WORKER + guests * mappings::PER_INSTANCE);
        if needed <= mappings::capacity() {
            return Ok(());
        }
        Err(Halt::Script(format!(
            "{name}.tsl has {partitions} workers of {guests} guests each, but {}",
            mappings::NoRoom
        )))
    }

    fn check_logs(&mut self, store: &dyn Store) -> Result<(), Halt> {
        LogUse::put_deciding_first(&mut self.logs);
        for used in &self.logs {
            let count = used.count_among(&self.logs, store)?;
            used.check_count(count).map_err(|error| Halt::Script(format!("{}.tsl: {error}", self.name)))?;
        }
        Ok(())
    }

    /// Whether checking it again with these texts and plugins would give the same plan.
    pub fn is_current(&self, texts: &Texts, catalog: &Catalog) -> bool {
        self.texts.iter().all(|(name, text)| texts.get(name) == Some(text))
            && self.plugins.iter().all(|plugin| self.catalog.agrees(catalog, plugin))
            && self.catalog.replaced() == catalog.replaced()
    }

    /// The logs that its guests may read by themselves.
    pub fn logs_granted_for_reading(&self) -> impl Iterator<Item = &str> {
        let guests = self.outline.nodes.values().filter_map(|node| self.catalog.plugins.get(&node.info.plugin));
        guests.flat_map(|plugin| &plugin.grants.read_logs).map(String::as_str)
    }

    /// Whether the plugins as they are in `catalog` may still do all that this plan has their scripts do.
    pub fn is_allowed_by(&self, catalog: &Catalog, settings: &GraphSettings) -> bool {
        self.touches.iter().filter(|shipped| shipped.is_enforced).all(|ShippedTouch { plugin, touch, .. }| {
            catalog.plugins.get(plugin).is_some_and(|plugin| touch.is_granted(&plugin.grants, settings))
        })
    }

    /// Runs the script in a new graph.
    pub fn build(&self, context: GraphContext) -> Result<Graph, Halt> {
        let mut graph = Graph::new(context, self.catalog.clone());
        graph.load_held()?;
        self.run_script(&mut graph)?;
        Ok(graph)
    }

    fn run_script(&self, graph: &mut Graph) -> Result<(), Halt> {
        let context = &graph.context;
        let script = Script::read(&self.name, &self.texts, context.settings(), context.partition, self.partitions)?;
        graph.is_scripted = true;
        // A target may be made after it is named, so targets are checked at the end.
        let mut wires = Vec::new();
        for Step { place, action, author } in script.steps {
            graph.review.place.clone_from(&place);
            graph.confinement.author = author.map(|name| self.plugin(&name)).transpose()?;
            match action {
                Action::Send(message) => {
                    wires.extend(wire_of(&message, &place));
                    run(graph, message).map_err(|halt| match halt {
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
        graph.confinement.author = None;
        Ok(())
    }

    fn plugin(&self, name: &str) -> Result<Arc<Plugin>, Halt> {
        let version =
            self.catalog.plugins.get(name).ok_or_else(|| Halt::Script(format!("no plugin named {name:?}")))?;
        version.code().map_err(|error| Halt::Script(error.message))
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
pub(crate) fn run(graph: &mut Graph, message: Message) -> Result<(), Halt> {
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
    let answers = || replies.iter().flat_map(|outgoing| outgoing.batch.iter());
    if let Some(error) = answers().find_map(|reply| unknown_request_in(reply.kind, reply.value)) {
        return Err(Halt::Script(error));
    }
    let Some(error) = answers().find(|reply| reply.kind & kind::ERROR != 0) else {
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
