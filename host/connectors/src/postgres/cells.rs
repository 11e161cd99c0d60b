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
    Other,
}

impl Kind {
    pub fn of(type_name: &str, is_array: bool) -> Self {
        match type_name {
            "json" | "jsonb" => Self::Json,
            "int2" | "int4" | "int8" => Self::Integer,
            "timestamp" | "timestamptz" => Self::Time,
            "bytea" => Self::Bytes,
            _ if is_array => Self::Array,
            _ => Self::Other,
        }
    }

    /// `None` is NULL. What fits no rule is passed as it is, for PostgreSQL to take or refuse.
    pub fn cell(self, value: &str) -> Option<Cow<'_, str>> {
        let is_number = value.starts_with(|first: char| first == '-' || first.is_ascii_digit());
        Some(match self {
            _ if value == "null" => return None,
            Self::Json => value.into(),
            // 1.0 and 1e3 are whole numbers too.
            Self::Integer if is_number && value.contains(['.', 'e', 'E']) => json::group_key(value),
            Self::Time if is_number => time(value).map_or(value.into(), Cow::Owned),
            Self::Bytes => {
                let bytes = Binary::read(value).unwrap_or_else(|| json::text(value).as_bytes().into());
                format!("\\x{}", hex::encode(bytes)).into()
            }
            Self::Array if value.starts_with('[') => array(value).into(),
            _ => json::text(value),
        })
    }
}

/// A number since 1970, whose size tells its unit.
fn time(number: &str) -> Option<String> {
    let float: f64 = number.parse().ok()?;
    let units_per_second = [1, 1_000, 1_000_000, 1_000_000_000];
    let per_second: i64 = units_per_second.into_iter().find(|&unit| float.abs() < FIRST_MILLISECONDS * unit as f64)?;
    let micros = match number.parse::<i128>() {
        Ok(whole) => (whole * 1_000_000).div_euclid(per_second.into()) as i64,
        Err(_) => (float * 1e6 / per_second as f64).round() as i64,
    };
    Some(DateTime::from_timestamp_micros(micros)?.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

fn array(value: &str) -> String {
    let element = |element: &RawValue| match element.get() {
        "null" => "NULL".into(),
        inner if inner.starts_with('[') => array(inner),
        other => format!("\"{}\"", json::text(other).replace('\\', "\\\\").replace('"', "\\\"")),
    };
    let elements: Vec<&RawValue> = serde_json::from_str(value).unwrap_or_default();
    format!("{{{}}}", elements.into_iter().map(element).collect::<Vec<_>>().join(","))
}
