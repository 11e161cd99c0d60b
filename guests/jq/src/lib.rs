//! `Jq` is a component of its own because it is large: the host lists it from
//! `class.json`, and compiles it only when it is first used.
//!
//! jaq parses and runs the filter. What it would do otherwise than jq is mended in `value`, `builtins` and `rewrite`.

mod builtins;
mod needs;
mod plain;
mod program;
mod rewrite;
mod value;

use nodeyard_sdk::prelude::*;

use self::program::Program;
use self::value::Value;

struct Jq {
    program: Program,
}

#[global_allocator]
static ALLOCATOR: nodeyard_sdk::Recycling = nodeyard_sdk::Recycling;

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
        self.program.run(message, |result| match result {
            Value::String(text) => {
                cx.emit_text(&[text.strip_suffix('\n').unwrap_or(&text), "\n"].concat());
                Ok(())
            }
            other => {
                let emitted = cx.draft().emit_json(&other.to_json());
                emitted.map_err(|cause| Error::new(format_args!("jq: the result is {cause}")))
            }
        })
    }
}
