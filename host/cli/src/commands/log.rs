//! `nodeyard log`

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::{Args, Subcommand, value_parser};
use indicatif::HumanBytes;
use nodeyard_message::path;
use serde::Deserialize;
use serde_json::Value;

use crate::client::{Client, ClientFlags, ListFlags, with_query};
use crate::settings::{size, time};
use crate::show;

#[derive(Subcommand)]
pub enum Command {
    /// Show each log's size and retention, and its readers with their lag
    List(ListFlags),
    /// Change a log's retention
    Set(SetFlags),
    /// Delete a log that no active topology uses, with its cursors
    Delete(DeleteFlags),
}

#[derive(Args)]
#[command(after_help = "What is left out stays as it is. A segment goes when it is past both --max-lifespan and \
    --num-segments and every active reader has read it, or at once when the log is past --max-size.")]
pub struct SetFlags {
    /// The log's name
    log: String,
    /// Keep segments at least this long, such as 12h or 7d
    #[arg(long, value_name = "TIME", value_parser = time)]
    max_lifespan: Option<Duration>,
    /// Keep at least this many segments of each partition
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    num_segments: Option<u32>,
    /// Past this, such as 10GiB, the log loses its oldest segments even if they are unread; `none` lifts the limit
    #[arg(long, value_name = "SIZE", value_parser = size_limit)]
    max_size: Option<String>,
    /// The size of later segments
    #[arg(long, value_name = "SIZE", value_parser = size)]
    segment_size: Option<u64>,
    /// Make the log if there is none
    #[arg(long)]
    create: bool,
    /// Of a new log
    #[arg(long, value_name = "N")]
    partitions: Option<u32>,
    #[command(flatten)]
    server: ClientFlags,
}

#[derive(Args)]
pub struct DeleteFlags {
    /// The log's name
    log: String,
    #[command(flatten)]
    server: ClientFlags,
}

fn size_limit(text: &str) -> Result<String, String> {
    if text == "none" { Ok(text.into()) } else { size(text).map(|bytes| bytes.to_string()) }
}

#[derive(Deserialize)]
struct Log {
    name: String,
    partitions: u32,
    size: u64,
    segment_size: u64,
    num_segments: u32,
    max_lifespan: u64,
    max_size: Option<u64>,
    readers: Vec<Reader>,
}

#[derive(Deserialize)]
struct Reader {
    topology: String,
    node: String,
    active: bool,
    bytes_behind: u64,
    seconds_behind: u64,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::List(flags) => list(flags),
        Command::Set(flags) => set(flags),
        Command::Delete(flags) => delete(flags),
    }
}

fn list(flags: &ListFlags) -> Result<()> {
    let listed = flags.server.connect()?.json("GET", "/v1/logs", &[], &[])?;
    if flags.json {
        return Ok(show::out(format_args!("{listed:#}"))?);
    }
    let logs: Vec<Log> = read(&listed["logs"])?;
    if logs.is_empty() {
        return Ok(show::out("There are no logs yet.")?);
    }
    show::out(settings_table(&logs))?;
    if logs.iter().any(|log| !log.readers.is_empty()) {
        show::out(format_args!("\n{}", readers_table(&logs)))?;
    }
    Ok(())
}

fn set(flags: &SetFlags) -> Result<()> {
    let route = route_of(&flags.log)?;
    let text = |number: Option<u64>| number.map(|number| number.to_string()).unwrap_or_default();
    let settings = [
        ("partitions", &*text(flags.partitions.map(u64::from))),
        ("segment_size", &*text(flags.segment_size)),
        ("num_segments", &*text(flags.num_segments.map(u64::from))),
        ("max_lifespan", &*text(flags.max_lifespan.map(|time| time.as_secs()))),
        ("max_size", flags.max_size.as_deref().unwrap_or_default()),
    ];
    let target = with_query(&route, &settings);
    ensure!(flags.create || target != route, "say what to set, such as --max-lifespan 7d or --max-size 10GiB");
    let client = flags.server.connect()?;
    ensure!(flags.create || exists(&client, &route)?, "no log named {}; to make it, add --create", flags.log);
    let answer = client.json("PUT", &target, &[], &[])?;
    show::out(settings_table(&[read(&answer)?]))?;
    show_warnings(&answer);
    Ok(())
}

fn delete(flags: &DeleteFlags) -> Result<()> {
    let route = route_of(&flags.log)?;
    let answer = flags.server.connect()?.json("DELETE", &route, &[], &[])?;
    show::out(format_args!("Deleted the log {} ({}).", flags.log, HumanBytes(answer["size"].as_u64().unwrap_or(0))))?;
    show_warnings(&answer);
    Ok(())
}

fn route_of(log: &str) -> Result<String> {
    path::check_name("log", log).map_err(|cause| anyhow!(cause))?;
    Ok(format!("/v1/logs/{log}"))
}

fn exists(client: &Client, route: &str) -> Result<bool> {
    Ok(client.exchange("GET", &format!("{route}?position=end"), &[], &[])?.status() != 404)
}

fn read<'a, T: Deserialize<'a>>(answer: &'a Value) -> Result<T> {
    T::deserialize(answer).map_err(|_| anyhow!("the server is too old to manage logs; upgrade it"))
}

fn show_warnings(answer: &Value) {
    for warning in answer["warnings"].as_array().into_iter().flatten() {
        show::note(format_args!("nodeyard: warning: {}", show::plain(warning)));
    }
}

fn duration(seconds: u64) -> String {
    const DAY: u64 = 86_400;
    let shown = |seconds| humantime::format_duration(Duration::from_secs(seconds)).to_string();
    // From a month on, humantime counts in months of 30.44 days.
    match (seconds / DAY, seconds % DAY) {
        (0..30, _) => shown(seconds),
        (days, 0) => format!("{days}days"),
        (days, rest) => format!("{days}days {}", shown(rest)),
    }
}

fn settings_table(logs: &[Log]) -> String {
    let heading = ["LOG", "PARTITIONS", "SIZE", "MAX_LIFESPAN", "NUM_SEGMENTS", "SEGMENT_SIZE", "MAX_SIZE"];
    let rows = logs.iter().map(|log| {
        vec![
            log.name.clone(),
            log.partitions.to_string(),
            HumanBytes(log.size).to_string(),
            duration(log.max_lifespan),
            log.num_segments.to_string(),
            HumanBytes(log.segment_size).to_string(),
            log.max_size.map_or("none".into(), |bytes| HumanBytes(bytes).to_string()),
        ]
    });
    show::table_under(&heading, rows)
}

fn readers_table(logs: &[Log]) -> String {
    let heading = ["LOG", "READER", "STATE", "BEHIND", "OLDEST_UNREAD"];
    let readers = logs.iter().flat_map(|log| log.readers.iter().map(move |reader| (log, reader)));
    let rows = readers.map(|(log, reader)| {
        vec![
            log.name.clone(),
            format!("{}/{}", reader.topology, reader.node),
            if reader.active { "active" } else { "inactive" }.into(),
            HumanBytes(reader.bytes_behind).to_string(),
            if reader.bytes_behind == 0 { "-".into() } else { duration(reader.seconds_behind) },
        ]
    });
    show::table_under(&heading, rows)
}
