//! Filters that make text, or read it.

use data_encoding::Encoding;
use jaq_core::ValT;
use nodeyard_sdk::Field;

use crate::value::{Number, Result, Value, fail};

pub fn from_json(input: &Value) -> Result {
    match Field::from_json(input.text()?) {
        Some(valid) => Ok(Value::from_valid_json(valid.json())),
        None => fail(format_args!("{} is not one JSON value", input.described())),
    }
}

pub fn to_number(input: Value) -> Result {
    let parsed = match &input {
        Value::Number(_) => return Ok(input),
        Value::String(text) => Number::parse(text.trim_ascii()),
        _ => None,
    };
    // What is read from a string is computed, and so loses its spelling, unless that holds more digits than a float.
    let plain = |number: Number| match &number {
        Number::Literal(float, text) if text.len() <= 17 => Number::from(*float),
        _ => number,
    };
    parsed.map(plain).map_or_else(
        || fail(format_args!("{} cannot be parsed as a number", input.described())),
        |number| Ok(Value::Number(number)),
    )
}

/// Null is nothing, a string is as `write` has it, and other scalars are their JSON.
fn cell(value: &Value, write: impl Fn(&str) -> String, complaint: &str) -> Result<String> {
    match value {
        Value::Null => Ok(String::new()),
        Value::String(text) => Ok(write(text)),
        Value::Bool(_) | Value::Number(_) => Ok(value.to_json()),
        _ => fail(format_args!("{} {complaint}", value.described())),
    }
}

pub fn join(input: Value, separator: &Value) -> Result {
    let cells =
        input.values().map(|value| cell(&value?, str::to_owned, "cannot be joined")).collect::<Result<Vec<_>>>()?;
    let is_needless = cells.len() < 2 || *separator == Value::Null;
    Ok(cells.join(if is_needless { "" } else { separator.text()? }).into())
}

fn row(input: &Value, separator: &str, write: fn(&str) -> String) -> Result {
    let cells = input.elements()?.iter().map(|value| cell(value, write, "is not valid in a row"));
    Ok(cells.collect::<Result<Vec<_>>>()?.join(separator).into())
}

pub fn csv_row(input: &Value) -> Result {
    row(input, ",", |text| format!("\"{}\"", text.replace('"', "\"\"")))
}

pub fn tsv_row(input: &Value) -> Result {
    row(input, "\t", |text| text.replace('\\', "\\\\").replace('\t', "\\t").replace('\n', "\\n").replace('\r', "\\r"))
}

/// Padding may be left out, as it is in a JWT.
pub fn decoded(input: &Value, encoding: &Encoding, name: &str) -> Result {
    match encoding.decode(input.to_text().trim_end_matches('=').as_bytes()) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned().into()),
        Err(_) => fail(format_args!("{} is not valid {name} data", input.described())),
    }
}
