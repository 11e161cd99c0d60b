//! The struct that a log record becomes.

use chrono::{DateTime, SecondsFormat};
use serde::{Serialize, Serializer};
use serde_json::value::{RawValue, to_raw_value};

use super::schema::{AnyValue, KeyValue, LogRecord, Resource, Scope};
use crate::binary::Binary;

/// Each has four severity numbers, from 1 on.
const SEVERITIES: [&str; 6] = ["trace", "debug", "info", "warn", "error", "fatal"];

struct Attributes<'a>(&'a [KeyValue]);

impl Serialize for Attributes<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.0.iter().map(|pair| (&pair.key, &pair.value)))
    }
}

impl Serialize for AnyValue {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self { string_value: Some(text), .. } => out.serialize_str(&String::from_utf8_lossy(text)),
            Self { bool_value: Some(truth), .. } => out.serialize_bool(*truth),
            Self { int_value: Some(whole), .. } => out.serialize_i64(*whole),
            Self { double_value: Some(float), .. } if float.is_finite() => out.serialize_f64(*float),
            // JSON has no number for these.
            Self { double_value: Some(float), .. } => out.serialize_str(&float.to_string().replace("inf", "Infinity")),
            Self { array_value: Some(array), .. } => array.values.serialize(out),
            Self { kvlist_value: Some(list), .. } => Attributes(&list.values).serialize(out),
            Self { bytes_value: Some(bytes), .. } => Binary::of(bytes).serialize(out),
            _ => out.serialize_none(),
        }
    }
}

#[derive(Serialize)]
struct ScopeStruct<'a> {
    name: Option<&'a str>,
    version: Option<&'a str>,
    attributes: Attributes<'a>,
}

#[derive(Serialize)]
struct RecordStruct<'a> {
    time: String,
    severity: Option<String>,
    severity_number: Option<i32>,
    severity_text: Option<&'a str>,
    body: Option<&'a AnyValue>,
    attributes: Attributes<'a>,
    resource: &'a RawValue,
    scope: &'a RawValue,
    #[serde(skip_serializing_if = "Option::is_none")]
    observed_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    span_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    event_name: Option<&'a str>,
}

fn given(text: &Option<String>) -> Option<&str> {
    text.as_deref().filter(|text| !text.is_empty())
}

fn time(nanoseconds: Option<u64>) -> Option<String> {
    let nanoseconds = nanoseconds.filter(|&time| time > 0)?;
    let time = DateTime::from_timestamp((nanoseconds / 1_000_000_000) as i64, (nanoseconds % 1_000_000_000) as u32)?;
    Some(time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

fn id(bytes: &[u8]) -> Option<String> {
    bytes.iter().any(|&byte| byte != 0).then(|| hex::encode(bytes))
}

pub(super) fn resource_json(resource: &Resource) -> Box<RawValue> {
    to_raw_value(&Attributes(&resource.attributes)).expect("plain data serialises")
}

pub(super) fn scope_json(scope: &Scope) -> Box<RawValue> {
    let attributes = Attributes(&scope.attributes);
    to_raw_value(&ScopeStruct { name: given(&scope.name), version: given(&scope.version), attributes })
        .expect("plain data serialises")
}

pub(super) fn record_json(record: &LogRecord, resource: &RawValue, scope: &RawValue) -> String {
    let severity_number = record.severity_number.filter(|&number| number > 0);
    let severity_text = given(&record.severity_text);
    let severity = severity_number.and_then(|number| SEVERITIES.get((number as usize - 1) / 4));
    let observed_time = time(record.observed_time_unix_nano);
    let arrival = || time(Some((nodeyard_message::now() * 1e6) as u64 * 1000));
    let fields = RecordStruct {
        time: time(record.time_unix_nano).or_else(|| observed_time.clone()).or_else(arrival).unwrap_or_default(),
        severity: severity.copied().or(severity_text).map(str::to_lowercase),
        severity_number,
        severity_text,
        body: record.body.as_ref(),
        attributes: Attributes(&record.attributes),
        resource,
        scope,
        observed_time,
        trace_id: id(&record.trace_id),
        span_id: id(&record.span_id),
        event_name: given(&record.event_name),
    };
    serde_json::to_string(&fields).expect("plain data serialises")
}
