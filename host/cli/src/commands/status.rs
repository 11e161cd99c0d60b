//! `nodeyard status`

use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use indicatif::HumanBytes;
use nodeyard_graph::command::table;
use serde_json::{Value, json};

use crate::client::ClientFlags;
use crate::show::{self, plain};

/// Rates are taken over this long.
const SAMPLE: Duration = Duration::from_millis(500);

#[derive(Args)]
pub struct Flags {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ClientFlags,
}

fn rows(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn name_of(worker: &Value) -> String {
    format!("{}.p{}", plain(&worker["type"]), worker["partition"])
}

pub fn run(flags: &Flags) -> Result<()> {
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
    let status = json!({
        "workers": workers,
        "topologies": client.call("topologies", "list", &[])?["topologies"],
        "plugins": client.json("GET", "/v1/plugins", &[], &[])?["plugins"],
        "dead_letters": client.call("dead-letters", "list", &["", "0"])?["total"],
    });
    Ok(show::out(if flags.json { format!("{status:#}") } else { describe(&status) })?)
}

fn describe(status: &Value) -> String {
    let heading = ["WORKER", "STATUS", "MSG/S", "MESSAGES", "LAG", "DEAD LETTERS", "RESTARTS"].map(String::from).into();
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
            "No worker is running. Save a topology in the console, or put one in the data folder's topologies/.".into()
        }
        _ => table([heading].into_iter().chain(rows(&status["workers"]).map(row))),
    };
    text += "\n";
    for (what, list) in [("worker", "workers"), ("topology", "topologies"), ("plugin", "plugins")] {
        for failed in rows(&status[list]).filter(|row| row["error"].is_string()) {
            text += &format!(
                "\n{what} {}: {}",
                if what == "worker" { name_of(failed) } else { plain(&failed["name"]) },
                plain(&failed["error"])
            );
        }
    }
    text + &match status["dead_letters"].as_u64().unwrap_or(0) {
        0 => "\nNo dead letters.".into(),
        count => format!(
            "\n{}; see them with: echo 'cmd dead-letters list' | nodeyard cli",
            show::count(count, "dead letter")
        ),
    }
}
