//! `nodeyard loadtest`

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use clap::{Args, value_parser};
use nodeyard_message::{Message, kind, path};
use serde_json::json;

use crate::client::{Client, ClientFlags};
use crate::{settings, show};

#[derive(Args)]
#[command(after_help = "With a rate, latency counts from when a request was due, so a server that falls behind \
    is not flattered. The exit status is 1 if any request failed.")]
pub struct Flags {
    /// Requests a second; 0 for as many as the server takes
    #[arg(long, default_value = "100")]
    rate: u32,
    /// How long
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = settings::time)]
    duration: Duration,
    /// Requests under way at once, at most
    #[arg(long, value_name = "N", default_value = "16", value_parser = value_parser!(u32).range(1..=1024))]
    connections: u32,
    /// The log to append to
    #[arg(long, default_value = "loadtest")]
    log: String,
    /// Messages in a request: JSON of about 200 bytes, one in ten with a status of 500
    #[arg(long, value_name = "N", default_value = "1", value_parser = value_parser!(u32).range(1..=100_000))]
    batch: u32,
    /// Send this command instead of appending, such as "workers list"
    #[arg(long, value_name = "PATH VERB [ARGUMENTS]", conflicts_with_all = ["log", "batch"])]
    command: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ClientFlags,
}

#[derive(Default)]
struct Tally {
    /// In microseconds.
    latencies: Vec<u32>,
    statuses: BTreeMap<String, u64>,
}

fn event(number: u64) -> String {
    let status = if number % 10 == 9 { 500 } else { 200 };
    let user = number % 1000;
    let padding = "x".repeat(130);
    format!(
        "{{\"id\":{number},\"user\":\"u{user}\",\"status\":{status},\"path\":\"/load/{user}\",\"padding\":\"{padding}\"}}\n"
    )
}

/// The status of one request, as text.
fn attempt(client: &Client, flags: &Flags, command: Option<&str>, number: u64) -> String {
    let response = match command {
        Some(command) => client.exchange("POST", "/v1/command?wait=10", &[], command.as_bytes()),
        None => {
            let first = number * u64::from(flags.batch);
            let body: String = (first..first + u64::from(flags.batch)).map(event).collect();
            client.exchange(
                "POST",
                &format!("/v1/logs/{}?key=user", flags.log),
                &[("content-type", "application/x-ndjson")],
                body.as_bytes(),
            )
        }
    };
    let is_error = |text: &str| {
        nodeyard_message::Packed::split(text.lines().next().unwrap_or_default())
            .is_some_and(|reply| reply.kind & kind::ERROR != 0)
    };
    match response.and_then(|response| Ok((response.status(), Client::text(response)?))) {
        Ok((status, text)) if status.is_success() && is_error(&text) => "error reply".into(),
        Ok((status, _)) => status.as_str().into(),
        Err(_) => "no answer".into(),
    }
}

fn command_line(text: &str) -> Result<String> {
    let words = nodeyard_message::tsl::split(text)?;
    let [to, verb, arguments @ ..] = &words[..] else {
        return Err(anyhow!("--command takes a path and a verb, such as \"workers list\""));
    };
    Ok(Message {
        to: to.clone(),
        ..Message::new(kind::COMMAND, json!({"name": verb, "arguments": arguments}).to_string())
    }
    .line())
}

pub fn run(flags: &Flags) -> Result<ExitCode> {
    path::check_name("log", &flags.log).map_err(|cause| anyhow!(cause))?;
    let client = flags.server.connect()?;
    let command = flags.command.as_deref().map(command_line).transpose()?;
    let next = AtomicU64::new(0);
    let began = Instant::now();
    let tally = parking_lot::Mutex::new(Tally::default());
    let drive = || loop {
        let number = next.fetch_add(1, Relaxed);
        let due = if flags.rate == 0 {
            began.elapsed()
        } else {
            Duration::from_secs_f64(number as f64 / f64::from(flags.rate))
        };
        // The second test ends a run against a server that has fallen far behind.
        if due >= flags.duration || began.elapsed() >= flags.duration + Duration::from_secs(2) {
            return;
        }
        std::thread::sleep(due.saturating_sub(began.elapsed()));
        let status = attempt(&client, flags, command.as_deref(), number);
        let latency = began.elapsed().saturating_sub(due);
        let mut tally = tally.lock();
        tally.latencies.push(latency.as_micros().try_into().unwrap_or(u32::MAX));
        *tally.statuses.entry(status).or_default() += 1;
    };
    std::thread::scope(|threads| (0..flags.connections).for_each(|_| drop(threads.spawn(drive))));

    let Tally { mut latencies, statuses } = tally.into_inner();
    let seconds = began.elapsed().max(flags.duration).as_secs_f64();
    latencies.sort_unstable();
    let percentile = |share: f64| {
        latencies
            .get(((latencies.len() as f64 * share).ceil() as usize).saturating_sub(1))
            .map_or(0.0, |&time| f64::from(time) / 1e3)
    };
    let succeeded: u64 = statuses.iter().filter(|(status, _)| status.starts_with('2')).map(|(_, count)| count).sum();
    let rate = succeeded as f64 / seconds;
    let batch = f64::from(flags.batch);
    let [p50, p90, p99, max] = [0.5, 0.9, 0.99, 1.0].map(percentile);
    if flags.json {
        let latency = json!({"p50": p50, "p90": p90, "p99": p99, "max": max});
        let report = json!({"requests": latencies.len(), "seconds": seconds, "requests_per_second": rate, "messages_per_second": rate * batch, "latency_ms": latency, "statuses": statuses});
        show::out(format_args!("{report:#}"))?;
    } else {
        let counts: Vec<_> = statuses.iter().map(|(status, count)| format!("{status}: {count}")).collect();
        show::out(format_args!("Requests    {} in {seconds:.1} s", latencies.len()))?;
        show::out(format_args!("Throughput  {rate:.0} requests/s, {:.0} messages/s", rate * batch))?;
        show::out(format_args!("Latency     p50 {p50:.2} ms, p90 {p90:.2} ms, p99 {p99:.2} ms, max {max:.2} ms"))?;
        show::out(format_args!("Statuses    {}", counts.join(", ")))?;
    }
    Ok(if succeeded == latencies.len() as u64 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
