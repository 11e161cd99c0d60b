//! Choosing a log's messages by a text in them, or by a jq condition.

use nodeyard_graph::CommandError;
use nodeyard_graph::guest::Trial;
use nodeyard_message::{Batch, Packed, json, kind};
use regex::{Regex, RegexBuilder};

use super::Logs;
use crate::plugins::jq_around;

const MAX_TEXT_BYTES: usize = 1024;

/// A message must pass both of its parts.
pub struct Search {
    text: Option<Regex>,
    condition: Option<Trial>,
    /// How many messages the condition has raised an error on.
    pub errors: usize,
}

impl Logs {
    pub fn search(&self, text: Option<&str>, condition: Option<&str>) -> Result<Search, CommandError> {
        if text.is_some_and(|text| text.len() > MAX_TEXT_BYTES) {
            return Err(CommandError::usage(format_args!("the text to search for has at most {MAX_TEXT_BYTES} bytes")));
        }
        let text = text.map(|text| RegexBuilder::new(&regex::escape(text)).case_insensitive(true).build());
        // It gives one answer for each message, and null for one that the condition fails on, such as text.
        let compile = |condition| {
            let results = format!("[try (({condition}\n) | if . then true else false end) catch null]");
            jq_around(
                &self.plugins,
                condition,
                results + " | if any then true elif any(. == null) then null else false end",
            )
        };
        Ok(Search {
            text: text.transpose().map_err(CommandError::usage)?,
            condition: condition.map(compile).transpose()?,
            errors: 0,
        })
    }
}

/// JSON as it reads: with no space between its parts, and with the escapes in its strings resolved.
fn readable(value: &str) -> String {
    let mut text = String::with_capacity(value.len());
    let mut rest = value;
    while let Some((between, after)) = rest.split_once('"') {
        text.extend(between.split_ascii_whitespace());
        let mut is_escaped = false;
        let is_end = |letter| {
            let is_end = letter == '"' && !is_escaped;
            is_escaped = letter == '\\' && !is_escaped;
            is_end
        };
        let Some(length) = after.find(is_end) else { return text + after };
        text.extend(["\"", &json::text(&rest[between.len()..][..length + 2]), "\""]);
        rest = &after[length + 1..];
    }
    text.extend(rest.split_ascii_whitespace());
    text
}

fn has_text(text: &Regex, Packed { key, value, .. }: &Packed) -> bool {
    let is_in_value = match value.starts_with('"') {
        true => text.is_match(&json::text(value)),
        false => (!value.contains('\\') && text.is_match(value)) || text.is_match(&readable(value)),
    };
    is_in_value || text.is_match(&json::text(key))
}

impl Search {
    pub fn matching<'a>(&mut self, batch: &'a Batch) -> Result<Vec<Packed<'a>>, CommandError> {
        let mut found: Vec<_> =
            batch.iter().filter(|message| self.text.as_ref().is_none_or(|text| has_text(text, message))).collect();
        let Some(condition) = self.condition.as_mut().filter(|_| !found.is_empty()) else { return Ok(found) };
        found.retain(|message| kind::is_data(message.kind));
        let asked: Batch = found.iter().copied().collect();
        let failed = |cause: String| CommandError::new("invalid_filter", format_args!("the filter failed: {cause}"));
        let filled = condition
            .call(|instance| instance.fill(&asked, 0..asked.len()))
            .map_err(|fault| failed(fault.to_string()))?;
        if let Some((_, reason)) = filled.rejected.first() {
            return Err(failed(reason.clone()));
        } else if filled.output.len() != asked.len() {
            return Err(failed("it must be one condition, such as .status >= 500".into()));
        }
        self.errors += filled.output.iter().filter(|answer| answer.value == "null").count();
        let mut answers = filled.output.iter();
        found.retain(|_| answers.next().is_some_and(|answer| answer.value == "true"));
        Ok(found)
    }
}
