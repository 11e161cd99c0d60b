//! Packed messages, the JSON validator and the field scanner, against serde_json.

use std::fmt;

use nodeyard_message::{Batch, Limits, Packed, json};
use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

const MAX_DEPTH: usize = 5;

pub fn check_packed(bytes: &[u8]) {
    let Ok(line) = str::from_utf8(bytes) else { return };
    let split = Packed::split(line);
    let Ok(message) = Packed::parse(line, Limits::default()) else { return };
    assert_eq!(split, Some(message));

    let [kind, slots @ ..] = serde_json::from_str::<[&RawValue; 7]>(line).expect("it is JSON").map(RawValue::get);
    assert_eq!(kind.parse(), Ok(message.kind));
    assert_eq!(slots, [message.timestamp, message.from, message.to, message.id, message.key, message.value]);
    assert_eq!(message.line().len(), message.size());

    let mut batch = Batch::default();
    batch.push_line(line, Limits::default()).expect("it has been parsed before");
    assert_eq!(batch.text().matches(['\n', '\r']).count(), 1);
    assert_eq!(Packed::split(batch.text()), batch.get(0));
    assert_eq!(Batch::parse(batch.text(), Limits::default()).expect("it reads back").text(), batch.text());
    assert_eq!(serde_json::from_str::<Value>(batch.text()).ok(), serde_json::from_str::<Value>(line).ok());
}

pub fn check_json(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    // These are given only valid JSON, but must not panic on anything.
    let _ = (json::field(text, "b.a"), json::one_line(text), json::text(text));
    assert_eq!(json::text(&json::quote(text)), text);

    let is_json = serde_json::from_str::<IgnoredAny>(text).is_ok();
    assert_eq!(json::validate(text, usize::MAX / 2).is_ok(), is_json);
    if !is_json || text.len() > 2000 {
        return;
    }
    assert_eq!(json::validate(text, MAX_DEPTH).is_ok(), depth_of(text) <= MAX_DEPTH);
    assert_eq!(serde_json::from_str::<Value>(&json::one_line(text)).ok(), serde_json::from_str::<Value>(text).ok());

    let members = members_of(text).unwrap_or_default();
    let name_of = |key: &RawValue| serde_json::from_str::<String>(key.get()).ok();
    // Half a surrogate pair is no text, so serde_json has no name for such a member.
    let Some(names) = members.iter().map(|(key, _)| name_of(key)).collect::<Option<Vec<_>>>() else { return };
    for wanted in names.iter().map(String::as_str).chain(["a", "b", "c", "", "\"", "a\":1,\"b"]) {
        let expected = names.iter().position(|name| name == wanted).map(|first| members[first].1.get());
        assert_eq!(json::member(text, wanted), expected, "the member {wanted:?}");
    }
}

fn depth_of(text: &str) -> usize {
    let inner = match members_of(text) {
        Some(members) => Some(members.into_iter().map(|(_, value)| value).collect()),
        None => serde_json::from_str::<Vec<&RawValue>>(text).ok(),
    };
    inner.map_or(0, |values| 1 + values.iter().map(|value| depth_of(value.get())).max().unwrap_or(0))
}

/// The keys and values of an object as they are written, repeats included.
fn members_of(text: &str) -> Option<Vec<(&RawValue, &RawValue)>> {
    struct Members;

    impl<'de> Visitor<'de> for Members {
        type Value = Vec<(&'de RawValue, &'de RawValue)>;

        fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    serde_json::Deserializer::from_str(text).deserialize_map(Members).ok()
}
