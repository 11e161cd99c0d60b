//! `Jq` is a component of its own because it is large: the host lists it from
//! `class.json`, and compiles it only when it is first used.

use jaq_core::data::JustLut;
use jaq_core::load::{self, Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Filter, Vars};
use jaq_json::{Val, read};
use nodeyard_sdk::prelude::*;

struct Jq {
    filter: Filter<JustLut<Val>>,
}

plugin! { nodes: [Jq] }

impl Node for Jq {
    fn class() -> Class {
        serde_json::from_str(include_str!("../class.json")).expect("class.json holds a class")
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let code: String = setup.arguments.get("filter")?;
        let invalid =
            |cause: Option<String>| Error::new(format_args!("invalid jq filter: {}", cause.unwrap_or_default()));
        let arena = Arena::default();
        let modules = Loader::new(jaq_core::defs().chain(jaq_std::defs()).chain(jaq_json::defs()))
            .load(&arena, File { code: code.as_str(), path: () })
            .map_err(|errors| invalid(errors.first().and_then(|(_, error)| describe(error))))?;
        let compiler = Compiler::default().with_funs(jaq_core::funs().chain(jaq_std::funs()).chain(jaq_json::funs()));
        let filter = compiler.compile(modules).map_err(|errors| {
            let first = errors.first().and_then(|(_, undefined)| undefined.first());
            invalid(first.map(|(name, kind)| format!("undefined {} {name}", kind.as_str())))
        })?;
        Ok(Self { filter })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let input = if message.is_struct() {
            read::parse_single(message.json().as_bytes()).map_err(Error::new)?
        } else {
            let text = message.text();
            Val::from(text.strip_suffix('\n').unwrap_or(&text).to_owned())
        };
        for result in self.filter.id.run((Ctx::<JustLut<Val>>::new(&self.filter.lut, Vars::new([])), input)) {
            let value = result.map_err(|stop| {
                stop.get_err().map_or(Error::new("jq: halted"), |error| Error::new(format_args!("jq: {error}")))
            })?;
            let json = value.to_string();
            match serde_json::from_str::<String>(&json) {
                Ok(text) if text.ends_with('\n') => cx.emit_text(&text),
                Ok(text) => cx.emit_text(&(text + "\n")),
                Err(_) => cx
                    .draft()
                    .emit_json(&json)
                    .map_err(|cause| Error::new(format_args!("jq: the result is {cause}")))?,
            }
        }
        Ok(())
    }
}

fn describe(error: &load::Error<&str>) -> Option<String> {
    let expected = |what: &str, found: &str| match found {
        "" => format!("expected {what} at the end"),
        _ => format!("expected {what} at {found:?}"),
    };
    match error {
        load::Error::Io(errors) => {
            errors.first().map(|(module, _)| format!("modules such as {module:?} cannot be loaded"))
        }
        load::Error::Lex(errors) => errors.first().map(|(what, found)| expected(what.as_str(), found)),
        load::Error::Parse(errors) => errors.first().map(|(what, found)| expected(what.as_str(), found)),
    }
}
