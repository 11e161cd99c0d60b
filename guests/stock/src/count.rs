use nodeyard_sdk::prelude::*;
use serde::Serialize;

pub struct Count {
    field: String,
}

#[derive(Serialize)]
struct Counted<'a> {
    key: &'a str,
    count: i64,
}

impl Node for Count {
    fn class() -> Class {
        let description = "Counts messages by a field's value, and emits {key, count} for each, with the value as \
            KEY. A message without the field is rejected.";
        Class::new("Count", description)
            .category("Aggregate")
            .argument(Argument::text("field", "A field's name; `a.b` reaches inside `a`."))
            .verb(Verb::new("get", "The count for one value.").argument(Argument::text("key", "The field's value.")))
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self { field: setup.arguments.get("field")? })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let key = message.require(&self.field)?.text();
        let count = cx.state.add(&key, 1)?;
        cx.draft().key(&key).emit(&Counted { key: &key, count })
    }

    fn on_command(&mut self, command: &Command, cx: &mut Context) -> Result<Value> {
        let key: String = command.arguments.get("key")?;
        Ok(cx.state.get::<i64>(&key)?.unwrap_or(0).into())
    }
}
