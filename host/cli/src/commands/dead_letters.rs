//! `nodeyard dead-letters`

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use nodeyard_graph::DeadLetter;
use nodeyard_message::{Packed, json};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::client::{COMPILE_PATIENCE, Client, ClientFlags};
use crate::show::{self, plain};

const MAX_PAGE: usize = 1000;
const SHOWN_BYTES: usize = 300;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Action {
    /// Show how many there are, by topology, node and kind of reason
    Count,
    /// Show the letters, oldest first
    List,
    /// Give them back to the node that failed
    Requeue,
    /// Take them off the list for good
    Purge,
}

#[derive(Args)]
pub struct Flags {
    #[arg(default_value = "count")]
    action: Action,
    /// The letters to requeue or purge, as `list` shows them
    #[arg(value_name = "ID", conflicts_with_all = ["topology", "node", "reason", "all"])]
    ids: Vec<String>,
    /// Only those of this topology
    #[arg(long, value_name = "NAME")]
    topology: Option<String>,
    /// Only those of this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Only those whose reason has this text in it
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    reason: Option<String>,
    /// Requeue or purge every letter
    #[arg(long, conflicts_with_all = ["topology", "node", "reason"])]
    all: bool,
    /// The most that `list` shows
    #[arg(long, short = 'n', value_name = "N", default_value = "100")]
    limit: usize,
    /// Print JSON; for `list`, a letter on each line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ClientFlags,
}

#[derive(Deserialize)]
struct Page {
    letters: Vec<Box<RawValue>>,
    next: Option<String>,
    total: usize,
}

impl Flags {
    fn filters(&self) -> Vec<String> {
        let named = [("topology", &self.topology), ("node", &self.node), ("reason", &self.reason)];
        named.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value.as_ref()?))).collect()
    }
}

fn call(client: &Client, verb: &str, words: &[String]) -> Result<String> {
    client.call_for_text("dead-letters", verb, &Vec::from_iter(words.iter().map(String::as_str)))
}

pub fn run(flags: &Flags) -> Result<()> {
    let is_change = matches!(flags.action, Action::Requeue | Action::Purge);
    ensure!(is_change || flags.ids.is_empty(), "only requeue and purge take ids");
    let mut words = [flags.filters(), flags.ids.clone()].concat();
    if is_change && words.is_empty() {
        ensure!(flags.all, "say which letters: their ids, --topology, --node, --reason, or --all");
        words.push("all".into());
    }
    let client = flags.server.connect()?.with_patience(COMPILE_PATIENCE);
    let verb = match flags.action {
        Action::List => return list(&client, flags),
        Action::Count => "count",
        Action::Requeue => "requeue",
        Action::Purge => "purge",
    };
    let answer: Value = serde_json::from_str(&call(&client, verb, &words)?)?;
    let letters = |name: &str| show::count(answer[name].as_u64().unwrap_or(0), "dead letter");
    Ok(show::out(match flags.action {
        _ if flags.json => format!("{answer:#}"),
        Action::Requeue if answer["skipped"] == 0 => format!("Requeued {}.", letters("requeued")),
        Action::Requeue => {
            format!("Requeued {}, and left {} whose worker is gone.", letters("requeued"), answer["skipped"])
        }
        Action::Purge => format!("Purged {}.", letters("purged")),
        _ if answer["total"] == 0 => nothing_matches(&client)?,
        _ => format!("{}\n{} in all.", groups_table(&answer), letters("total")),
    })?)
}

/// Tells of the other letters, so that a misspelt name is not taken for good news.
fn nothing_matches(client: &Client) -> Result<String> {
    Ok(match client.call("dead-letters", "list", &["", "0"])?["total"].as_u64().unwrap_or(0) {
        0 => "There are no dead letters.".into(),
        total => format!("No dead letter matches, of {total} in all; `nodeyard dead-letters` shows them."),
    })
}

fn groups_table(counts: &Value) -> String {
    let rows = show::rows(&counts["groups"]).map(|group| {
        let reason =
            if group["pattern"].is_null() { "(other reasons)".into() } else { brief(&plain(&group["reason"])) };
        let last = show::time(group["last_time"].as_f64().unwrap_or(0.0) as u64);
        vec![plain(&group["count"]), plain(&group["topology"]), show::one_line(&plain(&group["node"])), last, reason]
    });
    show::table_under(&["COUNT", "TOPOLOGY", "NODE", "LAST", "REASON, FOR EXAMPLE"], rows)
}

fn brief(text: &str) -> String {
    show::one_line(&json::excerpt(text.trim_end(), SHOWN_BYTES))
}

fn list(client: &Client, flags: &Flags) -> Result<()> {
    let mut shown = 0;
    let mut after = String::new();
    let total = loop {
        let paging = [format!("after={after}"), format!("limit={}", (flags.limit - shown).min(MAX_PAGE))];
        let page: Page = serde_json::from_str(&call(client, "find", &[flags.filters(), paging.into()].concat())?)?;
        for letter in &page.letters {
            show::out(if flags.json { letter.get().into() } else { described(letter.get())? })?;
        }
        shown += page.letters.len();
        match page.next {
            Some(next) if shown < flags.limit => after = next,
            _ => break page.total,
        }
    };
    if total == 0 {
        show::note(nothing_matches(client)?);
    } else if shown < total {
        show::note(format_args!("These are {shown} of {total}; --limit shows more."));
    }
    Ok(())
}

fn described(letter: &str) -> Result<String> {
    let DeadLetter { worker, node, reason, message, .. } = serde_json::from_str(letter)?;
    let member = |name| json::text(json::member(letter, name).unwrap_or_default());
    let time = show::time(member("time").parse().unwrap_or(0.0_f64) as u64);
    let value = Packed::split(message.get()).map(|message| brief(message.value)).unwrap_or_default();
    Ok(format!("{}  {time}  {worker}/{}: {}\n    {value}", member("id"), show::one_line(&node), brief(&reason)))
}
