//! Changing a parsed filter so that jaq gives jq's results for it.

use jaq_core::load::lex::StrPart;
use jaq_core::load::parse::{BinaryOp, Pattern, Term};
use jaq_core::ops::Math;
use jaq_core::path::{Opt, Part, Path};

type Filter<'s> = Term<&'s str>;

/// No filter can spell this name.
const RIGHT: &str = "$ right";

pub fn as_jq_runs_it(filter: &mut Filter) {
    children(filter).into_iter().for_each(as_jq_runs_it);
    *filter = match std::mem::take(filter) {
        Term::Var("$ENV") => Term::Call("env", Vec::new()),
        Term::Var("$__loc__") => Term::Call("_location", Vec::new()),
        Term::BinOp(left, operator, right) => binary(*left, operator, *right),
        Term::Fold(kind, source, pattern, steps) => Term::Fold(kind, source, pattern, fold_steps(kind, steps)),
        Term::Str(format, parts) => interpolation(format, parts),
        other => other,
    };
}

fn children<'a, 's>(filter: &'a mut Filter<'s>) -> Vec<&'a mut Filter<'s>> {
    match filter {
        Term::Id | Term::Recurse | Term::Num(_) | Term::Break(_) | Term::Var(_) | Term::Arr(None) => Vec::new(),
        Term::Str(_, parts) => parts
            .iter_mut()
            .filter_map(|part| if let StrPart::Term(inner) = part { Some(inner) } else { None })
            .collect(),
        Term::Arr(Some(inner)) | Term::Neg(inner) | Term::Label(_, inner) => vec![inner],
        Term::Obj(members) => members.iter_mut().flat_map(|(key, value)| [key].into_iter().chain(value)).collect(),
        Term::BinOp(left, _, right) => vec![left, right],
        Term::Fold(_, source, _, steps) => steps.iter_mut().chain([&mut **source]).collect(),
        Term::TryCatch(body, handler) => handler.as_deref_mut().into_iter().chain([&mut **body]).collect(),
        Term::IfThenElse(branches, otherwise) => {
            branches.iter_mut().flat_map(|(test, then)| [test, then]).chain(otherwise.as_deref_mut()).collect()
        }
        Term::Def(definitions, rest) => definitions.iter_mut().map(|own| &mut own.body).chain([&mut **rest]).collect(),
        Term::Call(_, arguments) => arguments.iter_mut().collect(),
        Term::Path(head, path) => {
            let indexes = path.0.iter_mut().flat_map(|(part, _)| match part {
                Part::Index(index) => [Some(index), None],
                Part::Range(from, to) => [from.as_mut(), to.as_mut()],
            });
            indexes.flatten().chain([&mut **head]).collect()
        }
    }
}

fn operation<'s>(left: Filter<'s>, operator: BinaryOp<&'s str>, right: Filter<'s>) -> Filter<'s> {
    Term::BinOp(left.into(), operator, right.into())
}

/// `right as $right | body`
fn with_right<'s>(right: Filter<'s>, body: Filter<'s>) -> Filter<'s> {
    operation(right, BinaryOp::Pipe(Some(Pattern::Var(RIGHT))), body)
}

/// How many steps a path such as `.a.b[0]` has. `None` for anything that may give other than one result.
fn plain_steps(filter: &Filter) -> Option<usize> {
    let is_plain = |(part, opt): &(Part<Filter>, Opt)| matches!((part, opt), (Part::Index(index), Opt::Essential) if is_single(index));
    match filter {
        Term::Id => Some(0),
        Term::Path(head, path) if path.0.iter().all(is_plain) => Some(plain_steps(head)? + path.0.len()),
        _ => None,
    }
}

fn is_single(filter: &Filter) -> bool {
    match filter {
        Term::Num(_) | Term::Var(_) | Term::Arr(_) => true,
        Term::Str(_, parts) => parts.iter().all(|part| !matches!(part, StrPart::Term(inner) if !is_single(inner))),
        other => plain_steps(other).is_some(),
    }
}

fn binary<'s>(left: Filter<'s>, operator: BinaryOp<&'s str>, right: Filter<'s>) -> Filter<'s> {
    // jq finds all paths first, and then changes each. jaq changes as it goes, and leaves nulls where it has only looked.
    let modify = |target: Filter<'s>, change| {
        let paths = Term::Arr(Some(Term::Call("path", vec![target]).into()));
        Term::Call("_modify", vec![paths, change])
    };
    let steps = plain_steps(&left);
    match operator {
        // In jq the left side's results vary fastest.
        BinaryOp::Math(_) | BinaryOp::Cmp(_) if !is_single(&left) && !is_single(&right) => {
            with_right(right, operation(left, operator, Term::Var(RIGHT)))
        }
        BinaryOp::Update if steps != Some(1) => modify(left, right),
        BinaryOp::Assign if steps.is_none() => with_right(right, modify(left, Term::Var(RIGHT))),
        BinaryOp::UpdateMath(math) if steps.is_none() => {
            with_right(right, modify(left, operation(Term::Id, BinaryOp::Math(math), Term::Var(RIGHT))))
        }
        BinaryOp::UpdateAlt if steps.is_none() => {
            with_right(right, modify(left, operation(Term::Id, BinaryOp::Alt, Term::Var(RIGHT))))
        }
        _ => operation(left, operator, right),
    }
}

/// jq goes on from a step's last result, or from null if it has none. jaq would go on from each, and so stop at none.
fn fold_steps<'s>(kind: &str, steps: Vec<Filter<'s>>) -> Vec<Filter<'s>> {
    let pipe = |left, right| operation(left, BinaryOp::Pipe(None), right);
    let collected = |filter: Filter<'s>| Term::Arr(Some(filter.into()));
    let part_of = |array: Filter<'s>, part| Term::Path(array.into(), Path(vec![(part, Opt::Essential)]));
    let last_of = |array| part_of(array, Part::Index(Term::Neg(Term::Num("1").into())));
    // A `foreach` keeps all of its step's results as its state, since each of them is extracted.
    let rewritten = steps.into_iter().enumerate().map(|(place, step)| match (kind, place) {
        ("reduce", 1) => vec![last_of(collected(step))],
        ("foreach", 0) => vec![pipe(step, collected(Term::Id))],
        ("foreach", 1) => vec![collected(pipe(last_of(Term::Id), step)), part_of(Term::Id, Part::Range(None, None))],
        _ => vec![step],
    });
    let mut steps: Vec<_> = rewritten.flatten().collect();
    if let [_, _, each, extract] = &mut steps[..] {
        *each = pipe(std::mem::take(each), std::mem::take(extract));
        steps.pop();
    }
    steps
}

/// A string's parts are added up as in jq, where that shows in the order of the results.
fn interpolation<'s>(format: Option<&'s str>, parts: Vec<StrPart<&'s str, Filter<'s>>>) -> Filter<'s> {
    if parts.iter().filter(|part| matches!(part, StrPart::Term(inner) if !is_single(inner))).count() < 2 {
        return Term::Str(format, parts);
    }
    let pieces = parts.into_iter().map(|part| Term::Str(format, vec![part]));
    pieces.reduce(|left, right| binary(left, BinaryOp::Math(Math::Add), right)).unwrap_or_default()
}
