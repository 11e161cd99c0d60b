//! `nodeyard demo`

use std::collections::HashMap;
use std::fs::File;
use std::io::{IsTerminal, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail};
use clap::{Args, FromArgMatches};
use nodeyard_graph::command::table;
use nodeyard_message::input::Charset;
use nodeyard_message::{Limits, json};
use serde_json::Value;

use super::{InputFlags, send, traffic};
use crate::client::Client;
use crate::hosting::Server;
use crate::settings::{DEFAULT_LISTEN, ServerFlags};
use crate::show::{self, count, plain};
use crate::{embedded, secrets};

const LOG: &str = "access";
const SHOWN_REJECTIONS: &str = "5";

#[derive(Args)]
pub struct Flags {
    /// An access log in the common or combined format, gzip too [default: made-up traffic]
    file: Option<PathBuf>,
    /// Exit after the summary
    #[arg(long)]
    once: bool,
    /// The address to serve on [default: 127.0.0.1:7410, or any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The file's charset, such as windows-1252; UTF-8 and UTF-16 need no mention
    #[arg(long, value_parser = Charset::named)]
    charset: Option<Charset>,
}

/// Flags for a server in `scratch`, whatever the environment has for a real one.
fn server_flags(flags: &Flags, scratch: &Path) -> Result<ServerFlags> {
    let command = ServerFlags::augment_args(clap::Command::new("demo")).mut_args(|flag| flag.env(None));
    let is_default_free = || !flags.once && std::net::TcpListener::bind(DEFAULT_LISTEN).is_ok();
    Ok(ServerFlags {
        data: scratch.join("data"),
        plugins: scratch.join("plugins"),
        cache_dir: embedded::user_cache(),
        token: Some(secrets::random()?),
        listen: flags
            .listen
            .clone()
            .unwrap_or_else(|| if is_default_free() { DEFAULT_LISTEN } else { "127.0.0.1:0" }.into()),
        ..ServerFlags::from_arg_matches(&command.try_get_matches_from(["demo"])?)?
    })
}

/// A pipe is copied to a file, since it is read again to find the rejected lines.
fn open(path: &Path) -> Result<File> {
    let mut file = File::open(path)?;
    if file.metadata()?.is_file() {
        return Ok(file);
    }
    let mut copy = tempfile::tempfile()?;
    std::io::copy(&mut file, &mut copy)?;
    copy.rewind()?;
    Ok(copy)
}

pub fn run(flags: &Flags) -> Result<()> {
    let file = flags
        .file
        .as_ref()
        .map(|path| open(path).with_context(|| format!("cannot read {}", path.display())))
        .transpose()?;
    let scratch = tempfile::TempDir::with_prefix("nodeyard-demo-")?;
    crate::logging::start(crate::settings::LogFormat::Text, "error");
    let server = Server::start(
        &server_flags(flags, scratch.path())?,
        [embedded::always(), vec![embedded::TRAFFIC]].concat(),
        None,
    )?;
    let client = Client::new(&server.url, Some(server.token.clone()), None)?;
    let closing = server.closing.clone();
    let once = flags.once;
    let charset = flags.charset;
    let name = flags.file.as_ref().map(|path| path.display().to_string());
    let invitation = invitation(&server, scratch.path());
    let (sender, outcome) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let is_made_up = file.is_none();
        let mut shown = feed_and_report(&client, file.zip(name), &InputFlags::text(charset));
        if shown.is_ok() && !once {
            shown = show::out(invitation).map_err(Into::into);
            while shown.is_ok()
                && is_made_up
                && !closing.is_cancelled()
                && ingest(&client, (0..fastrand::u64(5..30)).map(|_| 0)).is_ok()
            {
                std::thread::sleep(Duration::from_millis(200));
            }
        }
        if (once || shown.is_err()) && !closing.is_cancelled() {
            let _ = sender.send(shown);
            closing.cancel();
        }
    });
    server.wait()?;
    // After Ctrl-C it may be in the middle of a request, which no longer matters.
    outcome.try_recv().unwrap_or(Ok(()))
}

