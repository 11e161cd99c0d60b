//! Compiling a filter, and running it.

use std::rc::Rc;

use jaq_core::data::JustLut;
use jaq_core::load::parse::Def;
use jaq_core::load::{self, Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Filter, Vars};
use nodeyard_sdk::{Error, Message};

use crate::plain::Plain;
use crate::value::Value;
use crate::{builtins, needs, rewrite};

const MAIN: &str = "_main";
/// Each member of the input is compared with each of so many names.
const MAX_PICKED: usize = 32;

pub type Data = JustLut<Value>;
type Outcome = nodeyard_sdk::Result<()>;

pub struct Program {
    filter: Filter<Data>,
    /// If it looks only at these members of its input.
    members: Option<Vec<Rc<String>>>,
    plain: Option<Plain>,
}

impl Program {
    pub fn compile(code: &str) -> Result<Self, String> {
        let arena = Arena::default();
        let load = |prelude: Vec<Def<&'static str>>, main: Option<Def<_>>, code| {
            let loaded = Loader::new(prelude.into_iter().chain(main)).load(&arena, File { code, path: () });
            loaded.map_err(|errors| errors.first().and_then(|(_, error)| describe(error)).unwrap_or_default())
        };
        // The loader says what is wrong with a filter, but lets nobody change one. So it is given as a definition.
        load(Vec::new(), None, code)?;
        let mut body = load::parse(code, |parser| parser.term()).ok_or("modules cannot be used")?;
        let members = needs::members(&body).filter(|names| names.len() <= MAX_PICKED);
        let members: Option<Vec<_>> = members.map(|names| names.into_iter().map(Rc::new).collect());
        let plain = members.as_ref().and_then(|names| Plain::of(&body, names));
        rewrite::as_jq_runs_it(&mut body);
        let modules = load(builtins::definitions(), Some(Def { name: MAIN, args: Vec::new(), body }), MAIN)?;
        let compiled = Compiler::default().with_funs(builtins::natives()).compile(modules);
        compiled.map(|filter| Self { filter, members, plain }).map_err(|errors| {
            let first = errors.first().and_then(|(_, undefined)| undefined.first());
            first.map(|(name, kind)| format!("undefined {} {name}", kind.as_str())).unwrap_or_default()
        })
    }

    /// The values of the members that the filter looks at, if those are known and the message is an object.
    fn pick(&self, message: &Message) -> Option<Vec<Value>> {
        let names = self.members.as_ref().filter(|_| message.is_struct() && message.json().starts_with('{'))?;
        let mut picked = vec![Value::Null; names.len()];
        message.each_member(|name, value| {
            if let Some(place) = names.iter().position(|wanted| **wanted == name) {
                picked[place] = Value::from_valid_json(value.json());
            }
        });
        Some(picked)
    }

    /// Gives `emit` each result.
    pub fn run(&self, message: &Message, mut emit: impl FnMut(Value) -> Outcome) -> Outcome {
        let input = match self.pick(message) {
            Some(picked) if let Some(result) = self.plain.as_ref().and_then(|plain| plain.run(&picked)) => {
                return emit(result);
            }
            Some(picked) => Value::Object(Rc::new(self.members.iter().flatten().cloned().zip(picked).collect())),
            None if message.is_struct() => Value::from_valid_json(message.json()),
            None => {
                let text = message.text();
                Value::from(text.strip_suffix('\n').unwrap_or(&text))
            }
        };
        for result in self.filter.id.run((Ctx::<Data>::new(&self.filter.lut, Vars::new([])), input)) {
            emit(result.map_err(|stop| {
                let cause = stop.get_err().map_or("halted".into(), |error| error.into_val().to_text());
                Error::new(format_args!("jq: {cause}"))
            })?)?;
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
