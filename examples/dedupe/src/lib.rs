//! De-duplication whose state does not grow for ever.
//!
//! Time is the messages' own TIMESTAMP, so a backlog gives the same result as
//! live traffic. Ids are kept by period, and a period is deleted, a little with
//! each message, once no message can look back into it.

use nodeyard_sdk::prelude::*;

/// Old ids are cleared at every so many messages, twice as many at a time.
const SWEEP_EVERY: i64 = 100;

plugin! {
    nodes: [Dedupe],
    topologies: ["dedupe" => include_str!("../dedupe.tsl")],
}

struct Dedupe {
    field: String,
    seconds: u64,
}

impl Node for Dedupe {
    fn class() -> Class {
        Class::new("Dedupe", "Passes a message unless one with the same id passed a short while before it.")
            .category("Filter")
            .argument(Argument::text("field", "The field that holds the id."))
            .argument(Argument::integer("seconds", "How long an id is remembered.").or("3600"))
            .verb(Verb::new("dropped", "How many repeats were dropped."))
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self {
            field: setup.arguments.get("field")?,
            seconds: setup.arguments.get::<std::num::NonZeroU32>("seconds")?.get().into(),
        })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let id = message.require(&self.field)?.text();
        let now = message.timestamp() as u64;
        let period = now / self.seconds;
        for period in [period, period.saturating_sub(1)] {
            if cx.state.get::<u64>(&key(period, &id))?.is_some_and(|seen| now < seen.saturating_add(self.seconds)) {
                return cx.state.add("dropped", 1).map(drop);
            }
        }
        cx.state.set(&key(period, &id), &now)?;
        cx.forward(message);
        if cx.state.add("passed", 1)? % SWEEP_EVERY == 0 {
            sweep(&key(period.saturating_sub(1), ""), cx)?;
        }
        Ok(())
    }

    fn on_command(&mut self, _: &Command, cx: &mut Context) -> Result<Value> {
        Ok(cx.state.get::<i64>("dropped")?.unwrap_or(0).into())
    }
}

fn key(period: u64, id: &str) -> String {
    format!("seen/{period:020}/{id}")
}

fn sweep(first_kept: &str, cx: &mut Context) -> Result<()> {
    let oldest = cx.state.scan::<u64>("seen/").take(2 * SWEEP_EVERY as usize).collect::<Result<Vec<_>>>()?;
    oldest.iter().filter(|(key, _)| key.as_str() < first_kept).for_each(|(key, _)| cx.state.delete(key));
    Ok(())
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use super::*;

    fn passes(node: &mut TestNode<Dedupe>, time: u64, id: u64) -> bool {
        !node.packed(&json!([16, time, "", "", "", "", {"id": id}]).to_string()).messages().is_empty()
    }

    #[test]
    fn a_repeat_is_dropped_until_its_time_is_up() {
        let mut node = TestNode::<Dedupe>::new(&["id", "60"]).unwrap();
        assert!(passes(&mut node, 50, 1));
        node.restart().unwrap();
        assert!(!passes(&mut node, 109, 1));
        assert!(passes(&mut node, 110, 1));
        assert_eq!(node.command("dropped", &[]).unwrap().0, 1);
    }

    #[test]
    fn old_ids_are_forgotten() {
        let mut node = TestNode::<Dedupe>::new(&["id", "60"]).unwrap();
        assert!((0..2000).all(|second| passes(&mut node, second, second)));
        assert!(node.state().scan::<u64>("seen/").count() <= 220);
    }
}
