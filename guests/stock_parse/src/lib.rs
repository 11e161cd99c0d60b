//! `Parse` is a component of its own because its regular expressions make it large: the host lists it from
//! `class.json`, and compiles it only when it is first used.

mod logfmt;
mod members;
mod pattern;
#[cfg(test)]
mod tests;

use nodeyard_message::syslog::Entry;
use nodeyard_sdk::prelude::*;

use self::members::Members;
use self::pattern::Pattern;

enum Format {
    Json,
    Logfmt,
    Syslog,
    Pattern(Box<Pattern>),
}

struct Parse {
    format: Format,
    field: String,
}

#[global_allocator]
static ALLOCATOR: nodeyard_sdk::Recycling = nodeyard_sdk::Recycling;

plugin! { nodes: [Parse] }

impl Parse {
    fn members(&mut self, text: &str, message: &Message) -> Result<Members> {
        match &mut self.format {
            Format::Json => Members::of_json(text),
            Format::Logfmt => logfmt::parse(text),
            Format::Syslog => {
                let entry = Entry::parse(text, message.timestamp());
                let entry = entry.ok_or_else(|| Error::new("not a syslog line, as RFC 5424 or RFC 3164 has it"))?;
                Members::of_json(&serde_json::to_string(&entry)?)
            }
            Format::Pattern(pattern) => pattern.parse(text),
        }
    }
}

impl Node for Parse {
    fn class() -> Class {
        serde_json::from_str(include_str!("../class.json")).expect("class.json holds a class")
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let format = match setup.arguments.get::<String>("format")?.as_str() {
            "json" => Format::Json,
            "logfmt" => Format::Logfmt,
            "syslog" => Format::Syslog,
            expression => Format::Pattern(Box::new(Pattern::new(expression)?)),
        };
        Ok(Self { format, field: setup.arguments.get("field")? })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let is_json = matches!(self.format, Format::Json);
        if !message.is_struct() || (self.field.is_empty() && message.json().starts_with('"')) {
            let text = message.text();
            let line = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
            return match is_json {
                true => cx.draft().emit_json(line.trim()),
                false => cx.draft().emit_json(&self.members(line, message)?.to_json()),
            };
        } else if self.field.is_empty() && is_json {
            // Ingest has parsed it already.
            cx.forward(message);
            return Ok(());
        } else if self.field.is_empty() {
            return Err(Error::new("this is a struct, not text; say which of its fields to parse with field=NAME"));
        }
        let text = message.require(&self.field)?.text();
        let mut merged = Members::of_json(message.json())?;
        merged.overlay(self.members(text.trim_end_matches(['\r', '\n']), message)?);
        cx.draft().emit_json(&merged.to_json())
    }
}
