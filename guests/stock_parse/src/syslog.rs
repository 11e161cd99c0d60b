//! RFC 5424, RFC 3164, and the lines that rsyslog writes to files.

use chrono::{DateTime, Datelike, SecondsFormat, TimeDelta, Utc};
use nodeyard_sdk::prelude::*;
use syslog_loose::{IncompleteDate, ProcId, Variant, parse_message_with_year_exact_tz};

use crate::members::Members;

/// A time with no year is in the latest one that does not put it further ahead of its arrival than this.
const CLOCK_LEEWAY: TimeDelta = TimeDelta::days(7);

/// `arrival` is in seconds since 1970.
pub fn parse(line: &str, arrival: f64) -> Result<Members> {
    let latest = DateTime::from_timestamp(arrival as i64, 0).and_then(|time| time.checked_add_signed(CLOCK_LEEWAY));
    let latest = latest.unwrap_or_default();
    let year_of =
        |(month, day, ..): IncompleteDate| latest.year() - i32::from((month, day) > (latest.month(), latest.day()));
    let parsed = parse_message_with_year_exact_tz(line, year_of, Some(Utc), Variant::Either);
    let parsed = parsed.map_err(|_| Error::new("not a syslog line, as RFC 5424 or RFC 3164 has it"))?;

    // A time that begins with a month's name has no zone, and must not pass for UTC.
    let after_priority = line.strip_prefix('<').and_then(|rest| rest.split_once('>')).map_or(line, |(_, rest)| rest);
    let has_zone = !after_priority.trim_start().starts_with(char::is_alphabetic);
    let time = parsed.timestamp.map(|time| match has_zone {
        true => time.to_rfc3339_opts(SecondsFormat::AutoSi, true),
        false => format!("{:?}", time.naive_local()),
    });
    let pid = parsed.procid.map(|id| match id {
        ProcId::PID(number) => number.to_string(),
        ProcId::Name(name) => name.into(),
    });
    let mut members = Members::default();
    members.add("time", time);
    members.add("host", parsed.hostname);
    members.add("app", parsed.appname);
    members.add("pid", pid);
    members.add("msgid", parsed.msgid);
    members.add("facility", parsed.facility.map(|facility| facility.as_str()));
    members.add("severity", parsed.severity.map(|severity| severity.as_str()));
    members.add("message", parsed.msg.trim_start_matches('\u{feff}'));
    if !parsed.structured_data.is_empty() {
        let elements = parsed
            .structured_data
            .iter()
            .map(|element| (element.id, element.params().map(|(name, value)| (*name, value)).collect::<Value>()));
        members.add("data", elements.collect::<Value>());
    }
    Ok(members)
}
