//! The process's own log, on stderr.

use std::io::IsTerminal;

use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::debug_fn;

use crate::settings::LogFormat;
use crate::show;

pub fn start(format: LogFormat, level: &str) {
    let has_colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // Libraries are kept to errors: at their debug level they print whole requests, tokens included.
    let filter = format!("error,nodeyard={level}");
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    // Much of what is logged comes from guests and senders, who must not forge a line or drive a terminal.
    let fields = debug_fn(|out, field, value| {
        let text = show::one_line(&format!("{value:?}"));
        if field.name() == "message" { out.write_str(&text) } else { write!(out, "{field}={text}") }
    });
    match format {
        LogFormat::Text => logger.with_ansi(has_colour).fmt_fields(fields.delimited(" ")).init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
}

/// For commands with no server: only what nodes say, and as they say it.
pub fn start_plain() {
    let logger = tracing_subscriber::fmt()
        .with_env_filter("error,nodeyard_graph::context=info,nodeyard_sandbox::imports::outbound=warn")
        .with_target(false)
        .with_level(false)
        .without_time();
    let is_terminal = std::io::stderr().is_terminal();
    let only_text = debug_fn(move |out, field, value| match field.name() {
        "message" => out.write_str(&show::harmless(&format!("{value:?}"), is_terminal)),
        _ => Ok(()),
    });
    logger.fmt_fields(only_text).with_writer(std::io::stderr).log_internal_errors(false).init();
}
