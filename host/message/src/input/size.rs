/// The bytes in a size such as `64MiB` or `1.5 GB`. Spaces of any kind may stand before the unit, or between groups of
/// three digits; `1 5MiB` is a slip, and not 15 MiB.
pub fn parse_size(text: &str) -> Option<u64> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let leading_digits = |word: &&str| word.bytes().take_while(u8::is_ascii_digit).count();
    let is_well_grouped = words.iter().skip(1).map(leading_digits).all(|digits| digits == 0 || digits == 3);
    is_well_grouped.then(|| parse_size::parse_size(words.concat()).ok())?
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn spaces_may_group_digits_and_set_off_the_unit() {
        assert_eq!(parse_size(" 2\u{a0}MiB "), Some(2 << 20));
        assert_eq!(parse_size("1\u{202f}500 000"), Some(1_500_000));
        assert_eq!(parse_size("1 024KiB"), Some(1 << 20));
        for slip in ["1 5MiB", "1 5000", "lots", ""] {
            assert_eq!(parse_size(slip), None, "{slip}");
        }
    }
}
