//! `Syslog`, which makes a struct of each line that it is sent.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use chrono::{DateTime, SecondsFormat};
use nodeyard_graph::CommandError;
use nodeyard_graph::node::{Access, Builtin, Halt, Next, Node, NodeContext, NodeSpec, Shape, Touch, named_words};
use nodeyard_message::input::Charset;
use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::syslog::Entry;
use nodeyard_message::{Batch, PackError, Packed, json, kind};
use serde::Serialize;
use serde_json::{Value, json};

use super::listener::{Line, Listener};
use super::tls::{self, Certificate};
use crate::arguments::count_up_to;
use crate::inbox::{Arrival, Inbox};
use crate::sockets::{self, Task};
use crate::standby::Standby;

const MAX_LINE_BYTES: usize = 1 << 20;
const MAX_CONNECTIONS: usize = 10_000;

fn declaration() -> Class {
    let description = "Takes RFC 3164 and RFC 5424 over UDP and TCP, and emits {time, host, app, severity, facility, \
        message, …} with the host as KEY. A line that does not parse is kept. Only the first worker listens.";
    Class::new("Syslog", description)
        .category("Source")
        .nondeterministic()
        .argument(Argument::text("address", "Such as `127.0.0.1:5514`, or `0.0.0.0:514` for every interface."))
        .argument(
            Argument::text("tls_cert", "A PEM certificate, as a secret or a file. It then takes only TLS.").optional(),
        )
        .argument(Argument::text("tls_key", "The certificate's key, likewise.").optional())
        .argument(Argument::integer("max_line", "A line of more bytes is cut, and marked `truncated`.").or("65536"))
        .argument(Argument::integer("connections", "How many senders may be connected.").or("512"))
}

pub(super) fn class() -> Builtin {
    Builtin::new(declaration(), Shape::Source, make).touching(touches).taking_secrets()
}

fn touches(words: &[String]) -> Vec<Touch> {
    let class = declaration();
    let parts = ["tls_cert", "tls_key"].into_iter().flat_map(|name| named_words(&class, words, name));
    let files = parts.filter(|word| tls::is_file(word)).map(|file| Touch::new(Access::ReadFile, file));
    files.chain([Touch::new(Access::Listen, &words[0])]).collect()
}

fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
    let address = spec.words[0].replace("localhost:", "127.0.0.1:").parse::<SocketAddr>().ok();
    let address = address.filter(|address| address.port() != 0).ok_or_else(|| {
        CommandError::usage("the address is an IP address and a port, such as 127.0.0.1:5514, 0.0.0.0:514 or [::]:514")
    })?;
    let certificate = Certificate::of(spec).map_err(CommandError::usage)?;
    let max_line_bytes = count_up_to(MAX_LINE_BYTES, "max_line", spec)?;
    let max_connections = count_up_to(MAX_CONNECTIONS, "connections", spec)?;
    if spec.graph.partition > 0 {
        return Ok(Box::new(Standby));
    }
    let inbox = Inbox::new(spec);
    let listener = Listener { address, certificate, max_line_bytes, max_connections, inbox, warned_at: None.into() };
    Ok(Box::new(Syslog { listener: Arc::new(listener), task: None }))
}

struct Syslog {
    listener: Arc<Listener>,
    task: Option<Task>,
}

impl Drop for Syslog {
    fn drop(&mut self) {
        let (lines, _) = self.listener.inbox.waiting();
        if lines > 0 {
            let loss = format!("it stops with lines that it had received and not yet stored, which are lost: {lines}");
            self.listener.inbox.report_loss(&loss);
        }
    }
}

#[derive(Serialize)]
struct Received<'a> {
    #[serde(flatten)]
    entry: Entry<'a>,
    peer: &'a str,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unparsed: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
}

/// RFC 3164 names no charset. What is not UTF-8 is read as Windows-1252, in which every byte means something.
fn text_of(bytes: &[u8], is_truncated: bool) -> Cow<'_, str> {
    let whole_letters = match str::from_utf8(bytes) {
        // A sender may have cut the line inside a letter too. Other letters then show that it is UTF-8.
        Err(error) if error.error_len().is_none() && (is_truncated || !bytes[..error.valid_up_to()].is_ascii()) => {
            &bytes[..error.valid_up_to()]
        }
        _ => bytes,
    };
    let as_legacy = || Charset::named("windows-1252").ok()?.decode(bytes);
    str::from_utf8(whole_letters)
        .map(Cow::Borrowed)
        .ok()
        .or_else(as_legacy)
        .unwrap_or_else(|| String::from_utf8_lossy(bytes))
}

fn add_message(arrival: &Arrival<Line>, from: &str, batch: &mut Batch, cx: &mut NodeContext) {
    let Line { frame, peer } = &arrival.content;
    let text = text_of(&frame.bytes, frame.is_truncated);
    let line = text.trim_end_matches(['\r', '\n', '\0']);
    let peer = peer.to_string();
    let parsed = Entry::parse(line, arrival.time);
    let unparsed = parsed.is_none();
    let mut entry = parsed.unwrap_or_else(|| Entry::unparsed(line));
    let key = json::quote(entry.host.get_or_insert(&peer));
    entry.time.get_or_insert_with(|| {
        let time = DateTime::from_timestamp_micros((arrival.time * 1e6) as i64).unwrap_or_default();
        time.to_rfc3339_opts(SecondsFormat::Micros, true)
    });
    let received = Received { entry, peer: &peer, unparsed, truncated: frame.is_truncated };
    let value = serde_json::to_string(&received).expect("plain data serialises");
    let time = arrival.time.to_string();
    let message = Packed { from, key: &key, ..Packed::new(kind::STRUCT, &time, &value) };
    let max_bytes = cx.graph.settings().messages.message_bytes;
    if message.size() > max_bytes {
        cx.dead_letter(message, PackError::TooLarge(max_bytes))
    } else {
        batch.push(message)
    }
}

impl Node for Syslog {
    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        if self.task.is_none() {
            self.task = Some(sockets::spawn(cx, self.listener.clone().run())?);
        }
        let (arrivals, next) = self.listener.inbox.take(cx);
        let from = json::quote(cx.name);
        let mut batch = Batch::default();
        for arrival in &arrivals {
            add_message(arrival, &from, &mut batch, cx);
        }
        self.listener.inbox.figures.messages.fetch_add(batch.len() as u64, Relaxed);
        cx.emit_read(batch, arrivals.iter().map(|arrival| arrival.bytes).sum(), None);
        Ok(next)
    }

    fn read_until(&self) -> Option<f64> {
        Some(self.listener.inbox.read_until())
    }

    fn unread_bytes(&self) -> u64 {
        self.listener.inbox.waiting().1 as u64
    }

    fn details(&self) -> Value {
        let figures = &self.listener.inbox.figures;
        json!({"connections": figures.connections.load(Relaxed), "dropped": figures.dropped.load(Relaxed)})
    }
}
