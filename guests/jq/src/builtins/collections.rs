//! Filters that look into arrays, objects and strings.

use jaq_core::ValX;

use crate::value::{Result, Value, fail};

pub fn length(input: &Value) -> Result {
    match input {
        Value::Null => Ok(0_usize.into()),
        Value::Bool(_) => fail(format_args!("{} has no length", input.described())),
        Value::Number(number) => {
            Ok(Value::Number(if number.as_f64() < 0.0 { number.negated() } else { number.clone() }))
        }
        Value::String(text) => Ok(text.chars().count().into()),
        Value::Array(elements) => Ok(elements.len().into()),
        Value::Object(members) => Ok(members.len().into()),
    }
}

pub fn has(input: &Value, key: &Value) -> Result {
    match (input, key) {
        (Value::Null, _) => Ok(false.into()),
        (Value::Object(members), Value::String(name)) => Ok(members.contains_key(name).into()),
        (Value::Array(elements), Value::Number(index)) => {
            Ok((0.0..elements.len() as f64).contains(&index.as_f64()).into())
        }
        _ => fail(format_args!("Cannot check whether {} has a {} key", input.type_name(), key.type_name())),
    }
}

fn includes(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (Value::String(whole), Value::String(part)) => whole.contains(part.as_str()),
        (Value::Array(whole), Value::Array(part)) => {
            part.iter().all(|wanted| whole.iter().any(|own| includes(own, wanted)))
        }
        (Value::Object(whole), Value::Object(part)) => {
            part.iter().all(|(name, wanted)| whole.get(name).is_some_and(|own| includes(own, wanted)))
        }
        _ => whole == part,
    }
}

pub fn contains(whole: &Value, part: &Value) -> Result {
    if whole.type_name() != part.type_name() {
        return fail(format_args!(
            "{} and {} cannot have their containment checked",
            whole.described(),
            part.described()
        ));
    }
    Ok(includes(whole, part).into())
}

pub fn indices(input: &Value, part: Value) -> Result {
    match (input, &part) {
        (Value::String(text), Value::String(part)) => {
            let starts = text
                .char_indices()
                .enumerate()
                .filter(|&(_, (at, _))| !part.is_empty() && text[at..].starts_with(part.as_str()));
            Ok(starts.map(|(position, _)| position.into()).collect())
        }
        (Value::Array(_), Value::Array(_)) => input.get(&part),
        (Value::Array(_), _) => input.get(&Value::from_iter([part])),
        _ => input.get(&part),
    }
}

pub fn binary_search(input: &Value, wanted: &Value) -> Result {
    Ok(input.elements()?.binary_search(wanted).map_or_else(|gap| -1 - gap as isize, |at| at as isize).into())
}

pub fn set_path(mut input: Value, path: &Value, new: &Value) -> Result {
    input.set_path(path.elements()?, new.clone()).map(|()| input)
}

pub fn delete_paths(mut input: Value, paths: &Value) -> Result {
    let paths = paths.elements()?.iter().map(Value::elements).collect::<Result<Vec<_>>>()?;
    input.delete_paths(&paths).map(|()| input)
}

/// Replaces what lies at each path by its change. Those with none are deleted at the end.
pub fn modify<'a>(
    mut input: Value,
    paths: &Value,
    change: impl Fn(Value) -> Option<ValX<'a, Value>>,
) -> ValX<'a, Value> {
    let mut doomed = Vec::new();
    for path in paths.elements()? {
        let path = path.elements()?;
        match change(input.get_path(path)?).transpose()? {
            Some(new) => input.set_path(path, new)?,
            None => doomed.push(path),
        }
    }
    input.delete_paths(&doomed)?;
    Ok(input)
}
