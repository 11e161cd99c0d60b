use std::cmp::Ordering;

use nodeyard_sdk::Field;
use nodeyard_sdk::prelude::*;

pub struct Where {
    field: String,
    /// Whether less, equal and greater pass.
    passes: [bool; 3],
    text: String,
    number: Option<Number>,
}

/// Whole numbers stay exact: ids beyond 2^53 must not compare equal to their neighbours.
#[derive(Clone, Copy)]
enum Number {
    Whole(i128),
    Decimal(f64),
}

impl Number {
    fn parse(text: &str) -> Option<Self> {
        if let Ok(small) = text.parse::<i64>() {
            return Some(Self::Whole(small.into()));
        }
        let decimal = || text.parse().ok().filter(|_| text.ends_with(|last: char| last.is_ascii_digit()));
        text.parse().ok().map(Self::Whole).or_else(|| decimal().map(Self::Decimal))
    }

    fn compare(self, other: Self) -> Option<Ordering> {
        let decimal = |number| match number {
            Self::Whole(whole) => whole as f64,
            Self::Decimal(decimal) => decimal,
        };
        match (self, other) {
            (Self::Whole(left), Self::Whole(right)) => Some(left.cmp(&right)),
            _ => decimal(self).partial_cmp(&decimal(other)),
        }
    }
}

impl Where {
    fn is_ordering(&self) -> bool {
        self.passes[0] != self.passes[2]
    }

    /// `None` if the two have no order, as a number and a word.
    fn compare(&self, field: Field) -> Option<Ordering> {
        let text = field.text();
        match self.number {
            // "007" is not 7, but "1000" is more than 999.
            Some(number) if self.is_ordering() || !field.is_string() => Number::parse(&text)?.compare(number),
            _ if self.is_ordering() && !field.is_string() => None,
            _ => Some((*text).cmp(&self.text)),
        }
    }
}

impl Node for Where {
    fn class() -> Class {
        let description = "Passes the structs whose field compares as given: numbers as numbers, the rest as text. \
            A message without the field does not pass.";
        Class::new("Where", description)
            .category("Filter")
            .argument(Argument::text("field", "A field's name; `a.b` reaches inside `a`."))
            .argument(Argument::text("op", "The comparison.").one_of(&["==", "!=", "<", "<=", ">", ">="]))
            .argument(Argument::text("value", "What to compare with."))
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let op: String = setup.arguments.get("op")?;
        let text: String = setup.arguments.get("value")?;
        let passes = if op == "!=" { [true, false, true] } else { ['<', '=', '>'].map(|sign| op.contains(sign)) };
        Ok(Self { field: setup.arguments.get("field")?, passes, number: Number::parse(&text), text })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let passes = message.field(&self.field).is_some_and(|field| match self.compare(field) {
            Some(order) => self.passes[(order as i8 + 1) as usize],
            None => self.passes == [true, false, true],
        });
        if passes {
            cx.forward(message);
        }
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
