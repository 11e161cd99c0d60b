//! Commands: reading one, checking it against its verb, and answering.

use std::fmt::Display;
use std::str::FromStr;

use nodeyard_message::schema::{self, Argument, Verb};
use nodeyard_message::{Message, json, kind, tsl};
use nodeyard_store::StoreError;
use serde::Serialize;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct CommandError {
    /// A stable word for programs.
    pub code: String,
    pub message: String,
}

impl CommandError {
    pub fn new(code: &str, message: impl Display) -> Self {
        Self { code: code.into(), message: message.to_string() }
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new("bad_arguments", message)
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new("not_found", message)
    }

    pub fn refused(message: impl Display) -> Self {
        Self::new("refused", message)
    }
}

impl From<StoreError> for CommandError {
    fn from(error: StoreError) -> Self {
        let code = match error {
            StoreError::Full { .. } => "storage_full",
            StoreError::Conflict { .. } | StoreError::Busy(_) => "conflict",
            StoreError::Damaged { .. } | StoreError::Corrupt { .. } => "storage_damaged",
            _ => "storage_unavailable",
        };
        Self::new(code, error)
    }
}

/// The payload as JSON, or `None` for no reply.
pub(crate) type Reply = Result<Option<String>, CommandError>;

pub(crate) fn reply(payload: impl Serialize) -> Reply {
    serde_json::to_string(&payload).map(Some).map_err(|error| CommandError::new("failed", error))
}

/// `; did you mean "X"?` if one of the candidates is close, else nothing.
pub(crate) fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let name = json::excerpt(name, 200).to_lowercase();
    let distances =
        candidates.into_iter().map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate));
    let nearest =
        distances.min().filter(|&(distance, _)| distance <= name.len().div_ceil(3).min(3) && distance < name.len());
    nearest.map(|(_, candidate)| format!("; did you mean {candidate:?}?")).unwrap_or_default()
}

/// A command whose arguments have been checked.
pub(crate) struct Call<'a> {
    pub message: &'a Message,
    pub verb: &'a Verb,
    /// With defaults filled in.
    pub words: Vec<String>,
    pub payload: &'a str,
}

impl Call<'_> {
    /// Empty if it was left out.
    pub fn word(&self, index: usize) -> &str {
        self.words.get(index).map_or("", String::as_str)
    }

    pub fn optional(&self, index: usize) -> Option<&str> {
        Some(self.word(index)).filter(|word| !word.is_empty())
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, index: usize) -> Result<T, CommandError> {
        parse_word(&self.verb.arguments, &self.words, index)
    }

    /// A word that must be the name of a `what`.
    pub fn name(&self, index: usize, what: &str) -> Result<&str, CommandError> {
        nodeyard_message::path::check_name(what, self.word(index)).map_err(CommandError::usage)?;
        Ok(self.word(index))
    }

    pub fn wants_completion(&self) -> bool {
        self.message.key == "\"completion\""
    }
}

pub(crate) fn parse_word<T: FromStr<Err: Display>>(
    declared: &[Argument],
    words: &[String],
    index: usize,
) -> Result<T, CommandError> {
    let (name, word) =
        (declared.get(index).map_or("", |argument| &argument.name), words.get(index).map_or("", String::as_str));
    word.parse().map_err(|cause| {
        let cause = if word.parse::<i64>().is_ok() { "out of range".into() } else { format!("{cause}") };
        CommandError::usage(format_args!("{name} {:?}: {cause}", json::excerpt(word, 80)))
    })
}

/// Verbs with their handlers, declared side by side.
pub(crate) struct Verbs<H> {
    pub declared: Vec<Verb>,
    handlers: Vec<H>,
}

impl<H: Copy> Verbs<H> {
    pub fn new() -> Self {
        Self { declared: Vec::new(), handlers: Vec::new() }
    }

    pub fn on(mut self, verb: Verb, handler: H) -> Self {
        self.declared.push(verb);
        self.handlers.push(handler);
        self
    }

    pub fn handler(&self, call: &Call) -> H {
        let index = self.declared.iter().position(|verb| verb.name == call.verb.name);
        self.handlers[index.expect("a call is made from these declarations")]
    }
}

/// The verb that a command's VALUE names.
pub(crate) fn verb_of(value: &str) -> Option<String> {
    json::member(value, "name").filter(|name| name.starts_with('"')).map(|name| json::text(name).into_owned())
}

/// Something that answers commands.
pub(crate) struct Interpreter<'a> {
    pub name: &'a str,
    pub verbs: &'a [Verb],
    /// Whether a payload's members may stand for arguments, as they do for the stock services.
    pub arguments_in_payload: bool,
}

