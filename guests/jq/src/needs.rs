//! Finding the members of its input that a filter looks at, so that the others need not be parsed.

use jaq_core::load::lex::StrPart;
use jaq_core::load::parse::{BinaryOp, Pattern, Term};
use jaq_core::path::Part;

type Filter<'s> = Term<&'s str>;

/// `None` if the filter may use its input in any other way than by fixed names.
pub fn members(filter: &Filter) -> Option<Vec<String>> {
    let mut names = Vec::new();
    collect(filter, &mut names)?;
    names.sort();
    names.dedup();
    Some(names)
}

pub fn fixed_name(filter: &Filter) -> Option<String> {
    match filter {
        Term::Str(None, parts) if let [StrPart::Str(name)] = parts[..] => Some(name.into()),
        _ => None,
    }
}

fn collect_all<'a>(filters: impl IntoIterator<Item = &'a Filter<'a>>, names: &mut Vec<String>) -> Option<()> {
    filters.into_iter().try_for_each(|filter| collect(filter, names))
}

/// It succeeds only for a filter whose results are never its input itself.
fn collect<'a>(filter: &'a Filter<'a>, names: &mut Vec<String>) -> Option<()> {
    match filter {
        Term::Num(_) | Term::Var(_) | Term::Arr(None) => Some(()),
        Term::Call("true" | "false" | "null" | "empty" | "now", arguments) if arguments.is_empty() => Some(()),
        Term::Arr(Some(inner)) | Term::Neg(inner) | Term::TryCatch(inner, _) => collect(inner, names),
        Term::Str(_, parts) => collect_all(
            parts.iter().filter_map(|part| if let StrPart::Term(inner) = part { Some(inner) } else { None }),
            names,
        ),
        Term::Obj(members) => members.iter().try_for_each(|member| match member {
            (Term::Var(_), None) => Some(()),
            (key, None) => fixed_name(key).map(|name| names.push(name)),
            (key, Some(value)) => collect_all([key, value], names),
        }),
        Term::IfThenElse(branches, Some(otherwise)) => {
            collect_all(branches.iter().flat_map(|(test, then)| [test, then]).chain([&**otherwise]), names)
        }
        Term::Path(head, path) => {
            match (&**head, path.0.first()) {
                (Term::Id, Some((Part::Index(key), _))) => names.push(fixed_name(key)?),
                _ => collect(head, names)?,
            }
            path.0.iter().try_for_each(|(part, _)| match part {
                Part::Index(index) => collect(index, names),
                Part::Range(from, to) => collect_all(from.iter().chain(to), names),
            })
        }
        Term::BinOp(left, BinaryOp::Pipe(None), right) => match &**left {
            // `select` passes its input on.
            Term::Call("select", test) => collect_all(test.iter().chain([&**right]), names),
            _ => collect(left, names),
        },
        Term::BinOp(
            left,
            BinaryOp::Pipe(Some(Pattern::Var(_)))
            | BinaryOp::Comma
            | BinaryOp::Alt
            | BinaryOp::Or
            | BinaryOp::And
            | BinaryOp::Math(_)
            | BinaryOp::Cmp(_),
            right,
        ) => collect_all([&**left, &**right], names),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    fn members(code: &str) -> Option<String> {
        super::members(&jaq_core::load::parse(code, |parser| parser.term()).unwrap()).map(|names| names.join(" "))
    }

    #[test]
    fn only_fixed_names_count() {
        assert_eq!(members("{ip, path, slow: (.ms > 100)}").as_deref(), Some("ip ms path"));
        assert_eq!(members(r#"select(.a.x) | .b[.c] as $v | "\(.d | keys) \($v)""#).as_deref(), Some("a b c d"));
        let whole = [
            ".",
            "keys",
            "select(.a)",
            ".a = 1",
            ".[.a]",
            ".[]",
            "if .a then 1 end",
            "{a: .}",
            ".a, length",
            "def f: .; f",
        ];
        for code in whole {
            assert_eq!(members(code), None, "{code}");
        }
    }
}
