//! Skipping over valid JSON. Every message passes through here, in the host and in Rust guests.
//!
//! Most strings and numbers are short, so they are searched eight bytes at a time in a register, where `memchr` would
//! cost more to start than to run. Inlining matters in a guest, whose every call and loop checks its deadline.

const ONES: u64 = u64::from_le_bytes([1; 8]);
/// Past this, a string is taken to be long.
const SHORT_BYTES: usize = 64;

/// A word whose lowest set bit is in the first byte that is below `limit`.
#[inline(always)]
pub(crate) fn below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7)
}

#[inline(always)]
pub(crate) fn equal(word: u64, byte: u8) -> u64 {
    below(word ^ (ONES * u64::from(byte)), 1)
}

/// The eight bytes from `at`, filled up past the end with a letter that no search stops at.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], at: usize) -> Option<u64> {
    #[cold]
    fn last_word(rest: &[u8]) -> Option<u64> {
        let mut word = [b'x'; 8];
        word[..rest.len()].copy_from_slice(rest);
        (!rest.is_empty()).then_some(u64::from_le_bytes(word))
    }
    let rest = bytes.get(at..)?;
    rest.first_chunk().map_or_else(|| last_word(rest), |word| Some(u64::from_le_bytes(*word)))
}

#[inline(always)]
pub(crate) fn skip_space(bytes: &[u8], at: usize) -> usize {
    #[cold]
    fn skip(bytes: &[u8], at: usize) -> usize {
        at + bytes[at..].iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n')).count()
    }
    if bytes.get(at).is_some_and(|&byte| byte <= b' ') { skip(bytes, at) } else { at }
}

/// Just past the string whose opening quote is at `start`, and whether it has an escape.
#[inline(always)]
pub(crate) fn scan_string(bytes: &[u8], start: usize) -> Option<(usize, bool)> {
    #[inline(never)]
    fn long_or_escaped(bytes: &[u8], mut at: usize) -> Option<(usize, bool)> {
        let mut is_escaped = false;
        loop {
            at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
            if bytes[at] == b'"' {
                return Some((at + 1, is_escaped));
            }
            at += 2;
            is_escaped = true;
        }
    }
    let mut at = start + 1;
    while at < start + SHORT_BYTES {
        let word = word_at(bytes, at)?;
        let quotes = equal(word, b'"');
        let escapes = equal(word, b'\\');
        if quotes | escapes != 0 {
            if escapes.trailing_zeros() < quotes.trailing_zeros() {
                break;
            }
            return Some((at + quotes.trailing_zeros() as usize / 8 + 1, false));
        }
        at += 8;
    }
    long_or_escaped(bytes, at)
}

#[inline(always)]
pub(crate) fn string_end(bytes: &[u8], start: usize) -> Option<usize> {
    Some(scan_string(bytes, start)?.0)
}

/// Just past the value that begins at `start`; `None` if the text ends first.
#[inline(always)]
pub(crate) fn value_end(bytes: &[u8], start: usize) -> Option<usize> {
    match bytes.get(start)? {
        b'"' => string_end(bytes, start),
        b'[' | b'{' => nested_end(bytes, start),
        _ => scalar_end(bytes, start),
    }
}

#[inline(always)]
fn scalar_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        let word = word_at(bytes, at)?;
        // `]` and `}` differ in one bit.
        let ends = equal(word, b',') | equal(word | (ONES << 5), b'}') | below(word, b' ' + 1);
        if ends != 0 {
            return Some(at + ends.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
}

fn nested_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    let mut depth = 0usize;
    loop {
        match bytes.get(at)? {
            b'"' => at = string_end(bytes, at)? - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' if depth == 1 => return Some(at + 1),
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_ends_where_it_should_at_every_length_and_with_an_escape_anywhere() {
        for before in 0..80 {
            let filler = "#".repeat(before);
            let number = "7".repeat(before + 1);
            let strings = ["", "\\\"", "\\\\", "é]", "\\n,}"].map(|middle| format!("\"{filler}{middle}#\""));
            for value in strings.iter().chain([&number, &format!("[{}, {{}}]", strings[1])]) {
                for after in [",", "]", "}", " ", "\n", ",\"\\\\\"]       "] {
                    assert_eq!(value_end(format!("{value}{after}").as_bytes(), 0), Some(value.len()), "{value}{after}");
                }
                assert_eq!(value_end(&value.as_bytes()[..value.len() - 1], 0), None, "{value}");
            }
        }
    }
}
