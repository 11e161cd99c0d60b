//! What a statement means, given the variables and the path so far.

use std::collections::BTreeMap;

use super::lexer::{Statement, is_variable_name, join};
use crate::{Message, json, kind, path};

/// The words a session handles itself, with their usage. Any other is a command.
pub const SHELL_WORDS: &[(&[&str], &str, &str)] = &[
    (&["cd"], "[PATH]", "Sends later commands to PATH. `..` goes up; `/` or nothing goes to the top."),
    (&["pwd"], "", "Prints the current path."),
    (&["command_node", "command", "cmd"], "PATH VERB [ARGUMENTS...]", "Sends a command to PATH."),
    (&["tell_node", "tell"], "PATH [TEXT...]", "Sends TEXT as an INFO message."),
    (&["send_node", "send"], "PATH [TEXT...]", "Sends TEXT and a newline as a BYTESTREAM."),
    (&["request_node", "request"], "PATH VERB...", "Sends a REQUEST."),
    (&["send_eof"], "[PATH]", "Sends an EOF."),
    (&["ping"], "[PATH]", "Sends a PING, which an interpreter returns."),
    (&["var"], "NAME = VALUE", "Sets a variable, which `<NAME>` then stands for."),
    (&["include"], "NAME", "Runs the statements of another topology."),
    (&["echo"], "[TEXT...]", "Prints TEXT."),
];

/// `<secret:NAME>` stays as it is written, so that no script or dump has the value. The node that is given it fills it in.
const SECRET_PREFIX: &str = "secret:";

/// Keeps a variable defined as twice itself, line after line, from filling memory.
const MAX_STATEMENT_BYTES: usize = 16 << 20;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// The statement only changed the path.
    None,
    /// It set this variable.
    Set(String),
    Send(Message),
    Print(String),
    Include(String),
}

#[derive(Debug, Clone, Default)]
pub struct Session {
    /// Set by `var`.
    pub variables: BTreeMap<String, String>,
    /// Given from outside, such as `partition` and `config:logs_dir`.
    pub constants: BTreeMap<String, String>,
    pub path: String,
}

impl Statement {
    /// The secrets that it names outside single quotes.
    pub fn secrets(&self) -> Vec<String> {
        let mut names = Vec::new();
        for word in &self.words {
            let _ = word.expand(|name| {
                names.extend(name.strip_prefix(SECRET_PREFIX).map(String::from));
                Ok(String::new())
            });
        }
        names
    }
}

impl Session {
    pub fn run(&mut self, statement: &Statement) -> Result<Action, String> {
        let words = self.expand(statement)?;
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let Some((&first, rest)) = words.split_first() else { return Ok(Action::None) };
        let Some((names, usage, _)) = SHELL_WORDS.iter().find(|(names, ..)| names.contains(&first)) else {
            return Ok(self.command("", first, rest));
        };
        let misuse = || format!("usage: {first} {usage}").trim_end().to_owned();
        let text = |words: &[&str], ending: &str| json::quote(&(words.join(" ") + ending));
        Ok(match (names[0], rest) {
            ("cd", [] | [_]) => {
                self.path = self.resolve(rest.first().unwrap_or(&"/"));
                Action::None
            }
            ("pwd", []) => Action::Print(format!("/{}", self.path)),
            ("command_node", [to, verb, arguments @ ..]) => self.command(to, verb, arguments),
            ("tell_node", [to, words @ ..]) => self.send(to, kind::INFO, text(words, "")),
            ("send_node", [to, words @ ..]) => self.send(to, kind::BYTESTREAM, text(words, "\n")),
            ("request_node", [to, words @ ..]) if !words.is_empty() => self.send(to, kind::REQUEST, text(words, "")),
            ("send_eof", [] | [_]) => self.send(rest.first().unwrap_or(&""), kind::EOF, text(&[], "")),
            ("ping", [] | [_]) => self.send(rest.first().unwrap_or(&""), kind::PING, crate::now().to_string()),
            ("var", _) => {
                let assignment = rest.join(" ");
                let (name, value) = assignment.split_once('=').ok_or_else(misuse)?;
                let value =
                    if name.ends_with(' ') { value.strip_prefix(' ').unwrap_or(value) } else { value.trim_start() };
                self.set(name.trim_end(), value)?;
                Action::Set(name.trim_end().into())
            }
            ("include", [name]) => Action::Include((*name).to_owned()),
            ("echo", _) => Action::Print(rest.join(" ")),
            _ => return Err(misuse()),
        })
    }

    fn expand(&self, statement: &Statement) -> Result<Vec<String>, String> {
        let mut budget =
            MAX_STATEMENT_BYTES - self.variables.values().map(String::len).sum::<usize>().min(MAX_STATEMENT_BYTES);
        let mut lookup = |name: &str| {
            if name.starts_with(SECRET_PREFIX) {
                return Ok(format!("<{name}>"));
            }
            let value = self.constants.get(name).or(self.variables.get(name)).ok_or_else(|| self.unknown(name))?;
            budget = budget.checked_sub(value.len()).ok_or("variables expand to more than 16 MiB")?;
            Ok(value.clone())
        };
        statement.words.iter().map(|word| word.expand(&mut lookup)).collect()
    }

    fn unknown(&self, name: &str) -> String {
        let known = self.constants.keys().chain(self.variables.keys());
        let alike: Vec<_> =
            known.filter(|other| other.contains(':') == name.contains(':')).map(|other| format!("<{other}>")).collect();
        let hint = if alike.is_empty() { String::new() } else { format!(" (there are {})", alike.join(", ")) };
        format!("unknown variable <{name}>{hint}; put it in single quotes if it is plain text")
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        if !is_variable_name(name) || name.contains(':') {
            return Err(format!("invalid variable name {name:?}: use letters, digits and `_`"));
        } else if self.constants.contains_key(name) {
            return Err(format!("<{name}> is given by the worker and cannot be set"));
        }
        self.variables.insert(name.to_owned(), value.to_owned());
        Ok(())
    }

    /// `relative` as a path from the top.
    pub fn resolve(&self, relative: &str) -> String {
        let base = if relative.starts_with('/') { "" } else { &self.path };
        let joined = path::join(base, relative);
        let mut segments = Vec::new();
        for segment in joined.split('/') {
            match segment {
                "" | "." => {}
                ".." => drop(segments.pop()),
                name => segments.push(name),
            }
        }
        segments.join("/")
    }

    fn command(&self, to: &str, verb: &str, arguments: &[&str]) -> Action {
        let value = serde_json::json!({"name": verb, "arguments": join(arguments), "payload": null});
        self.send(to, kind::COMMAND, value.to_string())
    }

    fn send(&self, to: &str, kind: u32, value: String) -> Action {
        Action::Send(Message { to: self.resolve(to), ..Message::new(kind, value) })
    }
}
