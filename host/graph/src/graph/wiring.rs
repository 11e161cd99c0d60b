//! Making, connecting and removing nodes.

use std::sync::Arc;

use nodeyard_message::schema::{self, Gaps};
use nodeyard_message::{json, path};
use nodeyard_sandbox::Level;

use super::confinement::Verdict;
use super::{CONFIG_SUFFIX, Graph, INTERPRETER, NodeSlot, ROUTER, stream_of};
use crate::catalog::Catalog;
use crate::command::{CommandError, Reply, reply, suggestion};
use crate::context::Mode;
use crate::held::Held;
use crate::node::{ClassInfo, Counters, Node, NodeSpec, Shape, unknown_name_among};
use crate::stand_ins::Inert;

fn check_node_name(name: &str) -> Result<(), CommandError> {
    let is_plain = name.len() <= 128 && name.chars().all(|letter| letter.is_alphanumeric() || "_-:.".contains(letter));
    if is_plain && name.starts_with(char::is_alphanumeric) && !name.ends_with(CONFIG_SUFFIX) {
        return Ok(());
    }
    Err(CommandError::usage(format_args!(
        "invalid node name {:?}: begin with a letter or digit, go on with those or `_-:.`, and do not end in `:config`",
        json::excerpt(name, 80)
    )))
}

fn no_stream_to_tap() -> CommandError {
    CommandError::usage("name a target; to tap the node instead, send this from an open stream, with FROM _sse:PID/…")
}

impl Graph {
    pub fn no_such_node(&self, name: &str) -> CommandError {
        CommandError::not_found(format_args!(
            "no node {:?}{}",
            json::excerpt(name, 80),
            suggestion(name, self.node_names())
        ))
    }

    pub(super) fn slot(&mut self, name: &str) -> Result<&mut NodeSlot, CommandError> {
        if !self.has_node(name) {
            return Err(self.no_such_node(name));
        }
        // Whoever asks may be about to change the wiring.
        self.is_rewired = true;
        Ok(self.slots.get_mut(name).expect("it is there"))
    }

    pub(super) fn respelt(&self, info: &ClassInfo, arguments: &[String]) -> Vec<String> {
        let mut words = arguments.to_vec();
        if let Some(builtin) = self.catalog.builtin(info) {
            (builtin.respell)(&mut words);
        }
        words
    }

    fn build(&mut self, info: &ClassInfo, name: &str, arguments: &[String]) -> Result<Box<dyn Node>, CommandError> {
        let class = &info.class;
        let arguments = &self.respelt(info, arguments);
        let gaps = if info.plugin.is_empty() { Gaps::EmptyWord } else { Gaps::Refused };
        let words = schema::check_node_arguments(&format!("{} NAME", class.name), &class.arguments, arguments, gaps)
            .map_err(|cause| CommandError::usage(unknown_name_among(class, arguments).unwrap_or(cause)))?;
        let author = match self.confinement.judge(info, &words, &self.catalog, self.context.settings()) {
            Verdict::Free => None,
            Verdict::Held(author) => Some(author),
            Verdict::Refused(_) if self.context.mode == Mode::Check => return Ok(Box::new(Inert)),
            Verdict::Refused(touch) => return Err(CommandError::refused(format_args!("it {}", touch.complaint()))),
        };
        let held_to = author.as_ref().map(|author| &author.config.grants);
        let spec = NodeSpec { graph: &self.context, name, class, words, held_to };
        if self.context.mode == Mode::Check {
            let claim = self.catalog.builtin(info).and_then(|builtin| (builtin.claim)(&spec));
            self.review.claims.insert(name.into(), claim);
        }
        self.catalog.make(info, &spec)
    }

    pub fn make_node(&mut self, class: &str, name: &str, arguments: &[String]) -> Result<(), CommandError> {
        let info = self.catalog.settled_class(class)?;
        check_node_name(name)?;
        // The new node begins from what the old one has done.
        if self.has_node(name) {
            self.call(name, false, |node, cx| node.flush(cx)).0.map_err(CommandError::refused)?;
        }
        let node = self.build(&info, name, arguments)?;
        if node.shared_input().is_some() && !self.is_scripted {
            return Err(CommandError::refused(format_args!(
                "the input of this {class} is shared by all workers, so only a topology's script can make it"
            )));
        }
        if let Some(used) = node.log_use() {
            used.check(self.context.store())?;
            if self.context.mode == Mode::Worker {
                used.apply(self.context.store())?;
            }
        }
        self.review_making(name, &info, arguments);
        self.mount(name, info, node);
        self.slot(name)?.arguments = arguments.into();
        Ok(())
    }

