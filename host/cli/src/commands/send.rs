//! `nodeyard send`

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use nodeyard_message::{Limits, kind, path};

use super::bad_lines::BadLines;
use super::{InputFlags, batches};
use crate::client::{Client, ClientFlags, retrying, with_query};
use crate::{secrets, show};

const PART_BYTES: usize = 4 << 20;

#[derive(Args)]
pub struct Flags {
    /// The log's name
    log: String,
    /// A file of any size, gzip too [default: stdin]
    file: Option<PathBuf>,
    /// The field whose value becomes each message's KEY
    #[arg(long, value_name = "FIELD")]
    key: Option<String>,
    /// Add the lines that cannot be read to this file, and send the rest
    #[arg(long, value_name = "FILE")]
    bad_lines: Option<PathBuf>,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    server: ClientFlags,
}

pub fn run(flags: &Flags) -> Result<()> {
    path::check_name("log", &flags.log).map_err(|cause| anyhow!(cause))?;
    let (file, name) = match flags.file.as_ref().filter(|path| path.as_os_str() != "-") {
        Some(path) => {
            (File::open(path).with_context(|| format!("cannot read {}", path.display()))?, path.display().to_string())
        }
        None => (std::io::stdin().as_fd().try_clone_to_owned()?.into(), "stdin".into()),
    };
    let client = flags.server.connect()?;
    let mut input = flags.input.for_file(flags.file.as_deref());
    input.bad_lines = flags.bad_lines.as_ref().map(|path| BadLines::create(path, &file).map(Arc::new)).transpose()?;
    let sent = send(&client, &flags.log, file, &input, flags.key.as_deref());
    if let Some(bad_lines) = &input.bad_lines {
        bad_lines.sum_up();
    }
    let sent = sent.context(name)?;
    Ok(show::out(format_args!("appended {} to {}", show::count(sent, "message"), flags.log))?)
}

/// It draws only on a terminal.
fn progress(doing: &'static str, size: Option<u64>) -> Result<ProgressBar> {
    let template =
        if size.is_some() { "{msg} [{wide_bar}] {bytes}/{total_bytes} {eta}" } else { "{msg} {spinner} {bytes}" };
    let bar = size
        .map_or_else(ProgressBar::new_spinner, ProgressBar::new)
        .with_style(ProgressStyle::with_template(template)?.progress_chars("=> "));
    Ok(bar.with_message(doing).with_finish(indicatif::ProgressFinish::AndClear))
}

/// What the server will refuse, so that it can be found before anything is sent.
fn server_limits(client: &Client) -> (Limits, usize) {
    let version = client.json("GET", "/version", &[], &[]).unwrap_or_default();
    let limit = |name, default| version["limits"][name].as_u64().map_or(default, |limit| limit as usize);
    let defaults = Limits::default();
    let body = limit("max_body_size", 64 << 20);
    (
        Limits {
            message_bytes: limit("max_message_size", defaults.message_bytes).min(body),
            json_depth: limit("max_json_depth", defaults.json_depth),
        },
        body,
    )
}

/// Sends in parts, each with an idempotency key so that it can be tried again. Says how many messages there were.
pub fn send(client: &Client, log: &str, mut file: File, input: &InputFlags, key: Option<&str>) -> Result<usize> {
    let metadata = file.metadata()?;
    let (limits, max_body) = server_limits(client);
    ensure!(!metadata.is_dir(), "it is a folder, not a file");
    // A file can be read twice, so a bad line in it stores nothing. What it gains meanwhile is left out.
    let start = file.stream_position().ok().filter(|_| metadata.is_file() && metadata.len() > 0);
    let size = start.map(|start| metadata.len().saturating_sub(start));
    if let Some((start, size)) = start.zip(size) {
        let mut rehearsal = input.clone();
        rehearsal.is_rehearsal = true;
        rehearsal
            .read(progress("checking", Some(size))?.wrap_read((&file).take(size)), limits, |_, _| true)
            .map_err(|error| anyhow!("{error:#}; nothing was sent"))?;
        file.seek(SeekFrom::Start(start))?;
    }
    let bar = progress("sending", size)?;
    let upload = secrets::random()?;
    let target = with_query(&format!("/v1/logs/{log}"), &[("key", key.unwrap_or_default())]);
    let mut sent = 0;
    let mut last_line = 0;
    let mut without_key = 0;
    for (part, lines) in
        batches(bar.wrap_read(file.take(size.unwrap_or(u64::MAX))), input, limits, PART_BYTES.min(max_body)).enumerate()
    {
        let posted = lines.and_then(|lines| {
            let Some((first, &last)) = lines.batch.get(0).zip(lines.lines.last()) else { return Ok(()) };
            let media = if first.kind == kind::STRUCT { "application/x-ndjson" } else { "text/plain; charset=utf-8" };
            // With a byte-order mark, no content can be taken for another encoding.
            let mut body = String::with_capacity(lines.batch.text().len());
            body.push('\u{feff}');
            lines.batch.iter().for_each(|message| message.print_to(&mut body));
            let answer = retrying(|| {
                client.json(
                    "POST",
                    &target,
                    &[("content-type", media), ("idempotency-key", &format!("{upload}-{part}"))],
                    body.as_bytes(),
                )
            })?;
            without_key += answer["without_key"].as_u64().unwrap_or(0) as usize;
            sent += lines.batch.len();
            last_line = last;
            Ok(())
        });
        posted.map_err(|error| match sent {
            0 => anyhow!("{error:#}; nothing was stored"),
            _ => anyhow!("{error:#}; {} were stored, up to line {last_line}", show::count(sent, "message")),
        })?;
    }
    bar.finish_and_clear();
    if let Some(field) = key.filter(|_| without_key > 0) {
        show::note(format_args!("warning: {without_key} of {sent} had no field {field:?}, and so have no KEY"));
    }
    Ok(sent)
}
