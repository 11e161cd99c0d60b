//! Reading a command, checking it against its verb, and answering.

use nodeyard_message::schema::{self, Argument, Verb};
use nodeyard_message::{Message, json, kind, tsl};

use super::call::{Call, Reply};
use super::error::CommandError;
use super::help::{help, help_verb};

/// The verb that a command's VALUE names.
pub(crate) fn verb_of(value: &str) -> Option<String> {
    json::member(value, "name").filter(|name| name.starts_with('"')).map(|name| json::text(name).into_owned())
}

/// Something that answers commands.
pub struct Interpreter<'a> {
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
