//! What is known of a class, and what one of its nodes is made from.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use nodeyard_message::path;
use nodeyard_message::schema::{Argument, ArgumentKind, Class, ServiceInfo, Verb};
use nodeyard_sandbox::Grants;

use crate::command::{CommandError, parse_word, suggestion};
use crate::context::{GraphContext, Mode};
use crate::facilities::{ConnectorFigures, ConnectorName};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// It takes messages and has a target.
    Step,
    /// It is a step with any number of targets.
    Fan,
    /// It takes no messages.
    Source,
    /// It has no target.
    Sink,
    /// It answers commands, as a service does.
    Interpreter,
}

/// A class as the graph knows it.
#[derive(Debug, Clone)]
pub struct ClassInfo {
    pub class: Class,
    pub shape: Shape,
    pub requests: Vec<Verb>,
    /// The plugin that has it. This is empty for a built-in class.
    pub plugin: String,
}

impl ClassInfo {
    /// The verb by which a node is told to emit all that it has gathered.
    pub const FLUSH: &str = "flush";

    /// Whether its nodes gather messages, as a window does, and can be told to emit them.
    pub fn can_flush(&self) -> bool {
        let mut verbs = self.class.verbs.iter();
        verbs.any(|verb| verb.name == Self::FLUSH && verb.arguments.iter().all(|argument| !argument.required))
    }

    /// A service as a class: `raw-logs` is `Raw_Logs_CI`.
    pub fn of_service(service: &ServiceInfo, plugin: &str) -> Self {
        let capitalised =
            |word: &str| word.get(..1).unwrap_or_default().to_uppercase() + word.get(1..).unwrap_or_default() + "_";
        let name = service.name.split(['-', '_']).map(capitalised).collect::<String>() + "CI";
        let class = Class::new(&name, &service.description).category("Service");
        let class = Class { verbs: service.verbs.clone(), ..class };
        Self { class, shape: Shape::Interpreter, requests: Vec::new(), plugin: plugin.into() }
    }
}

/// What a node is made from.
pub struct NodeSpec<'a> {
    pub graph: &'a Arc<GraphContext>,
    pub name: &'a str,
    pub class: &'a Class,
    /// The arguments, checked and with defaults filled in.
    pub words: Vec<String>,
    /// The grants that the node must keep to while it runs, if a plugin's topology makes it and is held to them.
    pub held_to: Option<&'a Grants>,
}

/// The words of one of a class's arguments, or else its default. Empty ones count as left out.
pub fn named_words<'a>(class: &'a Class, words: &'a [String], name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let index = class.arguments.iter().position(|argument| argument.name == name).expect("the class declares it");
    let argument = &class.arguments[index];
    let given = words.iter().skip(index).take(if argument.repeated { usize::MAX } else { 1 });
    // The checked words end at the first argument that has no default.
    let default = argument.default.iter().filter(move |_| words.len() <= index);
    given.chain(default).map(String::as_str).filter(|word| !word.is_empty())
}

/// If arguments do not fit, a `name=value` that names none of them is the likeliest cause.
pub fn unknown_name_among(class: &Class, arguments: &[String]) -> Option<String> {
    let optional = class.arguments.iter().filter(|argument| !argument.required);
    let known = Vec::from_iter(optional.map(|argument| argument.name.as_str()));
    let after_required = arguments.iter().skip(class.arguments.len() - known.len());
    let mut names = after_required.filter_map(|word| Some(word.split_once('=')?.0));
    let unknown = names.find(|name| path::is_name(name) && !known.is_empty() && !known.contains(name))?;
    let hint = suggestion(unknown, known.iter().copied());
    let hint = if hint.is_empty() { format!("; it has {}", known.join(", ")) } else { hint };
    Some(format!("{} has no argument {unknown:?}{hint}", class.name))
}

impl NodeSpec<'_> {
    pub fn parse<T: FromStr<Err: Display>>(&self, index: usize) -> Result<T, CommandError> {
        parse_word(&self.class.arguments, &self.words, index)
    }

    /// What a connector counts here shows in the server's metrics.
    pub fn figures(&self) -> Arc<ConnectorFigures> {
        let GraphContext { facilities, mode, topology, partition, .. } = &**self.graph;
        let figures = Arc::default();
        if *mode == Mode::Worker {
            let name = ConnectorName { topology: topology.clone(), partition: *partition, node: self.name.into() };
            facilities.connectors.add(name, &figures);
        }
        figures
    }

    /// See [`named_words`].
    pub fn named(&self, name: &str) -> impl Iterator<Item = &str> {
        named_words(self.class, &self.words, name)
    }

    /// Like [`optional`](Self::optional), by the argument's name. An empty word counts as left out.
    pub fn parse_named<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, CommandError> {
        let declared = [Argument::text(name, "")];
        self.named(name).next().map(|word| parse_word(&declared, &[word.into()], 0)).transpose()
    }

    pub fn optional<T: FromStr<Err: Display>>(&self, index: usize) -> Result<Option<T>, CommandError> {
        // An empty word is a gap before an argument that was given by name, unless it is a text of its own.
        let is_gap = |word: &String| word.is_empty() && self.class.arguments[index].kind != ArgumentKind::Text;
        self.words.get(index).is_some_and(|word| !is_gap(word)).then(|| self.parse(index)).transpose()
    }
}
