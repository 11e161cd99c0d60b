//! `nodeyard status`

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use indicatif::HumanBytes;
use serde_json::{Value, json};

use crate::client::{Client, ClientFlags};
use crate::show::{self, plain, rows};

/// Rates are taken over this long.
const SAMPLE: Duration = Duration::from_millis(500);
/// A node that has waited this long counts as broken.
const LONG_WAIT: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct Flags {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Exit with 1 if the store, a worker, a node, a topology or a plugin is broken, or a node has waited for a
    /// minute; warnings do not count
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    server: ClientFlags,
}

fn name_of(worker: &Value) -> String {
    format!("{}.p{}", plain(&worker["type"]), worker["partition"])
}

pub fn run(flags: &Flags) -> Result<ExitCode> {
    let client = flags.server.connect()?;
    let before = client.call("workers", "list", &[])?;
    let began = Instant::now();
    std::thread::sleep(SAMPLE);
    let mut workers = client.call("workers", "list", &[])?;
    for worker in workers.as_array_mut().into_iter().flatten() {
        let earlier = rows(&before)
            .find(|earlier| name_of(earlier) == name_of(worker))
            .and_then(|earlier| earlier["messages"].as_u64());
        let gained = worker["messages"].as_u64().unwrap_or(0).saturating_sub(earlier.unwrap_or(0));
        worker["rate"] = json!((gained as f64 / began.elapsed().as_secs_f64()).round() as u64);
    }
    let health = Client::text(client.exchange("GET", "/health", &[], &[])?)?;
    let mut status = json!({
        "health": serde_json::from_str::<Value>(&health).unwrap_or_default(),
        "workers": workers,
        "topologies": client.call("topologies", "list", &[])?["topologies"],
        "plugins": client.json("GET", "/v1/plugins", &[], &[])?["plugins"],
        "dead_letters": client.call("dead-letters", "list", &["", "0"])?["total"],
    });
    let Findings { problems, warnings } = Findings::in_status(&status);
    let is_broken = !problems.is_empty();
    status["problems"] = problems.into();
    status["warnings"] = warnings.into();
    show::out(if flags.json { format!("{status:#}") } else { describe(&status) })?;
    Ok(if flags.check && is_broken { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

#[derive(Default)]
struct Findings {
    problems: Vec<String>,
    warnings: Vec<String>,
}

impl Findings {
    fn in_status(status: &Value) -> Self {
        let mut findings = Self::default();
        let store = status["health"]["store"].as_str().filter(|&store| store != "ok");
        findings.problems.extend(store.map(|fault| format!("store: {fault}")));
        for worker in rows(&status["workers"]) {
            findings.add_worker(worker);
        }
        for (what, list) in [("topology", "topologies"), ("plugin", "plugins")] {
            for row in rows(&status[list]) {
                let about = |text: &Value| format!("{what} {}: {}", plain(&row["name"]), plain(text));
                findings.problems.extend(row.get("error").filter(|error| error.is_string()).map(about));
                findings.problems.extend(row.get("stopped_for").map(|_| about(&"it is not running".into())));
                findings.warnings.extend(rows(&row["warnings"]).map(about));
            }
        }
        findings
    }

    fn add_worker(&mut self, worker: &Value) {
        let name = name_of(worker);
        let fault = match worker["error"].as_str() {
            None if worker["status"] != "running" => Some("it is not running"),
            None if worker["stale"] == true => Some("it has stopped making progress"),
            error => error,
        };
        self.problems.extend(fault.map(|fault| format!("worker {name}: {fault}")));
        for trouble in rows(&worker["troubles"]) {
            let mut is_broken = trouble["level"] == "error";
            let mut text = plain(&trouble["text"]);
            if let Some(since) = trouble["waiting_since"].as_f64() {
                let lasted = Duration::from_secs((nodeyard_message::now() - since) as u64);
                is_broken |= lasted >= LONG_WAIT;
                text = text.replacen("waiting", &format!("waiting for {}", humantime::format_duration(lasted)), 1);
            }
            let list = if is_broken { &mut self.problems } else { &mut self.warnings };
            list.push(format!("node {} in {name}: {text}", plain(&trouble["node"])));
        }
    }
}

fn describe(status: &Value) -> String {
    let heading = ["WORKER", "STATUS", "MSG/S", "MESSAGES", "LAG", "DEAD LETTERS", "RESTARTS"];
    let row = |worker: &Value| {
        let state = if worker["stale"] == true && worker["status"] == "running" {
            "stale".into()
        } else {
            plain(&worker["status"])
        };
        let lag = HumanBytes(worker["behind"].as_u64().unwrap_or(0)).to_string();
        vec![
            name_of(worker),
            state,
            plain(&worker["rate"]),
            plain(&worker["messages"]),
            lag,
            plain(&worker["dead_letters"]),
            plain(&worker["restarts"]),
        ]
    };
    let mut text = match rows(&status["workers"]).count() {
        0 => {
            "No worker is running. Give the server a topology with `nodeyard apply FILE.tsl`, or in the console.".into()
        }
        _ => show::table_under(&heading, rows(&status["workers"]).map(row)),
    };
    text += "\n";
    text.extend(rows(&status["problems"]).map(|problem| format!("\n{}", plain(problem))));
    text.extend(rows(&status["warnings"]).map(|warning| format!("\nwarning: {}", plain(warning))));
    text + &match status["dead_letters"].as_u64().unwrap_or(0) {
        0 => "\nNo dead letters.".into(),
        count => format!("\n{}; see them with: nodeyard dead-letters", show::count(count, "dead letter")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_a_warning_until_it_has_lasted_a_minute() {
        for (seconds, problems) in [(5.0, 0), (61.0, 1)] {
            let wait =
                json!({"level": "warn", "text": "waiting: x", "waiting_since": nodeyard_message::now() - seconds});
            let findings = Findings::in_status(&json!({"workers": [{"status": "running", "troubles": [wait]}]}));
            assert_eq!((findings.problems.len(), findings.warnings.len()), (problems, 1 - problems));
        }
    }
}
