//! Text to JSON strings and back, without a detour for the many that need few escapes or none.

use crate::scan::{below, equal, word_at};

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

/// Appends a piece that is probably short. In a guest, a copy of unknown length is a call into the host, which costs
/// more than moving a few words.
#[inline(always)]
pub fn push_short(out: &mut Vec<u8>, piece: &[u8]) {
    /// Copies the first and the last `N` bytes, which between them are all.
    #[inline(always)]
    unsafe fn both_ends<const N: usize>(piece: &[u8], to: *mut u8) {
        let from = piece.as_ptr();
        let last = piece.len() - N;
        // SAFETY: the caller has room for all of `piece`, which has at least `N` bytes.
        unsafe {
            to.cast::<[u8; N]>().write_unaligned(from.cast::<[u8; N]>().read_unaligned());
            to.add(last).cast::<[u8; N]>().write_unaligned(from.add(last).cast::<[u8; N]>().read_unaligned());
        }
    }
    if !cfg!(any(target_arch = "wasm32", test)) || piece.len() > 32 {
        return out.extend_from_slice(piece);
    }
    out.reserve(piece.len());
    // SAFETY: there is room for the piece, and each arm writes all of it before the length is set.
    unsafe {
        let to = out.as_mut_ptr().add(out.len());
        match piece.len() {
            0 => {}
            1 => to.write(piece[0]),
            2..4 => both_ends::<2>(piece, to),
            4..8 => both_ends::<4>(piece, to),
            8..16 => both_ends::<8>(piece, to),
            _ => both_ends::<16>(piece, to),
        }
        out.set_len(out.len() + piece.len());
    }
}

/// [`push_short`], for text.
#[inline(always)]
pub(crate) fn push_short_text(out: &mut String, piece: &str) {
    // SAFETY: all of a `str` is appended, so the content stays UTF-8.
    push_short(unsafe { out.as_mut_vec() }, piece.as_bytes());
}

/// Where the next byte is that JSON must escape.
#[inline(always)]
pub(crate) fn next_special(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        let word = word_at(bytes, at)?;
        let specials = equal(word, b'"') | equal(word, b'\\') | below(word, b' ');
        if specials != 0 {
            return Some(at + specials.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
}

/// Appends `text` as a JSON string, spelt as serde_json spells it.
pub fn push_quoted(out: &mut String, text: &str) {
    out.reserve(text.len() + 2);
    out.push('"');
    let mut copied = 0;
    while let Some(at) = next_special(text.as_bytes(), copied) {
        push_short_text(out, &text[copied..at]);
        out.push('\\');
        match text.as_bytes()[at] {
            b'\n' => out.push('n'),
            b'\r' => out.push('r'),
            b'\t' => out.push('t'),
            0x08 => out.push('b'),
            0x0c => out.push('f'),
            control @ ..b' ' => {
                out.push_str("u00");
                out.extend([control >> 4, control & 15].map(|digit| char::from(HEX_DIGITS[usize::from(digit)])));
            }
            itself => out.push(itself.into()),
        }
        copied = at + 1;
    }
    push_short_text(out, &text[copied..]);
    out.push('"');
}

/// Whether what is between a string's quotes has an escape.
#[inline(always)]
pub(crate) fn has_escape(content: &str) -> bool {
    next_special(content.as_bytes(), 0).is_some()
}

/// What is between a string's quotes, as text. `None` if it has an escape other than the commonest.
pub(crate) fn plainly_unescaped(content: &str) -> Option<String> {
    let mut text = String::with_capacity(content.len());
    let mut copied = 0;
    while let Some(at) = next_special(content.as_bytes(), copied) {
        push_short_text(&mut text, &content[copied..at]);
        text.push(match content.as_bytes().get(at..at + 2)? {
            b"\\n" => '\n',
            b"\\t" => '\t',
            [b'\\', itself @ (b'"' | b'\\' | b'/')] => (*itself).into(),
            _ => return None,
        });
        copied = at + 2;
    }
    push_short_text(&mut text, &content[copied..]);
    Some(text)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::json;

    proptest! {
        #[test]
        fn quoting_is_serde_jsons_and_is_undone(text in r#"([a-zé]{0,40}["\\/\x00-\x1f\x7f]?){0,4}"#) {
            let quoted = json::quote(&text);
            prop_assert_eq!(&quoted, &serde_json::to_string(&text).unwrap());
            prop_assert_eq!(json::text(&quoted), text.as_str());
        }
    }
}
