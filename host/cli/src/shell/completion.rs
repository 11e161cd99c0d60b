//! Tab completion, from what the server says there is.

use std::time::Duration;

use nodeyard_message::tsl::{self, SHELL_WORDS, Session};
use nodeyard_message::{Message, json, kind, path};
use rustyline::completion::{Completer, Pair};
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use serde_json::Value;

use crate::client::Client;
use crate::show::plain;

const PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Completion {
    pub client: Client,
    pub session: Session,
}

impl Completion {
    /// The answer to `help` or `ls` in completion mode.
    fn ask(&self, to: &str, verb: &str) -> Vec<String> {
        let question =
            Message { key: json::quote("completion"), ..super::command(&self.session.resolve(to), verb, "") };
        let replies = self.client.post(&question, PATIENCE).ok().flatten().unwrap_or_default();
        let answer = replies
            .iter()
            .filter(|reply| reply.kind & kind::ERROR == 0)
            .find_map(|reply| json::member(&reply.value, "payload"));
        answer.map(|names| json::text(names).lines().map(String::from).collect()).unwrap_or_default()
    }

    fn listed(&self, service: &str, member: &str, name: impl Fn(&Value) -> Option<String>) -> Vec<String> {
        let list = self.client.call(service, "list", &[]).unwrap_or_default();
        list.get(member).unwrap_or(&list).as_array().into_iter().flatten().filter_map(name).collect()
    }

    fn classes(&self) -> Vec<String> {
        self.listed("classes", "classes", |class| {
            (class["is_interpreter"] == false).then(|| plain(&class["shell_name"]))
        })
    }

    /// What is in the folder that `word` has got to.
    fn paths(&self, word: &str) -> Vec<String> {
        let folder = &word[..word.rfind('/').map_or(0, |slash| slash + 1)];
        let mut names = self.ask(folder, "ls");
        if self.session.resolve(folder).is_empty() {
            names.extend(
                self.listed("workers", "", |worker| {
                    Some(format!("{}.p{}", plain(&worker["type"]), worker["partition"]))
                }),
            );
        }
        names.iter().map(|name| format!("{folder}{name}")).collect()
    }

    fn candidates(&self, before: &[&str], word: &str) -> Vec<String> {
        let shell_words = || SHELL_WORDS.iter().flat_map(|(names, ..)| names.iter().map(|&name| name.to_owned()));
        let topologies = || self.listed("topologies", "topologies", |topology| Some(plain(&topology["name"])));
        match before {
            [] => self.ask("", "help").into_iter().chain(shell_words()).collect(),
            ["make" | "make_node"] => self.classes(),
            ["make" | "make_node", ..] => Vec::new(),
            ["help"] => self.ask("", "help").into_iter().chain(shell_words()).chain(self.classes()).collect(),
            ["cmd" | "command" | "command_node", to] => self.ask(to, "help"),
            ["include"] | ["cmd" | "command" | "command_node", "topologies" | "/topologies", _] => topologies(),
            [_] if path::split(&self.session.path).0 == "topologies" && before != ["cd"] => topologies(),
            _ => self.paths(word),
        }
    }
}

impl Completer for Completion {
    type Candidate = Pair;

    fn complete(&self, line: &str, position: usize, _: &rustyline::Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        let statement = line[..position].rsplit([';', '\n']).next().unwrap_or_default();
        let (before, word) = statement.rsplit_once(char::is_whitespace).unwrap_or(("", statement));
        let mut names = self.candidates(&before.split_whitespace().collect::<Vec<_>>(), word);
        names.retain(|name| name.starts_with(word) && (!name.starts_with('_') || !word.is_empty()));
        names.sort();
        names.dedup();
        // A worker's name may go on with a node's.
        let ending = |name: &str| if path::split_partition(name.trim_start_matches('/')).is_some() { "" } else { " " };
        Ok((
            position - word.len(),
            names
                .into_iter()
                .map(|name| Pair { replacement: format!("{name}{}", ending(&name)), display: name })
                .collect(),
        ))
    }
}

impl Validator for Completion {
    /// An open quote or a trailing `\` asks for another line.
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if tsl::parse(context.input()).is_err() {
            ValidationResult::Incomplete
        } else {
            ValidationResult::Valid(None)
        })
    }
}

impl rustyline::hint::Hinter for Completion {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Completion {}

impl rustyline::Helper for Completion {}
