//! The built-in filters: jaq's, and ours where jq has others or has them otherwise.

mod collections;
mod dates;
mod regex;
mod text;

use jaq_core::box_iter::box_once;
use jaq_core::load::{self, parse::Def};
use jaq_core::native::{self, Filter, Fun, bome, unary, v};
use jaq_core::{Bind, Cv, RunPtr, ValXs};

use crate::program::Data;
use crate::value::{Result, Value};

fn with_two<'a>(mut call: Cv<'a, Data>, run: fn(Value, &Value, &Value) -> Result) -> ValXs<'a, Value> {
    let second = call.0.pop_var();
    let first = call.0.pop_var();
    bome(run(call.1, &first, &second))
}

fn round(input: &Value, how: fn(f64) -> f64) -> Result {
    Ok(Value::Number(input.number()?.rounded(how)))
}

fn own_natives() -> Vec<Filter<RunPtr<Data>>> {
    vec![
        ("null", v(0), |_| bome(Ok(Value::Null))),
        ("true", v(0), |_| bome(Ok(true.into()))),
        ("false", v(0), |_| bome(Ok(false.into()))),
        ("nan", v(0), |_| bome(Ok(f64::NAN.into()))),
        ("infinite", v(0), |_| bome(Ok(f64::INFINITY.into()))),
        ("isnan", v(0), |call| bome(call.1.number().map(|number| number.as_f64().is_nan().into()))),
        ("floor", v(0), |call| bome(round(&call.1, f64::floor))),
        ("round", v(0), |call| bome(round(&call.1, f64::round))),
        ("ceil", v(0), |call| bome(round(&call.1, f64::ceil))),
        ("trunc", v(0), |call| bome(round(&call.1, f64::trunc))),
        ("type", v(0), |call| bome(Ok(call.1.type_name().into()))),
        ("length", v(0), |call| bome(collections::length(&call.1))),
        ("has", v(1), |call| unary(call, |input, key| collections::has(&input, &key))),
        ("contains", v(1), |call| unary(call, |input, part| collections::contains(&input, &part))),
        ("indices", v(1), |call| unary(call, |input, part| collections::indices(&input, part))),
        ("bsearch", v(1), |call| unary(call, |input, wanted| collections::binary_search(&input, &wanted))),
        ("setpath", v(2), |call| with_two(call, collections::set_path)),
        ("delpaths", v(1), |call| unary(call, |input, paths| collections::delete_paths(input, &paths))),
        ("_modify", [Bind::Var(()), Bind::Fun(())].into(), |mut call| {
            let (change, context) = call.0.pop_fun();
            let paths = call.0.pop_var();
            box_once(collections::modify(call.1, &paths, |old| change.run((context.clone(), old)).next()))
        }),
        ("tojson", v(0), |call| bome(Ok(call.1.to_json().into()))),
        ("fromjson", v(0), |call| bome(text::from_json(&call.1))),
        ("tonumber", v(0), |call| bome(text::to_number(call.1))),
        ("_utf8", v(0), |call| {
            bome(call.1.text().map(|text| text.bytes().map(|byte| usize::from(byte).into()).collect()))
        }),
        ("join", v(1), |call| unary(call, |input, separator| text::join(input, &separator))),
        ("@csv", v(0), |call| bome(text::csv_row(&call.1))),
        ("@tsv", v(0), |call| bome(text::tsv_row(&call.1))),
        ("@base32", v(0), |call| bome(Ok(data_encoding::BASE32.encode(call.1.to_text().as_bytes()).into()))),
        ("@base32d", v(0), |call| bome(text::decoded(&call.1, &data_encoding::BASE32_NOPAD, "base32"))),
        ("@base64d", v(0), |call| bome(text::decoded(&call.1, &data_encoding::BASE64_NOPAD, "base64"))),
        ("strptime", v(1), |call| unary(call, |input, format| dates::parse(&input, &format))),
        ("_test", v(2), |call| with_two(call, regex::test)),
        ("_matches", v(2), |call| with_two(call, regex::matches)),
        ("_pieces", v(2), |call| with_two(call, regex::pieces)),
    ]
}

/// Of two with one name and arity, the first counts.
pub fn natives() -> impl Iterator<Item = Fun<Data>> {
    own_natives().into_iter().map(native::run::<Data>).chain(jaq_core::funs()).chain(jaq_std::funs())
}

/// Of two with one name and arity, the last counts. Any outranks a native filter, so those of ours are left out.
pub fn definitions() -> Vec<Def<&'static str>> {
    let natives = own_natives();
    let is_replaced = |theirs: &Def<&str>| {
        natives.iter().any(|(name, arguments, _)| *name == theirs.name && arguments.len() == theirs.args.len())
    };
    let own = load::parse(include_str!("definitions.jq"), |parser| parser.defs()).expect("definitions.jq is valid");
    jaq_core::defs().chain(jaq_std::defs()).filter(|theirs| !is_replaced(theirs)).chain(own).collect()
}
