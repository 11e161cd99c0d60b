//! `Jq` is a component of its own because it is large: the host lists it from
//! `class.json`, and compiles it only when it is first used.
//!
//! jaq parses and runs the filter. What it would do otherwise than jq is mended in `value`, `builtins` and `rewrite`.

mod builtins;
mod program;
mod rewrite;
mod value;

use nodeyard_sdk::prelude::*;

use self::program::Program;
use self::value::Value;

struct Jq {
    program: Program,
}

plugin! { nodes: [Jq] }

impl Node for Jq {
    fn class() -> Class {
        serde_json::from_str(include_str!("../class.json")).expect("class.json holds a class")
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let program = Program::compile(&setup.arguments.get::<String>("filter")?);
        Ok(Self { program: program.map_err(|cause| Error::new(format_args!("invalid jq filter: {cause}")))? })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let input = if message.is_struct() {
            Value::from_valid_json(message.json())
        } else {
            let text = message.text();
            Value::from(text.strip_suffix('\n').unwrap_or(&text))
        };
        for result in self.program.run(input) {
            match result.map_err(|cause| Error::new(format_args!("jq: {cause}")))? {
                Value::String(text) if text.ends_with('\n') => cx.emit_text(&text),
                Value::String(text) => cx.emit_text(&format!("{text}\n")),
                other => {
                    let emitted = cx.draft().emit_json(&other.to_json());
                    emitted.map_err(|cause| Error::new(format_args!("jq: the result is {cause}")))?;
                }
            }
        }
        Ok(())
    }
}
