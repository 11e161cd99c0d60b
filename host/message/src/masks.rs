//! Shortcuts for guests with SIMD: 64 bytes of valid JSON become bit masks, in which a comma or a key is found without
//! walking there. They give `None` at an escape or at white space in the wrong place, and `scan` then does the work.

pub(crate) const ARE_FAST: bool = cfg!(all(target_arch = "wasm32", target_feature = "simd128"));

#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
#[inline(always)]
fn mask(block: &[u8; 64], or: u8, byte: u8) -> u64 {
    use std::arch::wasm32::{u8x16_bitmask, u8x16_eq, u8x16_splat, u64x2, v128_or};
    let words = block.as_chunks().0;
    let quarter = |index: usize| {
        let bytes = u64x2(u64::from_le_bytes(words[2 * index]), u64::from_le_bytes(words[2 * index + 1]));
        u64::from(u8x16_bitmask(u8x16_eq(v128_or(bytes, u8x16_splat(or)), u8x16_splat(byte)))) << (16 * index)
    };
    quarter(0) | quarter(1) | quarter(2) | quarter(3)
}

/// A bit for each byte that is `byte` once the bits of `or` are set in it.
#[cfg(not(all(target_arch = "wasm32", target_feature = "simd128")))]
fn mask(block: &[u8; 64], or: u8, byte: u8) -> u64 {
    block.iter().rev().fold(0, |mask, own| mask << 1 | u64::from(own | or == byte))
}

/// A bit for each byte from an opening quote to just before its closing one.
#[inline(always)]
fn in_strings(block: &[u8; 64]) -> u64 {
    [1, 2, 4, 8, 16, 32].iter().fold(mask(block, 0, b'"'), |mask, shift| mask ^ mask << shift)
}

/// The bits below the lowest that is set.
#[inline(always)]
fn before(mask: u64) -> u64 {
    !mask & mask.wrapping_sub(1)
}

/// The first six commas outside strings, if they are in the first block.
#[inline(always)]
pub(crate) fn six_commas(bytes: &[u8]) -> Option<[usize; 6]> {
    let block = bytes.first_chunk()?;
    let outside = !in_strings(block);
    // With these bits set, space, tab and return all become `-`. Outside strings, only a comma and a minus do too.
    let spaces = mask(block, 0x2d, 0x2d) & !mask(block, 0, b',') & outside;
    let mut commas = mask(block, 0, b',') & outside & before(mask(block, 0, b'\\') | spaces);
    let found = [(); 6].map(|()| {
        let first = commas.trailing_zeros() as usize;
        commas &= commas.wrapping_sub(1);
        first
    });
    (found[5] < 64).then_some(found)
}

/// Just past the colon of the first member called `name`, or `Some(None)` if the object has none.
#[inline(always)]
pub(crate) fn after_key(object: &[u8], name: &[u8]) -> Option<Option<usize>> {
    if object.first() != Some(&b'{') {
        return None;
    }
    let mut start = 0;
    let mut depth = 0usize;
    let mut was_in_string = 0u64;
    let mut padded = [b' '; 64];
    while let Some(rest @ [_, ..]) = object.get(start..) {
        let block = rest.first_chunk().unwrap_or_else(|| {
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        });
        let inside = in_strings(block) ^ was_in_string;
        let escapes = mask(block, 0, b'\\');
        let brackets = mask(block, 0x20, b'{') | mask(block, 0x20, b'}');
        let mut marks = (mask(block, 0, b':') | brackets) & !inside & before(escapes);
        while marks != 0 {
            let at = start + marks.trailing_zeros() as usize;
            marks &= marks - 1;
            match object.get(at)? {
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth = depth.checked_sub(1)?,
                _ if depth != 1 => {}
                _ if object[at - 1] != b'"' => return None,
                _ => {
                    let key = at.checked_sub(name.len() + 2).filter(|&quote| object[quote] == b'"');
                    // These are loops and not calls, which cost more than a short name does.
                    if key.is_some_and(|quote| object[quote + 1..].iter().zip(name).all(|(own, wanted)| own == wanted))
                    {
                        return name.iter().all(|&byte| byte != b'"').then_some(Some(at + 1));
                    }
                }
            }
        }
        if escapes != 0 {
            return None;
        }
        start += 64;
        was_in_string = (inside >> 63).wrapping_neg();
    }
    Some(None)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;
    use crate::{Packed, json};

    const TEXT: &str = r#"[ab]{0,2}|[ab ,:{}\[\]é-]{0,70}|[a"\\:,]{0,4}"#;

    fn value() -> impl Strategy<Value = Value> {
        prop_oneof![any::<i32>().prop_map(Value::from), TEXT.prop_map(Value::from)].prop_recursive(3, 12, 4, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
                prop::collection::vec((TEXT, inner), 0..5).prop_map(Value::from_iter),
            ]
        })
    }

    fn spaced(text: String, style: usize) -> String {
        let (from, to) = [("", ""), ("", ""), (",", ", "), (":", " :"), (":", ":\t"), (",", "\r,")][style];
        if from.is_empty() { text } else { text.replace(from, to) }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4000))]

        #[test]
        fn a_key_is_found_where_scanning_finds_it(
            members in prop::collection::vec((TEXT, value()), 0..8), name in TEXT, style in 0..6usize,
        ) {
            let object = spaced(Value::from_iter(members).to_string(), style);
            if let Some(found) = after_key(object.as_bytes(), name.as_bytes()) {
                let scanned = json::member(&object, &name).map(str::as_ptr);
                prop_assert_eq!(found.map(|at| object[at..].trim_ascii_start().as_ptr()), scanned);
            }
        }

        #[test]
        fn slots_end_where_scanning_ends_them(slots in prop::array::uniform4(TEXT), style in 0..6usize) {
            let line = spaced(json!([16, 1.5, slots[0], slots[1], slots[2], slots[3], "v".repeat(64)]).to_string(), style);
            if let Some(commas) = six_commas(&line.as_bytes()[1..]) {
                let scanned = Packed::split(&line).unwrap().slots();
                for (slot, ends) in scanned.iter().zip(commas.windows(2)) {
                    prop_assert_eq!(*slot, &line[1..][ends[0] + 1..ends[1]]);
                }
            }
        }
    }

    #[test]
    fn compact_text_takes_the_shortcuts() {
        let object = format!(r#"{{"a":{{"b":1}},"long":"{}","b":2}}"#, ":".repeat(70));
        assert_eq!(after_key(object.as_bytes(), b"b"), Some(Some(object.len() - 2)));
        assert_eq!(after_key(object.as_bytes(), b"c"), Some(None));
        assert_eq!(six_commas(format!(r#"16,1.5,"a, b","","","",{object}"#).as_bytes()), Some([2, 6, 13, 16, 19, 22]));
    }
}
