//! One spelling for JSON values that are equal.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::json;

/// A number is written without an exponent unless that would take more zeros than this.
const MAX_ZEROS: i64 = 20;

/// The text that a valid JSON value is grouped by, and that it has as a KEY.
///
/// A string gives its content. A number gives its exact value in one spelling, so `1`, `1.0`, `10e-1` and `"1"` are one
/// group and `"1.0"` is another. Arrays and objects give JSON with no white space, and with members sorted by name.
pub fn group_key(value: &str) -> Cow<'_, str> {
    match value.as_bytes() {
        [b'"', ..] => json::text(value),
        [b'1'..=b'9', rest @ ..] if rest.len() <= MAX_ZEROS as usize && rest.iter().all(u8::is_ascii_digit) => {
            value.into()
        }
        _ => spelling(value).map_or(value.into(), Cow::Owned),
    }
}

/// `None` for what has no better spelling, such as half a surrogate pair.
fn spelling(value: &str) -> Option<String> {
    match value.as_bytes().first()? {
        b'"' => Some(json::quote(&serde_json::from_str::<String>(value).ok()?)),
        b'[' => {
            let elements: Vec<&RawValue> = serde_json::from_str(value).ok()?;
            let spelt = elements.iter().map(|element| spelling(element.get()));
            Some(format!("[{}]", spelt.collect::<Option<Vec<_>>>()?.join(",")))
        }
        b'{' => {
            let members: BTreeMap<String, &RawValue> = serde_json::from_str(value).ok()?;
            let spelt = members.iter().map(|(name, member)| Some(json::quote(name) + ":" + &spelling(member.get())?));
            Some(format!("{{{}}}", spelt.collect::<Option<Vec<_>>>()?.join(",")))
        }
        b'-' | b'0'..=b'9' => number(value),
        _ => Some(value.into()),
    }
}

/// This works on the digits, so that no two different numbers are rounded into one.
fn number(text: &str) -> Option<String> {
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = &text[sign.len()..];
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let written = [whole, fraction].concat();
    let significant = written.trim_start_matches('0');
    let digits = significant.trim_end_matches('0');
    if digits.is_empty() {
        return Some("0".into());
    }
    // The decimal point stands after this many of the digits.
    let point = i64::from(exponent.parse::<i32>().ok()?) + significant.len() as i64 - fraction.len() as i64;
    let length = digits.len() as i64;
    let zeros = |count: i64| "0".repeat(count as usize);
    Some(if point - length > MAX_ZEROS || point < -MAX_ZEROS {
        format!("{sign}{digits}e{}", point - length)
    } else if point >= length {
        format!("{sign}{digits}{}", zeros(point - length))
    } else if point > 0 {
        format!("{sign}{}.{}", digits.get(..point as usize)?, digits.get(point as usize..)?)
    } else {
        format!("{sign}0.{}{digits}", zeros(-point))
    })
}
