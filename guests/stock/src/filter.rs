use nodeyard_sdk::prelude::*;

use crate::condition::{Condition, OPERATORS};
use crate::fields::{FIELD_HELP, Fields};

pub struct Where {
    condition: Condition,
    fields: Fields,
}

impl Node for Where {
    fn class() -> Class {
        let description = "Passes the structs whose field compares as given: with a number as numbers, also in \
            a string, and else as text. A message without the field does not pass.";
        Class::new("Where", description)
            .category("Filter")
            .argument(Argument::text("field", FIELD_HELP))
            .argument(Argument::text("op", "The comparison.").one_of(&OPERATORS))
            .argument(Argument::text("value", "What to compare with."))
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let field: String = setup.arguments.get("field")?;
        let operator: String = setup.arguments.get("op")?;
        let value: String = setup.arguments.get("value")?;
        let mut fields = Fields::default();
        fields.watch(&field);
        Ok(Self { condition: Condition::new(&field, &operator, &value)?, fields })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        self.fields.notice(message);
        if self.condition.holds_for(message) {
            cx.forward(message);
        }
        Ok(())
    }

    fn after_batch(&mut self, cx: &mut Context) -> Result<()> {
        self.fields.report(self.condition.warning(), cx);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use super::*;

    #[test]
    fn comparisons() {
        for (field, op, value, expected) in [
            ("503", ">=", "500", true),
            ("99", ">=", "500", false),
            ("5e2", "==", "500", true),
            ("\"1000\"", ">", "999", true),
            ("\"007\"", "==", "7", false),
            ("9007199254740993", "==", "9007199254740992", false),
            ("\"n/a\"", ">", "5", false),
            ("null", "<", "5", false),
            ("null", "!=", "5", true),
            ("true", "==", "true", true),
            ("\"GET\"", "!=", "GET", false),
            ("\"2024-02\"", "<", "2024-10", true),
            ("\"inf\"", "==", "inf", true),
        ] {
            let mut node = TestNode::<Where>::new(&["a.b", op, value]).unwrap();
            let outcome = node.packed(&format!(r#"[16,0,"","","","",{{"a":{{"b":{field}}}}}]"#));
            assert_eq!(outcome.messages().len() == 1, expected, "{field} {op} {value}");
            assert!(node.value(json!({})).messages().is_empty());
        }
    }
}