    /// Puts a node in, under any name, with the wiring of the one it replaces.
    pub fn mount(&mut self, name: &str, info: Arc<ClassInfo>, node: Box<dyn Node>) {
        let (mut targets, taps, sink) = match self.slots.remove(name) {
            Some(old) => {
                self.unclaimed.insert(name.into(), old.held);
                (old.targets, old.taps, old.sink)
            }
            None => Default::default(),
        };
        let held = (info.shape != Shape::Source).then(|| self.unclaimed.remove(name)).flatten();
        match info.shape {
            Shape::Fan => {}
            Shape::Step | Shape::Source => targets.truncate(1),
            Shape::Sink | Shape::Interpreter => targets.clear(),
        }
        let is_parked = !self.is_scripted && targets.is_empty() && sink.is_none();
        let slot = NodeSlot {
            node,
            info,
            arguments: Vec::new(),
            targets,
            taps,
            sink,
            held: held.unwrap_or_else(|| Held::new(&self.context, name)),
            counters: Counters::default(),
            debug_state: 0,
            is_parked,
            place: self.review.place.clone(),
        };
        self.slots.insert(name.into(), slot);
        self.is_rewired = true;
    }

    /// Remakes the nodes whose plugin has changed. One that cannot be remade keeps its old code.
    pub fn use_catalog(&mut self, catalog: Arc<Catalog>) {
        self.catalog = catalog;
        let is_outdated = |slot: &NodeSlot| {
            let has_moved =
                || self.catalog.class(&slot.info.class.name).is_some_and(|now| now.plugin != slot.info.plugin);
            slot.info.shape != Shape::Interpreter && has_moved()
                || slot.node.plugin().is_some_and(|code| !self.catalog.has_code(code))
        };
        let outdated = self.slots.iter().filter(|(_, slot)| is_outdated(slot));
        for name in outdated.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            let NodeSlot { info, arguments, .. } = &self.slots[&name];
            let arguments = arguments.clone();
            let class =
                self.catalog.class(&info.class.name).ok_or_else(|| self.catalog.no_such_class(&info.class.name));
            match class.and_then(|info| Ok((self.build(&info, &name, &arguments)?, info))) {
                Ok((node, info)) => {
                    let slot = self.slots.get_mut(&name).expect("it is there");
                    slot.node = node;
                    slot.info = info;
                    self.is_rewired = true;
                }
                Err(error) => self.context.report(Level::Error, &name, &format!("keeps its old plugin: {error}")),
            }
        }
    }

    /// The part of `path` that is outside the graph, if it leads there.
    fn outside<'a>(&self, path: &'a str) -> Option<&'a str> {
        let (head, rest) = path::split(path);
        if head == self.egress { Some(rest) } else { stream_of(head).map(|_| path) }
    }

    /// `connect_node` with no target. Outside a request, the caller must be a stream.
    pub(super) fn connect_to_caller(&mut self, name: &str, caller: &str) -> Result<(), CommandError> {
        if self.context.mode != Mode::Loose && caller == self.egress {
            return Err(no_stream_to_tap());
        }
        self.connect(name, caller)
    }

    /// Each node that is tapped, with the path of the tap.
    pub fn taps(&self) -> Vec<(String, String)> {
        self.slots.iter().flat_map(|(name, slot)| slot.taps.iter().map(|tap| (name.to_string(), tap.clone()))).collect()
    }

    pub fn connect(&mut self, name: &str, target: &str) -> Result<(), CommandError> {
        let is_tap = self.context.mode == Mode::Worker
            && self.outside(target).is_some_and(|outside| stream_of(outside).is_some());
        let leads_to_a_caller = self.outside(target).is_some_and(|outside| !outside.is_empty());
        if self.context.mode != Mode::Loose && !is_tap && leads_to_a_caller {
            return Err(no_stream_to_tap());
        } else if target.len() > path::MAX_FROM_BYTES {
            return Err(CommandError::usage(format_args!("a target has at most {} bytes", path::MAX_FROM_BYTES)));
        }
        self.review_connecting(name, target);
        let slot = self.slot(name)?;
        let list = match slot.info.shape {
            Shape::Sink | Shape::Interpreter => {
                return Err(CommandError::refused(format_args!(
                    "{name} is a {}, which emits nothing and has no target",
                    slot.info.class.name
                )));
            }
            _ if is_tap => &mut slot.taps,
            Shape::Fan => &mut slot.targets,
            Shape::Step | Shape::Source => {
                slot.targets.clear();
                &mut slot.targets
            }
        };
        list.retain(|other| other != target);
        list.push(target.into());
        slot.is_parked = false;
        Ok(())
    }

    pub fn disconnect(&mut self, name: &str, target: Option<&str>, caller: &str) -> Result<(), CommandError> {
        let is_scripted = self.is_scripted;
        let slot = self.slot(name)?;
        let ends_own_tap = target.is_none() && slot.taps.iter().any(|tap| tap == caller);
        let takes_all = target.is_none() && !ends_own_tap && slot.info.shape != Shape::Fan;
        let named = target.unwrap_or(caller);
        let cut = slot.targets.first().filter(|_| takes_all && !is_scripted).cloned();
        slot.taps.retain(|tap| tap != named);
        slot.targets.retain(|other| other != named && !takes_all);
        slot.is_parked = !is_scripted && slot.targets.is_empty() && slot.taps.is_empty() && slot.sink.is_none();
        if let Some(cut) = cut {
            self.warn_anywhere(format!("{name} had no tap to end, and now no longer sends to {cut}"));
        }
        Ok(())
    }

    /// Ends the taps whose stream has closed.
    pub fn prune_taps(&mut self, is_stream_open: impl Fn(u64) -> bool) {
        let egress = self.egress;
        for slot in self.slots.values_mut().filter(|slot| !slot.taps.is_empty()) {
            let is_open = |tap: &String| {
                stream_of(tap.strip_prefix(egress).unwrap_or(tap).trim_start_matches('/'))
                    .is_some_and(|(pid, _)| is_stream_open(pid))
            };
            slot.taps.retain(is_open);
            slot.is_parked = slot.targets.is_empty() && slot.taps.is_empty() && slot.sink.is_none();
        }
    }

    pub fn set_sink(&mut self, name: &str, sink: &str) -> Result<(), CommandError> {
        if !self.leads_somewhere(sink) || sink.contains('/') {
            return Err(self.no_such_node(sink));
        }
        let slot = self.slot(name)?;
        slot.sink = Some(sink.to_owned()).filter(|sink| sink != INTERPRETER);
        slot.is_parked &= slot.sink.is_none();
        Ok(())
    }

    pub(super) fn remove(&mut self, words: &[String]) -> Reply {
        let is_scaffolding = |name: &str| {
            [ROUTER, INTERPRETER, self.egress].contains(&name)
                || self.slots.get(name).is_some_and(|slot| slot.info.shape == Shape::Interpreter)
        };
        let names: Vec<String> = match words {
            [flag, pattern] if flag == "-a" => {
                let pattern = super::inspect::pattern(&format!("^(?:{pattern})$"))?;
                self.node_names()
                    .filter(|name| pattern.is_match(name) && !is_scaffolding(name))
                    .map(String::from)
                    .collect()
            }
            [flag, ..] if flag == "-a" => return Err(CommandError::usage("usage: remove_node -a REGEX")),
            names => names.into(),
        };
        if let Some(name) = names.iter().find(|name| is_scaffolding(name)) {
            return Err(CommandError::refused(format_args!("refusing to remove {name}, which is scaffolding")));
        } else if let Some(name) = names.iter().find(|name| !self.has_node(name)) {
            return Err(self.no_such_node(name));
        }
        self.flush().map_err(CommandError::refused)?;
        for name in &names {
            self.unclaimed.extend(self.slots.remove(name.as_str()).map(|slot| (name.clone(), slot.held)));
            self.is_rewired = true;
            self.context.clear_status(name);
            // Other nodes keep it as their target: a source then waits, and a step makes dead letters.
            for slot in self.slots.values_mut() {
                slot.targets.retain(|target| slot.info.shape != Shape::Fan || path::split(target).0 != name);
            }
        }
        reply(names.iter().map(|name| format!("removed {name}")).collect::<Vec<_>>().join("\n"))
    }
}
