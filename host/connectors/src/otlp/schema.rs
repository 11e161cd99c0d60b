//! The parts of OTLP's schema that are kept, in both encodings.
//!
//! They are declared here because `opentelemetry-proto` brings the whole SDK, and its JSON refuses an empty array.

use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use prost::Message;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

#[derive(Message, Deserialize)]
#[serde(default)]
pub(super) struct Resource {
    #[prost(message, repeated, tag = 1)]
    #[serde(deserialize_with = "or_default")]
    pub attributes: Vec<KeyValue>,
}

#[derive(Message, Deserialize)]
#[serde(default)]
pub(super) struct Scope {
    #[prost(string, optional, tag = 1)]
    pub name: Option<String>,
    #[prost(string, optional, tag = 2)]
    pub version: Option<String>,
    #[prost(message, repeated, tag = 3)]
    #[serde(deserialize_with = "or_default")]
    pub attributes: Vec<KeyValue>,
}

#[derive(Message, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct LogRecord {
    #[prost(fixed64, optional, tag = 1)]
    #[serde(deserialize_with = "number")]
    pub time_unix_nano: Option<u64>,
    #[prost(fixed64, optional, tag = 11)]
    #[serde(deserialize_with = "number")]
    pub observed_time_unix_nano: Option<u64>,
    #[prost(int32, optional, tag = 2)]
    #[serde(deserialize_with = "number")]
    pub severity_number: Option<i32>,
    #[prost(string, optional, tag = 3)]
    pub severity_text: Option<String>,
    #[prost(message, optional, tag = 5)]
    pub body: Option<AnyValue>,
    #[prost(message, repeated, tag = 6)]
    #[serde(deserialize_with = "or_default")]
    pub attributes: Vec<KeyValue>,
    #[prost(bytes, tag = 9)]
    #[serde(deserialize_with = "hexadecimal")]
    pub trace_id: Vec<u8>,
    #[prost(bytes, tag = 10)]
    #[serde(deserialize_with = "hexadecimal")]
    pub span_id: Vec<u8>,
    #[prost(string, optional, tag = 12)]
    pub event_name: Option<String>,
}

#[derive(Message, Deserialize)]
#[serde(default)]
pub(super) struct KeyValue {
    #[prost(string, tag = 1)]
    pub key: String,
    #[prost(message, optional, boxed, tag = 2)]
    pub value: Option<Box<AnyValue>>,
}

/// At most one is set. Optional fields have the same encodings as the `oneof` of the specification.
#[derive(Message, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct AnyValue {
    /// These are bytes, so that a sender's broken UTF-8 does not cost the record.
    #[prost(bytes, optional, tag = 1)]
    #[serde(deserialize_with = "text")]
    pub string_value: Option<Vec<u8>>,
    #[prost(bool, optional, tag = 2)]
    pub bool_value: Option<bool>,
    #[prost(int64, optional, tag = 3)]
    #[serde(deserialize_with = "number")]
    pub int_value: Option<i64>,
    #[prost(double, optional, tag = 4)]
    #[serde(deserialize_with = "number")]
    pub double_value: Option<f64>,
    #[prost(message, optional, tag = 5)]
    pub array_value: Option<ArrayValue>,
    #[prost(message, optional, tag = 6)]
    pub kvlist_value: Option<KeyValueList>,
    #[prost(bytes, optional, tag = 7)]
    #[serde(deserialize_with = "base64")]
    pub bytes_value: Option<Vec<u8>>,
}

#[derive(Message, Deserialize)]
#[serde(default)]
pub(super) struct ArrayValue {
    #[prost(message, repeated, tag = 1)]
    #[serde(deserialize_with = "or_default")]
    pub values: Vec<AnyValue>,
}

#[derive(Message, Deserialize)]
#[serde(default)]
pub(super) struct KeyValueList {
    #[prost(message, repeated, tag = 1)]
    #[serde(deserialize_with = "or_default")]
    pub values: Vec<KeyValue>,
}

/// In protobuf's JSON, null is the same as leaving a field out.
fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(json: D) -> Result<T, D::Error> {
    Ok(Option::deserialize(json)?.unwrap_or_default())
}

/// A number may be written as a string.
fn number<'de, D: Deserializer<'de>, T: FromStr>(json: D) -> Result<Option<T>, D::Error> {
    let Some(written) = Option::<&RawValue>::deserialize(json)? else { return Ok(None) };
    let parsed = written.get().trim_matches('"').parse();
    let shown = nodeyard_message::json::excerpt(written.get(), 80);
    parsed.map(Some).map_err(|_| D::Error::custom(format_args!("{shown} is not a number that fits here")))
}

fn text<'de, D: Deserializer<'de>>(json: D) -> Result<Option<Vec<u8>>, D::Error> {
    let Some(written) = Option::<&RawValue>::deserialize(json)? else { return Ok(None) };
    Ok(Some(nodeyard_message::json::text(written.get()).into_owned().into_bytes()))
}

fn hexadecimal<'de, D: Deserializer<'de>>(json: D) -> Result<Vec<u8>, D::Error> {
    hex::decode(or_default::<_, String>(json)?).map_err(|_| D::Error::custom("an id is not hexadecimal"))
}

fn base64<'de, D: Deserializer<'de>>(json: D) -> Result<Option<Vec<u8>>, D::Error> {
    let standard = |text: String| text.trim_end_matches('=').replace('-', "+").replace('_', "/");
    let text = Option::deserialize(json)?.map(standard);
    text.map(|text| STANDARD_NO_PAD.decode(text).map_err(D::Error::custom)).transpose()
}
