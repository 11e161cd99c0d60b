//! `nodeyard run`

use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use clap::Args;
use nodeyard_message::path;
use serde_json::{Value, json};

use crate::client::{Client, ClientFlags, Events, STREAM_PATIENCE, with_query};
use crate::settings;
use crate::show::{self, Relay};

#[derive(Args)]
#[command(after_help = "The exit status is the run's. Ctrl-C leaves the run going; use --attach or --kill.")]
pub struct Flags {
    /// A name for the run [default: made up]
    #[arg(long)]
    id: Option<String>,
    /// Print the run's id, and do not wait for it
    #[arg(long)]
    detach: bool,
    /// Give the run this command's stdin, which must be text
    #[arg(long)]
    stdin: bool,
    /// End the run after this long
    #[arg(long, value_name = "TIME", value_parser = settings::time)]
    timeout: Option<std::time::Duration>,
    /// Show the output of a run that was started before
    #[arg(long, value_name = "ID", group = "what")]
    attach: Option<String>,
    /// With --attach: begin after this event, or at `tail`
    #[arg(long, value_name = "SEQ", requires = "attach")]
    after: Option<String>,
    /// End a run
    #[arg(long, value_name = "ID", group = "what")]
    kill: Option<String>,
    /// Forget a run that has ended
    #[arg(long, value_name = "ID", group = "what")]
    dispose: Option<String>,
    /// List the runs
    #[arg(long, group = "what")]
    list: bool,
    /// The plugin, and then its arguments
    #[arg(value_name = "PLUGIN", group = "what", required_unless_present_any = ["attach", "kill", "dispose", "list"], trailing_var_arg = true)]
    command: Vec<String>,
    #[command(flatten)]
    server: ClientFlags,
}

fn route(id: &str, rest: &str) -> Result<String> {
    path::check_name("run", id).map_err(|cause| anyhow!(cause))?;
    Ok(format!("/v1/runs/{id}{rest}"))
}

pub fn run(flags: &Flags) -> Result<ExitCode> {
    let client = flags.server.connect()?;
    if let Some(id) = &flags.attach {
        return show_output(
            &client,
            &with_query(&route(id, "/events")?, &[("after", flags.after.as_deref().unwrap_or_default())]),
            None,
        );
    } else if let Some(id) = &flags.kill {
        client.request("POST", &route(id, "/kill")?, &[], &[])?;
    } else if let Some(id) = &flags.dispose {
        client.request("DELETE", &route(id, "")?, &[], &[])?;
    } else if let [plugin, arguments @ ..] = &flags.command[..] {
        let stdin = if flags.stdin { std::io::read_to_string(std::io::stdin())? } else { String::new() };
        let timeout_ms = flags.timeout.map(|timeout| timeout.as_millis() as u64);
        let body =
            json!({"plugin": plugin, "args": arguments, "id": flags.id, "stdin": stdin, "timeout_ms": timeout_ms})
                .to_string();
        if !flags.detach {
            let accept = [("accept", "text/event-stream")];
            let response =
                client.with_patience(STREAM_PATIENCE).request("POST", "/v1/runs", &accept, body.as_bytes())?;
            let id = response.headers().get("x-run-id").and_then(|id| id.to_str().ok()).unwrap_or_default();
            return show_output(&client, &route(id, "/events")?, Some(Events::new(response)));
        }
        show::out(show::plain(&client.json("POST", "/v1/runs", &[], body.as_bytes())?["id"]))?;
    } else {
        let runs = client.json("GET", "/v1/runs", &[], &[])?;
        let brief = |run: &Value| json!({"id": run["id"], "plugin": run["plugin"], "args": run["args"], "exit": run["exit"].as_i64().map_or("running".into(), |exit| exit.to_string())});
        show::out(show::payload(
            &runs["runs"].as_array().into_iter().flatten().map(brief).collect::<Value>().to_string(),
        ))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn show_output(client: &Client, target: &str, first: Option<Events>) -> Result<ExitCode> {
    let mut status = None;
    let mut stdout = Relay::new(std::io::stdout());
    let mut stderr = Relay::new(std::io::stderr());
    client.follow(target, first, |event| {
        let data: Value = serde_json::from_str(&event.data)?;
        let text = data["value"].as_str().unwrap_or_default();
        let bytes = if data["encoding"] == "base64" { BASE64_STANDARD.decode(text)? } else { text.into() };
        match data["name"].as_str() {
            Some("stdout") => stdout.pass(&bytes)?,
            Some("stderr") => stderr.pass(&bytes)?,
            Some("exit") => {
                status = Some(data["value"].as_u64().and_then(|status| u8::try_from(status).ok()).unwrap_or(1))
            }
            _ => bail!("{}: {}", show::plain(&data["code"]), show::plain(&data["message"])),
        }
        Ok(status.is_none())
    })?;
    stdout.pass(&[])?;
    stderr.pass(&[])?;
    Ok(status.unwrap_or(1).into())
}
