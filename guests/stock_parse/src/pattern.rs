use nodeyard_sdk::prelude::*;
use regex::{CaptureLocations, Regex};

use crate::members::Members;

/// A regular expression with named groups. Matching takes time in proportion to the text, whatever the expression.
pub struct Pattern {
    regex: Regex,
    found: CaptureLocations,
}

impl Pattern {
    pub fn new(expression: &str) -> Result<Self> {
        let regex = Regex::new(expression).map_err(|error| {
            let cause = error.to_string();
            Error::new(format_args!("invalid regular expression: {}", cause.lines().last().unwrap_or_default()))
        })?;
        if regex.capture_names().flatten().next().is_none() {
            return Err(Error::new(format_args!(
                "{expression:?} is not json, logfmt or syslog, nor a regular expression with a group such as (?<name>.*)"
            )));
        }
        Ok(Self { found: regex.capture_locations(), regex })
    }

    /// A group that took no part in the match gives null.
    pub fn parse(&mut self, text: &str) -> Result<Members> {
        let matched = self.regex.captures_read(&mut self.found, text);
        matched.ok_or_else(|| Error::new("the text does not match the regular expression"))?;
        let mut members = Members::default();
        for (index, name) in self.regex.capture_names().enumerate() {
            if let Some(name) = name {
                members.add(name, self.found.get(index).map(|(start, end)| &text[start..end]));
            }
        }
        Ok(members)
    }
}
