//! Finding what a script probably does by mistake. All of it still runs.

use std::collections::{BTreeMap, BTreeSet};

use nodeyard_message::{json, path, schema, tsl};
use nodeyard_sandbox::{Level, secrets};
use nodeyard_store::Result;

use super::{Graph, NodeSlot};
use crate::command::suggestion;
use crate::context::Mode;
use crate::keys;
use crate::node::{Claim, ClassInfo, Reader, Shape};

/// These words mark the warning about a reader that was renamed.
pub const CURSOR_OF_FORMER_NAME: &str = "since the cursor belongs to the name";

/// These ignore extra arguments, as do users' classes, which stand for those of PHP. Elsewhere that would be a silent
/// wrong result: half of a filter whose quotes were forgotten, or a retention that is misread.
const LENIENT_CLASSES: [&str; 9] = ["Consumer", "Dumper", "Echo", "Log", "Node", "Null", "Tail", "Tee", "Timer"];

#[derive(Default)]
pub(crate) struct Review {
    /// The file and line of the statement that is running, in a trial build.
    pub place: String,
    /// Each begins with its place.
    warnings: Vec<String>,
    /// By the name of the node that was last made with it, in a trial build.
    pub claims: BTreeMap<String, Option<Claim>>,
}

impl Graph {
    fn warn(&mut self, text: String) {
        if self.context.mode == Mode::Check {
            self.review.warnings.push(format!("{}: {text}", self.review.place));
        }
    }

    /// Whether a class is neither built in nor of an embedded plugin.
    fn is_users(&self, info: &ClassInfo) -> bool {
        !info.plugin.is_empty() && !self.catalog.embedded.contains(&info.plugin)
    }

    /// Warns in a trial build, and also where the same is done live, where only the log can be told.
    pub(super) fn warn_anywhere(&mut self, text: String) {
        if !self.is_scripted {
            self.context.report(Level::Warn, "", &text);
        }
        self.warn(text);
    }

    /// The arguments that a class takes, and a warning if there were more. Scripts of newspack-nodes have such.
    /// One with `=` is rather a misspelt name, and so is left to be refused.
    pub(super) fn without_surplus(&self, class: &str, arguments: &[String]) -> (Vec<String>, Option<String>) {
        let mut kept = arguments.to_vec();
        let Some(info) = self.catalog.class(class) else { return (kept, None) };
        let declared = &info.class.arguments;
        let added = self.respelt(&info, arguments).len() - arguments.len();
        let is_lenient = self.is_users(&info) || LENIENT_CLASSES.contains(&class);
        if !is_lenient
            || declared.last().is_some_and(|last| last.repeated)
            || arguments.iter().any(|word| word.contains('='))
        {
            return (kept, None);
        }
        let surplus = kept.split_off(arguments.len().min(declared.len() - added));
        let shown = json::excerpt(&tsl::join(&surplus), 200).into_owned();
        let usage = schema::usage(&format!("{class} NAME"), declared);
        (kept, (!surplus.is_empty()).then(|| format!("{class} ignores the extra arguments {shown}; usage: {usage}")))
    }

    pub(super) fn review_making(&mut self, name: &str, info: &ClassInfo, arguments: &[String]) {
        if let Some(NodeSlot { info, place, .. }) = self.slots.get(name) {
            self.warn(format!("{name} replaces the {} of that name from {place}; rename one of them", info.class.name));
        }
        let known = self.context.settings().secrets.clone();
        for secret in arguments.iter().flat_map(|word| secrets::names_in(word)) {
            if let Err(error) = known.value(secret) {
                self.warn(format!("{name} is given <secret:{secret}> as plain text, since {error}"));
            }
        }
        let is_closed = arguments.iter().any(|word| word.ends_with(['”', '“', '’']));
        if let Some(word) = arguments.iter().find(|word| is_closed && word.starts_with(['“', '„', '‘'])) {
            self.warn(format!(
                "{:?} begins with a curly quote, which is plain text; use \" or '",
                json::excerpt(word, 80)
            ));
        }
        let declared = &info.class.arguments;
        let optional = || declared.iter().filter(|argument| !argument.required).map(|argument| argument.name.as_str());
        for word in arguments.iter().skip(declared.len() - optional().count()) {
            let Some((prefix, value)) = word.split_once('=') else { continue };
            if value.is_empty() && optional().any(|known| known == prefix) {
                self.warn(format!("{word} has no value; put a `;` or a `#` in quotes"));
            }
            let hint = suggestion(prefix, optional());
            // A user's class may read such words itself.
            let is_like_a_name = !self.is_users(info) && path::is_name(prefix) && optional().next().is_some();
            if (is_like_a_name || !hint.is_empty()) && optional().all(|known| known != prefix) {
                let class = &info.class.name;
                self.warn(format!("{class} has no argument {prefix:?}, so {word:?} is taken by its position{hint}"));
            }
        }
    }

