//! Ordinary SDK code, for the benchmark.

use nodeyard_sdk::prelude::*;

plugin! { nodes: [KeepErrors, Pass], services: [Hello] }

struct KeepErrors;

impl Node for KeepErrors {
    fn class() -> Class {
        Class::new("Keep_Errors", "Passes structs whose status is 500 or more.")
    }

    fn new(_: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self)
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        if message.require("status")?.parse::<u16>()? >= 500 {
            cx.forward(message);
        }
        Ok(())
    }
}

struct Pass;

impl Node for Pass {
    fn class() -> Class {
        Class::new("Pass", "Passes everything.")
    }

    fn new(_: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self)
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        cx.forward(message);
        Ok(())
    }
}

struct Hello;

impl Service for Hello {
    fn info() -> ServiceInfo {
        ServiceInfo::new("bench", "Answers.").verb(Verb::new("hello", "Gives a small object."))
    }

    fn call(_: &Command, _: &mut Context) -> Result<Value> {
        Ok(json!({"greeting": "hello", "items": [1, 2, 3]}))
    }
}
