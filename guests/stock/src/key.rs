use nodeyard_sdk::prelude::*;

use crate::fields::{FIELD_HELP, FieldId, Fields};

pub struct Key {
    field: FieldId,
    fields: Fields,
}

impl Node for Key {
    fn class() -> Class {
        let description = "Sets KEY to a field's value, so that a `Topic` after it puts equal values in one \
            partition. A message without the field is rejected.";
        Class::new("Key", description).argument(Argument::text("field", FIELD_HELP))
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let mut fields = Fields::default();
        Ok(Self { field: fields.watch(&setup.arguments.get::<String>("field")?), fields })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        self.fields.notice(message);
        let key = self.fields.require(self.field, message)?.group_key();
        // An empty KEY would go round robin. A KEY counts only up to its `?`, so this one hashes as the empty text.
        cx.draft().key(if key.is_empty() { "?" } else { &key }).forward(message);
        Ok(())
    }

    fn after_batch(&mut self, cx: &mut Context) -> Result<()> {
        self.fields.report(None, cx);
        Ok(())
    }
}