fn invitation(Server { url, token, .. }: &Server, scratch: &Path) -> String {
    let plugins = scratch.join("plugins");
    let stop = if std::io::stdin().is_terminal() { "Ctrl-C stops it" } else { "A signal stops it" };
    format!(
        "\nConsole  {url}/#token={token}\nClients  export NODEYARD_URL={url} NODEYARD_TOKEN={token}\nPlugins  {}\n\n{stop}, and removes its data.",
        plugins.display()
    )
}

/// Sends one made-up line for each age in seconds.
fn ingest(client: &Client, ages: impl Iterator<Item = u64>) -> Result<usize> {
    let mut chance = fastrand::Rng::new();
    let lines: Vec<_> =
        ages.map(|age| traffic::line(&mut chance, SystemTime::now() - Duration::from_secs(age))).collect();
    client
        .json("POST", &format!("/v1/logs/{LOG}"), &[("content-type", "text/plain")], lines.concat().as_bytes())
        .map(|_| lines.len())
}

fn feed_and_report(client: &Client, file: Option<(File, String)>, input: &InputFlags) -> Result<()> {
    let (lines, source) = match &file {
        Some((file, name)) => {
            (send::send(client, LOG, file.try_clone()?, input, None).with_context(|| name.clone())?, name.as_str())
        }
        None => (ingest(client, (0..10_000).rev().map(|index| index / 6))?, "made-up traffic"),
    };
    loop {
        let worker = client.call("workers", "list", &[])?[0].take();
        match (&worker["error"], worker["behind"].as_u64()) {
            (Value::String(error), _) => bail!("the worker failed: {error}"),
            (_, Some(0)) => break,
            (_, Some(_)) => std::thread::sleep(Duration::from_millis(20)),
            (_, None) => bail!("the topology `traffic` did not start"),
        }
    }
    show::out(format_args!(
        "Read {} of {source} through the WebAssembly plugins stock and traffic.\n",
        count(lines, "line")
    ))?;
    show::out(summary(&client.call("traffic", "summary", &[])?))?;
    let letters = client.call("dead-letters", "list", &["", SHOWN_REJECTIONS])?;
    if let (Some(total @ 1..), Some((file, _))) = (letters["total"].as_u64(), file) {
        show::out(format_args!("\nNot counted, but kept in the log dead-letters: {}", count(total, "line")))?;
        rejected_lines(file, input, &letters["letters"])?.into_iter().try_for_each(show::out)?;
    }
    Ok(())
}

fn summary(summary: &Value) -> String {
    let busiest = &summary["busiest_minute"];
    let mut totals = ["requests", "bytes", "paths"]
        .map(|name| vec![name[..1].to_uppercase() + &name[1..], plain(&summary[name])])
        .to_vec();
    totals.extend(busiest.is_object().then(|| {
        vec!["Busiest minute".into(), format!("{} ({} requests)", plain(&busiest["minute"]), busiest["requests"])]
    }));
    let statuses = summary["statuses"]
        .as_object()
        .into_iter()
        .flatten()
        .map(|(status, count)| vec![format!("  {status}"), plain(count)]);
    let paths = summary["top_paths"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|top| vec![format!("  {}", plain(&top["path"])), plain(&top["count"])]);
    format!("{}\n\nStatuses\n{}\n\nTop paths\n{}", table(totals), table(statuses), table(paths))
}

/// Finds each letter's line in the file again: a log knows positions, not line numbers.
fn rejected_lines(mut file: File, input: &InputFlags, letters: &Value) -> Result<Vec<String>> {
    let letters = letters.as_array().map_or(&[][..], Vec::as_slice);
    let reasons: HashMap<_, _> =
        letters.iter().map(|letter| (plain(&letter["message"][6]), plain(&letter["reason"]))).collect();
    let mut found = Vec::new();
    file.seek(SeekFrom::Start(0))?;
    input.read(file, Limits::default(), |line, message| {
        found.extend(reasons.get(&*json::text(message.value)).map(|reason| format!("  line {line}: {reason}")));
        found.len() < letters.len()
    })?;
    Ok(found)
}
