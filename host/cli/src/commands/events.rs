//! `nodeyard events`

use anyhow::Result;
use clap::Args;
use nodeyard_message::json::{member, text};

use crate::client::{ClientFlags, with_query};
use crate::show;

#[derive(Args)]
#[command(after_help = "Each filter may be repeated, and takes alternatives joined by commas.")]
pub struct Flags {
    /// Such as worker.failed, or worker for all of its kinds
    #[arg(long = "type", value_name = "TYPE")]
    kinds: Vec<String>,
    /// runtime, plugin or plugin/NAME
    #[arg(long)]
    source: Vec<String>,
    /// Such as topology:orders
    #[arg(long)]
    tag: Vec<String>,
    /// Begin after this id; 0 for all that are kept [default: only new ones]
    #[arg(long, value_name = "ID")]
    after: Option<u64>,
    /// Stop after so many events
    #[arg(long, short = 'n', value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ClientFlags,
}

pub fn run(flags: &Flags) -> Result<()> {
    let after = Vec::from_iter(flags.after.map(|after| after.to_string()));
    let filters = [("type", &flags.kinds), ("source", &flags.source), ("tag", &flags.tag), ("after", &after)];
    let pairs: Vec<_> =
        filters.iter().flat_map(|&(name, values)| values.iter().map(move |value| (name, value.as_str()))).collect();
    let mut left = flags.count.unwrap_or(u64::MAX);
    flags.server.connect()?.follow(&with_query("/v1/events", &pairs), None, |event| {
        if event.name == "gap" {
            show::note(format_args!("nodeyard: some events are no longer kept: {}", event.data));
            return Ok(true);
        }
        let fields =
            ["id", "time", "source", "type", "data"].map(|name| text(member(&event.data, name).unwrap_or_default()));
        show::out(if flags.json { event.data.clone() } else { fields.join("  ") })?;
        left -= 1;
        Ok(left > 0)
    })
}
