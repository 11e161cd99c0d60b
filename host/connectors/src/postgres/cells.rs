//! A JSON value as the text that PostgreSQL reads for a column.

use std::borrow::Cow;

use chrono::{DateTime, SecondsFormat};
use nodeyard_message::json;
use serde_json::value::RawValue;

use crate::binary::Binary;

/// As seconds, a number from here on would be past the year 5000.
const FIRST_MILLISECONDS: f64 = 1e11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Json,
    Integer,
    Time,
    Bytes,
    Array,
    JsonArray,
    Other,
}

impl Kind {
    pub fn of(type_name: &str, is_array: bool) -> Self {
        match type_name {
            "json" | "jsonb" => Self::Json,
            "int2" | "int4" | "int8" => Self::Integer,
            "timestamp" | "timestamptz" => Self::Time,
            "bytea" => Self::Bytes,
            "_json" | "_jsonb" => Self::JsonArray,
            _ if is_array => Self::Array,
            _ => Self::Other,
        }
    }

    /// `None` is NULL. What fits no rule is passed as it is, for PostgreSQL to take or refuse.
    pub fn cell(self, value: &str) -> Option<Cow<'_, str>> {
        Some(match self {
            _ if value == "null" => return None,
            Self::Json => value.into(),
            Self::Integer => integer(json::text(value)),
            Self::Time => time(json::text(value), value.starts_with('"')),
            Self::Bytes => bytes(value).into(),
            Self::Array | Self::JsonArray if value.starts_with('[') => array(value, self == Self::JsonArray).into(),
            _ => json::text(value),
        })
    }
}

/// 1.0 and 1e3 are whole numbers too, also in a string, as a table's cells are.
fn integer(text: Cow<str>) -> Cow<str> {
    let is_in_other_notation = text.contains(['.', 'e', 'E']) && serde_json::from_str::<f64>(&text).is_ok();
    if is_in_other_notation { json::group_key(text.trim()).into_owned().into() } else { text }
}

fn bytes(value: &str) -> String {
    match Binary::read(value) {
        Some(bytes) => format!("\\x{}", hex::encode(bytes)),
        // PostgreSQL refuses this, as it is not hexadecimal.
        None if Binary::is_shaped_like(value) => format!("\\x{value}"),
        None => format!("\\x{}", hex::encode(json::text(value).as_bytes())),
    }
}

/// Digits are read as `Window` reads them.
fn time(text: Cow<str>, is_string: bool) -> Cow<str> {
    let (digits, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let is_digits = digits.bytes().all(|byte| byte.is_ascii_digit());
    let has_century = digits.starts_with("20") || (digits.starts_with("19") && digits.len() >= 14);
    match digits.len() {
        8 if is_digits && is_string => text,
        12 | 14 | 17 if is_digits && has_century => {
            let padded = format!("{digits:0<14}");
            format!("{}T{}.{}{fraction}0", &padded[..8], &padded[8..14], &padded[14..]).into()
        }
        _ => since_1970(&text).map_or(text, Cow::Owned),
    }
}

/// A number since 1970, whose size tells its unit.
fn since_1970(number: &str) -> Option<String> {
    let float: f64 = number.parse().ok()?;
    let units_per_second = [1, 1_000, 1_000_000, 1_000_000_000];
    let per_second: i64 = units_per_second.into_iter().find(|&unit| float.abs() < FIRST_MILLISECONDS * unit as f64)?;
    let micros = match number.parse::<i128>() {
        Ok(whole) => (whole * 1_000_000).div_euclid(per_second.into()) as i64,
        Err(_) => (float * 1e6 / per_second as f64).round() as i64,
    };
    Some(DateTime::from_timestamp_micros(micros)?.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

fn array(value: &str, is_of_json: bool) -> String {
    let in_quotes = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
    let element = |element: &RawValue| match element.get() {
        "null" => "NULL".into(),
        whole if is_of_json => in_quotes(whole),
        inner if inner.starts_with('[') => array(inner, false),
        other => in_quotes(&json::text(other)),
    };
    let elements: Vec<&RawValue> = serde_json::from_str(value).unwrap_or_default();
    format!("{{{}}}", elements.into_iter().map(element).collect::<Vec<_>>().join(","))
}
