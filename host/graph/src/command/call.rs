//! What a verb's handler is given, and what it gives back.

use std::fmt::Display;
use std::str::FromStr;

use nodeyard_message::schema::{Argument, Verb};
use nodeyard_message::{Message, json};
use serde::Serialize;

use super::error::CommandError;

/// The payload as JSON, or `None` for no reply.
pub type Reply = Result<Option<String>, CommandError>;

pub fn reply(payload: impl Serialize) -> Reply {
    serde_json::to_string(&payload).map(Some).map_err(|error| CommandError::new("failed", error))
}

/// A command whose arguments have been checked.
pub struct Call<'a> {
    pub message: &'a Message,
    pub verb: &'a Verb,
    /// The arguments, with defaults filled in.
    pub words: Vec<String>,
    pub payload: &'a str,
}

impl Call<'_> {
    /// An argument, which is empty if it was left out.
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
    let name = declared.get(index).map_or("", |argument| &argument.name);
    let word = words.get(index).map_or("", String::as_str);
    word.parse().map_err(|cause| {
        let cause = if word.parse::<i64>().is_ok() { "out of range".into() } else { format!("{cause}") };
        CommandError::usage(format_args!("{name} {:?}: {cause}", json::excerpt(word, 80)))
    })
}

/// Verbs with their handlers, declared side by side.
pub struct Verbs<H> {
    pub declared: Vec<Verb>,
    handlers: Vec<H>,
}

impl<H> Default for Verbs<H> {
    fn default() -> Self {
        Self { declared: Vec::new(), handlers: Vec::new() }
    }
}

impl<H: Copy> Verbs<H> {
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