    pub(super) fn review_connecting(&mut self, name: &str, target: &str) {
        let slot = self.slots.get(name).filter(|slot| slot.info.shape != Shape::Fan);
        if let Some(old) = slot.and_then(|slot| slot.targets.first()).filter(|&old| old != target) {
            self.warn(format!(
                "{name} now sends to {target} and no longer to {old}; to send to both, put a Tee between"
            ));
        }
    }

    fn review_output(&self, name: &str, slot: &NodeSlot) -> Option<String> {
        if let Some(missing) = slot.routes().find(|route| !self.leads_somewhere(route)) {
            let hint = suggestion(missing, self.node_names());
            return Some(format!("{name} routes to {missing}, which is no node, and so makes dead letters{hint}"));
        }
        // These have shown or sent their messages, which is what they are for.
        let is_connector = self.catalog.builtin(&slot.info).is_some_and(|builtin| builtin.is_connector);
        let is_an_end = slot.info.class.name == "Dumper" || (is_connector && slot.info.shape == Shape::Step);
        if !slot.next_nodes().is_empty() || is_an_end {
            return None;
        }
        match slot.info.shape {
            Shape::Source => Some(format!("{name} is connected to nothing, so it uses up its input to no effect")),
            Shape::Step | Shape::Fan => {
                Some(format!("the output of {name} goes nowhere; connect it, to a Null if that is meant"))
            }
            Shape::Sink | Shape::Interpreter => None,
        }
    }

    /// A KEY picks a worker only as it goes into a log. Set on the way to a node that groups, it only looks right.
    fn review_keying(&self, name: &str, slot: &NodeSlot) -> Option<String> {
        let is_stock = |slot: &NodeSlot, classes: [&str; 2]| {
            classes.contains(&slot.info.class.name.as_str()) && self.catalog.embedded.contains(&slot.info.plugin)
        };
        let mut ahead = Vec::from_iter(is_stock(slot, ["Key", "Access_Log"]).then_some(slot));
        let mut seen = BTreeSet::new();
        while let Some(sender) = ahead.pop() {
            for next in sender.next_nodes().into_iter().filter(|&next| seen.insert(next)) {
                let Some(receiver) = self.slots.get(next) else { continue };
                if is_stock(receiver, ["Count", "Window"]) {
                    return Some(format!(
                        "{}: each worker's {next} gets only a part of a group, since the KEY that {name} sets moves no \
                         message; use one worker, or put a Topic and a Consumer between the two",
                        receiver.place
                    ));
                }
                ahead.push(receiver);
            }
        }
        None
    }

    /// For a reader with no cursor yet, a name that the topology read the same log under and no longer has.
    fn former_name(&self, reader: &Reader) -> Result<Option<String>> {
        let space = keys::cursors(&self.context.topology, reader.partition);
        let prefix = format!("{}/", reader.log);
        let cursors: BTreeMap<_, _> = self.context.store().scan_all(&space, &prefix)?.into_iter().collect();
        let mut names = cursors.keys().filter_map(|key| key[prefix.len()..].split('@').next());
        Ok(names.find(|name| !cursors.contains_key(&reader.cursor) && !self.has_node(name)).map(String::from))
    }

    /// All warnings, once the script has run.
    pub(crate) fn warnings(&self) -> Result<Vec<String>> {
        let mut warnings = self.review.warnings.clone();
        for (name, slot) in &self.slots {
            warnings.extend(self.review_output(name, slot).map(|text| format!("{}: {text}", slot.place)));
        }
        if self.context.workers > 1 {
            warnings.extend(self.slots.iter().filter_map(|(name, slot)| self.review_keying(name, slot)));
        }
        let mut readers = self.readers();
        readers.dedup_by(|one, other| one.node == other.node);
        for reader @ Reader { node, log, .. } in &readers {
            if let Some(former) = self.former_name(reader)? {
                warnings.push(format!(
                    "{}: {node} will read the log {log} again from its start, {CURSOR_OF_FORMER_NAME} {former}; \
                     keep that name to go on from there",
                    self.place_of(node)
                ));
            }
        }
        Ok(warnings)
    }

    /// Each with the name of its node.
    pub(crate) fn claims(&self) -> impl Iterator<Item = (&str, &Claim)> {
        let of_living = self.review.claims.iter().filter(|(node, _)| self.has_node(node));
        of_living.filter_map(|(node, claim)| Some((node.as_str(), claim.as_ref()?)))
    }

    /// Where in the script a node was made.
    pub(crate) fn place_of(&self, node: &str) -> &str {
        self.slots.get(node).map_or("", |slot| &slot.place)
    }
}
