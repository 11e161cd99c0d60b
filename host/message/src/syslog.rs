//! RFC 5424, RFC 3164, and the lines that rsyslog writes to files.

use chrono::{DateTime, Datelike, SecondsFormat, TimeDelta, Utc};
use serde::Serialize;
use serde_json::Value;
use syslog_loose::{IncompleteDate, ProcId, StructuredElement, Variant, parse_message_with_year_exact_tz};

/// A time with no year is in the latest one that does not put it further ahead of its arrival than this.
const CLOCK_LEEWAY: TimeDelta = TimeDelta::days(7);

#[derive(Default, Serialize)]
pub struct Entry<'a> {
    pub time: Option<String>,
    pub host: Option<&'a str>,
    app: Option<&'a str>,
    pid: Option<String>,
    msgid: Option<&'a str>,
    facility: Option<&'static str>,
    severity: Option<&'static str>,
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Value>,
}

impl<'a> Entry<'a> {
    /// `arrival` is in seconds since 1970.
    pub fn parse(line: &'a str, arrival: f64) -> Option<Self> {
        let latest = DateTime::from_timestamp(arrival as i64, 0).and_then(|time| time.checked_add_signed(CLOCK_LEEWAY));
        let latest = latest.unwrap_or_default();
        let year_of =
            |(month, day, ..): IncompleteDate| latest.year() - i32::from((month, day) > (latest.month(), latest.day()));
        let parsed = parse_message_with_year_exact_tz(line, year_of, Some(Utc), Variant::Either).ok()?;

        // A time that begins with a month's name has no zone, and must not pass for UTC.
        let after_priority = priority(line).map_or(line, |(_, rest)| rest);
        let has_zone = !after_priority.trim_start().starts_with(char::is_alphabetic);
        // With a year or a fraction after such a time, the words after it would be read in the wrong places.
        let is_year =
            |word: &str| word.len() == 4 && word.starts_with("20") && word.bytes().all(|byte| byte.is_ascii_digit());
        if !has_zone && parsed.hostname.map_or(parsed.appname.is_none() && parsed.msg.starts_with('.'), is_year) {
            return None;
        }
        let time = parsed.timestamp.map(|time| match has_zone {
            true => time.to_rfc3339_opts(SecondsFormat::AutoSi, true),
            false => format!("{:?}", time.naive_local()),
        });
        let pid = parsed.procid.map(|id| match id {
            ProcId::PID(number) => number.to_string(),
            ProcId::Name(name) => name.into(),
        });
        let elements = parsed.structured_data.iter().map(|element| (element.id, parameters(element)));
        Some(Self {
            time,
            host: parsed.hostname,
            app: parsed.appname,
            pid,
            msgid: parsed.msgid,
            facility: parsed.facility.map(|facility| facility.as_str()),
            severity: parsed.severity.map(|severity| severity.as_str()),
            message: parsed.msg.trim_start_matches('\u{feff}'),
            data: (!parsed.structured_data.is_empty()).then(|| elements.collect()),
        })
    }

    /// All of a line as the message. Many devices send a priority and nothing else of the standard, so that is read.
    pub fn unparsed(line: &'a str) -> Self {
        let Some((number, message)) = priority(line) else { return Self { message: line, ..Self::default() } };
        let (facility, severity) = syslog_loose::decompose_pri(number);
        Self {
            facility: facility.map(|facility| facility.as_str()),
            severity: severity.map(|severity| severity.as_str()),
            message,
            ..Self::default()
        }
    }
}

/// A name that is repeated gives a list.
fn parameters(element: &StructuredElement<&str>) -> Value {
    let mut object = serde_json::Map::new();
    for (name, value) in element.params() {
        match object.get_mut(*name) {
            None => drop(object.insert(name.to_string(), value.into())),
            Some(Value::Array(values)) => values.push(value.into()),
            Some(first) => *first = vec![first.take(), value.into()].into(),
        }
    }
    object.into()
}

/// The number in `<13>`, and what follows it.
fn priority(line: &str) -> Option<(u8, &str)> {
    let (number, rest) = line.strip_prefix('<')?.split_once('>')?;
    Some((number.parse().ok()?, rest))
}
