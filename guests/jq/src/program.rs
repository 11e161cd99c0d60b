//! Compiling a filter, and running it.

use jaq_core::data::JustLut;
use jaq_core::load::parse::Def;
use jaq_core::load::{self, Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Filter, Vars};

use crate::value::Value;
use crate::{builtins, rewrite};

const MAIN: &str = "_main";

pub type Data = JustLut<Value>;

pub struct Program(Filter<Data>);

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
        rewrite::as_jq_runs_it(&mut body);
        let modules = load(builtins::definitions(), Some(Def { name: MAIN, args: Vec::new(), body }), MAIN)?;
        let compiled = Compiler::default().with_funs(builtins::natives()).compile(modules);
        compiled.map(Self).map_err(|errors| {
            let first = errors.first().and_then(|(_, undefined)| undefined.first());
            first.map(|(name, kind)| format!("undefined {} {name}", kind.as_str())).unwrap_or_default()
        })
    }

    pub fn run(&self, input: Value) -> impl Iterator<Item = Result<Value, String>> {
        let results = self.0.id.run((Ctx::<Data>::new(&self.0.lut, Vars::new([])), input));
        results.map(|result| {
            result.map_err(|stop| stop.get_err().map_or("halted".into(), |error| error.into_val().to_text()))
        })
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
