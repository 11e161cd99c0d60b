//! The text of `help`.

use nodeyard_message::json;
use nodeyard_message::schema::{self, Argument, Verb};

use super::call::{Call, Reply, reply};
use super::error::{CommandError, suggestion};

pub(super) fn help_verb() -> Verb {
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

pub fn describe(argument: &Argument) -> String {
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
