//! Regular expressions, with Unicode classes, look-around and back-references as jq has them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use fancy_regex::Regex;

use crate::value::{Error, Result, Value, fail};

/// A filter has few expressions, unless it takes them from its input.
const MAX_CACHED: usize = 64;

thread_local! {
    static COMPILED: RefCell<HashMap<String, Rc<Regex>>> = RefCell::default();
}

struct Search<'a> {
    text: &'a str,
    regex: Rc<Regex>,
    is_global: bool,
    skips_empty: bool,
}

/// Where the whole match lies, in bytes, and each group that took part.
struct Found {
    whole: Range<usize>,
    groups: Vec<Option<Range<usize>>>,
}

fn compiled(pattern: String) -> Result<Rc<Regex>> {
    COMPILED.with_borrow_mut(|known| {
        if let Some(regex) = known.get(&pattern) {
            return Ok(regex.clone());
        }
        let regex = Rc::new(Regex::new(&pattern).map_err(|cause| Error::str(format_args!("invalid regex: {cause}")))?);
        if known.len() >= MAX_CACHED {
            known.clear();
        }
        known.insert(pattern, regex.clone());
        Ok(regex)
    })
}

impl<'a> Search<'a> {
    fn new(input: &'a Value, pattern: &Value, flags: &Value) -> Result<Self> {
        let Value::String(text) = input else {
            return fail(format_args!("{} cannot be matched, as it is not a string", input.described()));
        };
        let flags = if *flags == Value::Null { "" } else { flags.text()? };
        let mut modes = String::new();
        for flag in flags.chars() {
            modes += match flag {
                'g' | 'n' | 'l' => "",
                'i' => "(?i)",
                'x' => "(?x)",
                's' | 'p' => "(?s)",
                'm' => "(?m)",
                _ => return fail(format_args!("{flags} is not a valid modifier string")),
            };
        }
        let regex = compiled(modes + pattern.text()?)?;
        Ok(Self { text, regex, is_global: flags.contains('g'), skips_empty: flags.contains('n') })
    }

    fn all(&self) -> Result<Vec<Found>> {
        let mut found = Vec::new();
        let mut from = 0;
        while from <= self.text.len()
            && let Some(captures) = self.regex.captures_from_pos(self.text, from).map_err(Error::str)?
            && let Some(whole) = captures.get(0).map(|whole| whole.range())
        {
            let next_letter = self.text[whole.end..].chars().next().map_or(1, char::len_utf8);
            from = if whole.is_empty() { whole.end + next_letter } else { whole.end };
            if !(whole.is_empty() && self.skips_empty) {
                found
                    .push(Found { whole, groups: captures.iter().skip(1).map(|group| Some(group?.range())).collect() });
                if !self.is_global {
                    break;
                }
            }
        }
        Ok(found)
    }

    fn names(&self) -> impl Iterator<Item = Option<&str>> {
        self.regex.capture_names().skip(1)
    }

    fn part(&self, range: &Option<Range<usize>>) -> Value {
        range.clone().map(|range| self.text[range].into()).unwrap_or_default()
    }
}

pub fn test(input: Value, pattern: &Value, flags: &Value) -> Result {
    let search = Search::new(&input, pattern, flags)?;
    if search.skips_empty {
        return Ok((!search.all()?.is_empty()).into());
    }
    Ok(search.regex.is_match(search.text).map_err(Error::str)?.into())
}

/// Turns offsets in bytes into offsets in characters. It goes on from the last, so many matches cost one pass.
#[derive(Default)]
struct Counter {
    bytes: usize,
    characters: usize,
}

impl Counter {
    fn characters_before(&mut self, text: &str, offset: usize) -> usize {
        let between = text[offset.min(self.bytes)..offset.max(self.bytes)].chars().count();
        self.characters = if offset < self.bytes { self.characters - between } else { self.characters + between };
        self.bytes = offset;
        self.characters
    }
}

/// An array of what `match` gives.
pub fn matches(input: Value, pattern: &Value, flags: &Value) -> Result {
    let search = Search::new(&input, pattern, flags)?;
    let mut counter = Counter::default();
    let mut describe = |range: Option<Range<usize>>, last: (&str, Value)| {
        let offset = range.as_ref().map_or(-1, |range| counter.characters_before(search.text, range.start) as isize);
        let length = range.clone().map_or(0, |range| search.text[range].chars().count());
        Value::object([("offset", offset.into()), ("length", length.into()), ("string", search.part(&range)), last])
    };
    let described = search.all()?.into_iter().map(|Found { whole, groups }| {
        let named = groups.into_iter().zip(search.names());
        let captures =
            named.map(|(group, name)| describe(group, ("name", name.map(Value::from).unwrap_or_default()))).collect();
        describe(Some(whole), ("captures", captures))
    });
    Ok(described.collect())
}

/// The texts between the matches, and in the place of each match an object of its named groups.
pub fn pieces(input: Value, pattern: &Value, flags: &Value) -> Result {
    let search = Search::new(&input, pattern, flags)?;
    let mut pieces = Vec::new();
    let mut from = 0;
    for Found { whole, groups } in search.all()? {
        pieces.push(search.text[from..whole.start.max(from)].into());
        pieces.push(Value::object(
            search.names().zip(&groups).filter_map(|(name, group)| Some((name?, search.part(group)))),
        ));
        from = whole.end;
    }
    pieces.push(search.text[from..].into());
    Ok(Value::from_iter(pieces))
}