impl Interpreter<'_> {
    /// What to send back for a message with an empty TO, from a caller with authority.
    pub fn answer(&self, message: &Message, run: impl FnOnce(&Call) -> Reply) -> Option<Message> {
        if !kind::is_command(message.kind) {
            let is_echoed = message.kind & (kind::PING | kind::EOF) != 0 && !kind::is_reply(message.kind);
            let echo = || Message {
                timestamp: message.timestamp.clone(),
                ..message.reply(message.kind, self.name, message.value.clone())
            };
            return is_echoed.then(echo);
        }
        let verb = verb_of(&message.value);
        let result =
            verb.as_deref().ok_or_else(|| CommandError::usage("a command's VALUE is {name, arguments, payload}"));
        let result = result.and_then(|verb| self.run(verb, message, run));
        let name = json::quote(&json::excerpt(verb.as_deref().unwrap_or_default(), 200));
        let (kind, value) = match result {
            Ok(_) if message.kind & kind::NOREPLY != 0 => return None,
            Ok(payload) => (kind::RESPONSE, format!(r#"{{"name":{name},"payload":{}}}"#, payload?)),
            Err(CommandError { code, message }) => (
                kind::ERROR,
                format!(r#"{{"name":{name},"payload":{},"code":{}}}"#, json::quote(&message), json::quote(&code)),
            ),
        };
        if message.kind & kind::NOREPLY != 0 {
            tracing::warn!("a command to {} that wants no reply failed: {value}", self.name);
            return None;
        }
        Some(message.reply(kind::COMMAND | kind, self.name, value))
    }

    fn run(&self, name: &str, message: &Message, run: impl FnOnce(&Call) -> Reply) -> Reply {
        let default_help;
        let verb = match self.verbs.iter().find(|verb| verb.answers_to(name)) {
            Some(verb) => verb,
            None if name == "help" => {
                default_help = help_verb();
                &default_help
            }
            None => {
                return Err(CommandError::new(
                    "unknown_command",
                    format_args!("unknown command: {}", json::excerpt(name, 200)),
                ));
            }
        };
        let payload = json::member(&message.value, "payload").unwrap_or("null");
        let mut words = words_of(json::member(&message.value, "arguments").unwrap_or("null"), verb)?;
        if self.arguments_in_payload && payload.starts_with('{') {
            let given = |argument: &Argument| {
                json::member(payload, &argument.name).filter(|&value| value != "null").map(json::text)
            };
            let unfilled = verb.arguments.iter().skip(words.len());
            words.extend(unfilled.map_while(|argument| given(argument).map(String::from).or(argument.default.clone())));
        }
        let words = schema::check_arguments(&verb.name, &verb.arguments, &words).map_err(CommandError::usage)?;
        let call = Call { message, verb, words, payload };
        if self.verbs.contains(verb) { run(&call) } else { help(self.verbs, &call) }
    }
}

fn words_of(arguments: &str, verb: &Verb) -> Result<Vec<String>, CommandError> {
    if arguments == "null" {
        return Ok(Vec::new());
    } else if let Ok(list) = serde_json::from_str::<Vec<&serde_json::value::RawValue>>(arguments) {
        return Ok(list.iter().map(|word| json::text(word.get()).into_owned()).collect());
    }
    let text = json::text(arguments);
    tsl::split(&text).or_else(|error| match verb.arguments[..] {
        // Free text, where a lone quote is an apostrophe.
        [Argument { repeated: true, .. }] => Ok(text.split_whitespace().map(String::from).collect()),
        _ => Err(CommandError::usage(error)),
    })
}

fn help_verb() -> Verb {
    Verb::new("help", "Lists the verbs, or explains one.").argument(Argument::text("verb", "A verb.").optional())
}

/// The verbs and `help`, sorted.
fn with_help(verbs: &[Verb]) -> Vec<Verb> {
    let mut all = verbs.to_vec();
    all.extend((!verbs.iter().any(|verb| verb.name == "help")).then(help_verb));
    all.sort_by(|one, other| one.name.cmp(&other.name));
    all
}

pub(crate) fn help(verbs: &[Verb], call: &Call) -> Reply {
    let verbs = with_help(verbs);
    let mut names: Vec<&str> =
        verbs.iter().flat_map(|verb| verb.aliases.iter().chain([&verb.name])).map(String::as_str).collect();
    names.sort_unstable();
    if call.wants_completion() {
        return reply(names.join("\n"));
    }
    let Some(topic) = call.optional(0) else {
        return reply(table(verbs.iter().map(|verb| vec![verb.name.clone(), verb.description.clone()])));
    };
    let unknown = || {
        CommandError::not_found(format_args!("no help for {:?}{}", json::excerpt(topic, 80), suggestion(topic, names)))
    };
    let verb = verbs.iter().find(|verb| verb.answers_to(topic)).ok_or_else(unknown)?;
    let aliases = if verb.aliases.is_empty() { String::new() } else { format!("\nAlso: {}", verb.aliases.join(", ")) };
    reply(explain(&verb.name, &verb.description, &verb.arguments) + &aliases)
}

/// Usage, description and arguments of a verb or a class.
pub(crate) fn explain(name: &str, description: &str, arguments: &[Argument]) -> String {
    let rows = arguments.iter().map(|argument| vec![format!("  {}", argument.name.to_uppercase()), describe(argument)]);
    format!("{}\n{description}\n{}", schema::usage(name, arguments), table(rows)).trim_end().into()
}

pub(crate) fn describe(argument: &Argument) -> String {
    let mut text = argument.description.clone();
    if !argument.choices.is_empty() {
        text += &format!(" One of `{}`.", argument.choices.join("`, `"));
    }
    if let Some(default) = argument.default.as_ref().filter(|default| !default.is_empty()) {
        text += &format!(" Default `{default}`.");
    }
    text
}

/// Rows in aligned columns.
pub fn table(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0).min(200)
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
