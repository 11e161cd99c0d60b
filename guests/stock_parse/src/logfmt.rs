//! Lines such as `level=warn msg="disk is full" retry`.

use std::collections::HashMap;

use nodeyard_sdk::prelude::*;

use crate::members::Members;

/// A name alone gives `true`. A name that is repeated gives a list.
pub fn parse(line: &str) -> Result<Members> {
    let mut pairs: Vec<(&str, Vec<Value>)> = Vec::new();
    let mut places = HashMap::new();
    let mut rest = line.trim_start();
    while !rest.is_empty() {
        let name;
        (name, rest) =
            rest.split_at(rest.find(|letter: char| letter == '=' || letter.is_whitespace()).unwrap_or(rest.len()));
        if name.is_empty() || name.contains('"') {
            return Err(Error::new(format_args!(
                "not logfmt: no name at byte {}",
                line.len() - rest.len() - name.len()
            )));
        }
        let mut value = Value::Bool(true);
        if let Some(after) = rest.strip_prefix('=') {
            rest = after;
            value = take_value(&mut rest)?.into();
        }
        let place = *places.entry(name).or_insert_with(|| {
            pairs.push((name, Vec::new()));
            pairs.len() - 1
        });
        pairs[place].1.push(value);
        rest = rest.trim_start();
    }
    // Any prose would otherwise pass, as a list of names.
    if !pairs.iter().flat_map(|(_, values)| values).any(Value::is_string) {
        return Err(Error::new("not logfmt: it has no name=value"));
    }
    let mut members = Members::default();
    for (name, mut values) in pairs {
        members.add(name, if values.len() == 1 { values.remove(0) } else { values.into() });
    }
    Ok(members)
}

fn take_value(rest: &mut &str) -> Result<String> {
    let Some(quoted) = rest.strip_prefix('"') else {
        let value;
        (value, *rest) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
        return Ok(value.into());
    };
    let mut is_escaped = false;
    let closing = quoted.find(|letter| {
        let closes = letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        closes
    });
    let closing = closing.ok_or_else(|| Error::new("not logfmt: a quote is never closed"))?;
    let with_quotes;
    (with_quotes, *rest) = rest.split_at(closing + 2);
    // Writers escape as JSON does, but not all do so for a backslash, as in a Windows path.
    Ok(serde_json::from_str(with_quotes).unwrap_or_else(|_| quoted[..closing].replace("\\\"", "\"")))
}
