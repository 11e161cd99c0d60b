use nodeyard_sdk::prelude::*;

struct Words;

impl Node for Words {
    fn class() -> Class {
        Class::new("__CLASS__", "Emits each word, and how often it has been seen.")
    }

    fn new(_: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Words)
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        for word in message.text().split_whitespace().filter(|word| word.len() <= 100) {
            let count = cx.state.add(word, 1)?;
            cx.emit(&json!({"word": word, "count": count}))?;
        }
        Ok(())
    }
}

plugin! {
    nodes: [Words],
    topologies: ["__NAME__" => include_str!("../__NAME__.tsl")],
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use super::*;

    #[test]
    fn counts_last_through_a_restart() {
        let mut node = TestNode::<Words>::new(&[]).unwrap();
        node.text("hello world\n");
        node.restart().unwrap();
        assert_eq!(node.text("hello\n").values(), [json!({"word": "hello", "count": 2})]);
    }
}
