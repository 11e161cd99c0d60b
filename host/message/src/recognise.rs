//! Recognising ordinary JSON as valid, in a fraction of a parser's time.
//!
//! It never says that a text is invalid. Whatever it does not recognise goes to serde_json, which also words the error.

use crate::strings::next_special;

/// One bit for each level tells objects from arrays.
const DEEPEST: usize = u64::BITS as usize;

/// Just past the string whose opening quote is at `start`.
#[inline(always)]
pub(crate) fn string(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = start + 1;
    loop {
        at = next_special(bytes, at)?;
        at += match bytes.get(at..)? {
            [b'"', ..] => return Some(at + 1),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => 6,
            _ => return None,
        };
    }
}

/// Just past one or more digits.
#[inline(always)]
fn digits(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = start;
    while bytes.get(at).is_some_and(u8::is_ascii_digit) {
        at += 1;
    }
    (at > start).then_some(at)
}

#[inline(always)]
pub(crate) fn number(bytes: &[u8], start: usize) -> Option<usize> {
    let first = start + usize::from(*bytes.get(start)? == b'-');
    let mut at = if *bytes.get(first)? == b'0' { first + 1 } else { digits(bytes, first)? };
    if bytes.get(at) == Some(&b'.') {
        at = digits(bytes, at + 1)?;
    }
    if matches!(bytes.get(at), Some(b'e' | b'E')) {
        at = digits(bytes, at + 1 + usize::from(matches!(bytes.get(at + 1), Some(b'+' | b'-'))))?;
    }
    Some(at)
}

/// Past the one space that many writers put after a comma or a colon.
#[inline(always)]
fn spaced(bytes: &[u8], at: usize) -> usize {
    at + usize::from(bytes.get(at) == Some(&b' '))
}

/// Where the value begins of the member whose name begins at `start`.
#[inline(always)]
fn name(bytes: &[u8], start: usize) -> Option<usize> {
    let end = if *bytes.get(start)? == b'"' { string(bytes, start)? } else { return None };
    (*bytes.get(end)? == b':').then(|| spaced(bytes, end + 1))
}

/// Just past the value that begins at `at`. What is recognised has no line break.
pub(crate) fn value(bytes: &[u8], mut at: usize, max_depth: usize) -> Option<usize> {
    let max_depth = max_depth.min(DEEPEST);
    let mut depth = 0;
    let mut objects = 0u64;
    loop {
        at = match bytes.get(at..)? {
            [b'"', ..] => string(bytes, at)?,
            [b'{' | b'[', ..] if depth == max_depth => return None,
            [b'{', b'}', ..] | [b'[', b']', ..] => at + 2,
            [opening @ (b'{' | b'['), ..] => {
                depth += 1;
                objects = objects << 1 | u64::from(*opening == b'{');
                at = if objects & 1 == 1 { name(bytes, at + 1)? } else { at + 1 };
                continue;
            }
            [b't', b'r', b'u', b'e', ..] | [b'n', b'u', b'l', b'l', ..] => at + 4,
            [b'f', b'a', b'l', b's', b'e', ..] => at + 5,
            _ => number(bytes, at)?,
        };
        loop {
            if depth == 0 {
                return Some(at);
            }
            match (*bytes.get(at)?, objects & 1 == 1) {
                (b',', true) => break at = name(bytes, spaced(bytes, at + 1))?,
                (b',', false) => break at = spaced(bytes, at + 1),
                (b'}', true) | (b']', false) => {}
                _ => return None,
            }
            at += 1;
            depth -= 1;
            objects >>= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde::de::IgnoredAny;

    use super::*;

    const PIECES: [&str; 30] = [
        "{",
        "}",
        "[",
        "]",
        ",",
        ":",
        " ",
        "\"",
        "\"a\"",
        "\"a\":",
        "{\"é\":",
        "0",
        "1",
        "-",
        ".",
        "e",
        "+",
        "true",
        "null",
        "false",
        "\\",
        "\\u",
        "00e9",
        "\\n",
        "\n",
        "\t",
        "long enough",
        "{}",
        "[]",
        "\u{7f}",
    ];

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(50_000))]

        #[test]
        fn what_is_recognised_is_valid(pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 1..9)) {
            let text = pieces.concat();
            if let Some(end) = value(text.as_bytes(), 0, 128) {
                prop_assert!(serde_json::from_str::<IgnoredAny>(&text[..end]).is_ok());
            }
        }
    }

    #[test]
    fn ordinary_values_are_recognised_to_their_depth() {
        let text = r#"{"a": [1, -0.5e+3, {"b":null}], "c":"\u00e9\"", "d":{}}"#;
        assert_eq!(value(text.as_bytes(), 0, 3), Some(text.len()));
        assert_eq!(value(text.as_bytes(), 0, 2), None);
    }
}
