use std::collections::HashSet;

use nodeyard_sdk::Field;
use nodeyard_sdk::prelude::*;
use serde::Serialize;

use crate::fields::{FIELD_HELP, FieldId, Fields, former_keys};
use crate::sharing::Sharing;

const SHARING_WARNING: &str = "KEY is not the value, so each worker may have its own count for it; use one worker, or Key the field into a log in between";
const MAX_SETTLED: usize = 10_000;

pub struct Count {
    field: FieldId,
    fields: Fields,
    sharing: Sharing,
    /// Values, as they are written, whose former keys have been looked at.
    settled: HashSet<String>,
}

#[derive(Serialize)]
struct Counted<'a> {
    key: &'a str,
    count: i64,
}

/// The state has this key for a string such as "1.0", whose count must not be taken for a former one of the number.
fn string_marker(key: &str) -> String {
    format!("\0string/{key}")
}

impl Count {
    /// Adds to a value's count what 0.1.0 counted apart under other spellings of it.
    fn settle(&mut self, value: Field, cx: &mut Context) -> Result<()> {
        let written = value.json();
        let is_plain_string = value.is_string() && !could_be_former_key(&value.text());
        if is_plain_string || self.settled.contains(written) {
            return Ok(());
        }
        if value.is_string() {
            cx.state.set(&string_marker(&value.text()), &true)?;
        }
        for former in former_keys(value) {
            if let Some(count) = cx.state.get(&former)?
                && cx.state.get_bytes(&string_marker(&former)).is_none()
            {
                cx.state.delete(&former);
                cx.state.add(&value.group_key(), count)?;
            }
        }
        if self.settled.len() >= MAX_SETTLED {
            self.settled.clear();
        }
        self.settled.insert(written.into());
        Ok(())
    }
}

/// Whether a text is JSON in another spelling than its group's.
fn could_be_former_key(text: &str) -> bool {
    let may_be_json = text.starts_with(['{', '[', '-']) || text.starts_with(|first: char| first.is_ascii_digit());
    may_be_json && Field::from_json(text).is_some_and(|value| value.group_key() != text)
}

impl Node for Count {
    fn class() -> Class {
        let description = "Counts messages by a field's value, and emits {key, count} for each, with the value as \
            KEY. A message without the field is rejected.";
        Class::new("Count", description)
            .category("Aggregate")
            .argument(Argument::text("field", FIELD_HELP))
            .verb(Verb::new("get", "The count for one value.").argument(Argument::text("key", "The field's value.")))
    }

    fn new(setup: &Setup, cx: &mut Context) -> Result<Self> {
        let mut fields = Fields::default();
        let field = fields.watch(&setup.arguments.get::<String>("field")?);
        Ok(Self { field, fields, sharing: Sharing::new(cx), settled: HashSet::new() })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        self.fields.notice(message);
        let value = self.fields.require(self.field, message)?;
        self.settle(value, cx)?;
        let key = value.group_key();
        if self.sharing.is_watching() {
            self.sharing.notice(message, Some(&key));
        }
        let count = cx.state.add(&key, 1)?;
        cx.draft().key(&key).emit(&Counted { key: &key, count })
    }

    fn after_batch(&mut self, cx: &mut Context) -> Result<()> {
        self.fields.report(self.sharing.is_suspected.then(|| SHARING_WARNING.into()), cx);
        Ok(())
    }

    fn on_command(&mut self, command: &Command, cx: &mut Context) -> Result<Value> {
        let key: String = command.arguments.get("key")?;
        Ok(cx.state.get::<i64>(&key)?.unwrap_or(0).into())
    }
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use super::*;

    fn count(node: &mut TestNode<Count>, written: &str) -> Value {
        node.packed(&format!(r#"[16,0,"","","","",{{"k":{written}}}]"#)).values()[0]["count"].clone()
    }

    #[test]
    fn what_the_first_release_counted_apart_is_added_up_but_a_string_stays_apart() {
        let mut node = TestNode::<Count>::new(&["k"]).unwrap();
        for (key, earlier) in [("1", 10), ("1.0", 20), ("1e0", 40), ("2.0", 5)] {
            node.state().set(key, &earlier).unwrap();
        }
        assert_eq!(["1", "1e0", "1.0"].map(|written| count(&mut node, written)), [31, 72, 73]);
        assert_eq!(count(&mut node, r#""2.0""#), 6);
        node.restart().unwrap();
        assert_eq!(["2", "2.0", r#""2.0""#].map(|written| count(&mut node, written)), [1, 2, 7]);
    }
}
