//! `nodeyard.toml`. Its keys become the defaults of the flags with their names,
//! so a flag or a variable of the environment still wins.

use std::any::TypeId;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Arg, ArgAction, Command};
use toml::{Spanned, Value};

const DEFAULT_FILE: &str = "nodeyard.toml";
/// What a client takes from the file, to find a server that runs from the same folder: the key, and the client's flag.
const FOR_CLIENTS: [(&str, &str); 2] = [("data", "data"), ("token", "local_token")];

/// The command, with the file's values as defaults.
pub fn with_defaults(command: Command) -> Result<Command> {
    let first_look = command.clone().ignore_errors(true).try_get_matches().ok();
    let Some((name, matches)) = first_look.as_ref().and_then(|matches| matches.subcommand()) else {
        return Ok(command);
    };
    let named = matches.try_get_one::<PathBuf>("config").ok().flatten();
    let path = named.cloned().unwrap_or(DEFAULT_FILE.into());
    // When settings are read again, a file that has gone is an error, or all of its tokens would go with it.
    static WAS_THERE: OnceLock<bool> = OnceLock::new();
    if (named.is_none() && !WAS_THERE.get_or_init(|| path.exists()) && !path.exists())
        || ["demo", "pipe", "init", "check", "test", "completions", "reference"].contains(&name)
    {
        return Ok(command);
    }
    let flags = command.find_subcommand("serve").context("there is no serve command")?;
    let values = read(&path, flags).with_context(|| path.display().to_string())?;
    let is_server = ["serve", "migrate", "restore"].contains(&name);
    Ok(command.mut_subcommand(name, |subcommand| apply(subcommand, &values, is_server)))
}

fn apply(command: Command, values: &[(String, Vec<String>)], is_server: bool) -> Command {
    let with_default = |flag: Arg| match values.iter().find(|(id, _)| {
        if is_server { flag.get_id() == id } else { FOR_CLIENTS.contains(&(id, flag.get_id().as_str())) }
    }) {
        Some((_, words)) => flag.default_values(words.clone()),
        None => flag,
    };
    command.mut_args(with_default).mut_subcommands(|subcommand| apply(subcommand, values, is_server))
}

/// A TOML error on one line, which begins with its place.
pub fn with_line(text: &str, error: &toml::de::Error) -> anyhow::Error {
    let line = text[..error.span().map_or(0, |span| span.start)].matches('\n').count() + 1;
    anyhow!("line {line}: {}", error.message().trim_end())
}

/// The words for each flag, by its id.
fn read(path: &Path, flags: &Command) -> Result<Vec<(String, Vec<String>)>> {
    let text = nodeyard_message::input::decode(&std::fs::read(path)?, None)?;
    let line_of = |offset: usize| text[..offset].matches('\n').count() + 1;
    let table: std::collections::BTreeMap<Spanned<String>, Value> =
        toml::from_str(&text).map_err(|error| with_line(&text, &error))?;
    let mut seen = std::collections::BTreeSet::new();
    let entry = |(key, value): (Spanned<String>, Value)| {
        let id = key.get_ref().replace('-', "_");
        ensure!(seen.insert(id.clone()), "line {}: {id} is set twice", line_of(key.span().start));
        let words = words_of(&id, value, flags, path.parent().unwrap_or(Path::new("")))
            .with_context(|| format!("line {}", line_of(key.span().start)))?;
        Ok((id, words))
    };
    table.into_iter().map(entry).collect()
}

fn words_of(id: &str, value: Value, flags: &Command, folder: &Path) -> Result<Vec<String>> {
    let known = || flags.get_arguments().filter(|flag| flag.get_id() != "config");
    let Some(flag) = known().find(|flag| flag.get_id() == id) else {
        let nearest = known().map(|flag| (strsim::osa_distance(id, flag.get_id().as_str()), flag.get_id())).min();
        let hint = nearest
            .filter(|&(distance, _)| distance <= 3)
            .map(|(_, near)| format!("did you mean {:?}?", near.as_str()));
        bail!("unknown key {id:?}; {}", hint.unwrap_or("the keys are the flags of `nodeyard serve --help`".into()));
    };
    let word = |value: Value| {
        let word = match value {
            Value::String(text) if flag.get_value_parser().type_id() == TypeId::of::<PathBuf>() => {
                folder.join(text).display().to_string()
            }
            Value::String(text) => text,
            Value::Array(_) | Value::Table(_) => bail!("{id} takes one value"),
            other => other.to_string(),
        };
        let alone = Command::new("")
            .no_binary_name(true)
            .arg(Arg::new("value").long("value").value_parser(flag.get_value_parser().clone()));
        alone.try_get_matches_from([format!("--value={word}")]).map_err(|error| {
            let cause = std::error::Error::source(&error).map(ToString::to_string);
            let choices = flag
                .get_possible_values()
                .iter()
                .map(|choice| choice.get_name().to_owned())
                .collect::<Vec<_>>()
                .join(", ");
            anyhow!(
                "{id} cannot be {word:?}: {}",
                cause.unwrap_or(if choices.is_empty() {
                    "it is empty".into()
                } else {
                    format!("it is one of {choices}")
                })
            )
        })?;
        Ok(word)
    };
    match value {
        Value::Array(items) if matches!(flag.get_action(), ArgAction::Append) => items.into_iter().map(word).collect(),
        one => Ok(vec![word(one)?]),
    }
}
