//! Running the commonest filters directly: fields, constants, comparisons, and objects of those.
//!
//! Each has exactly one result, so none needs the iterators that jaq allocates at every step. Errors are left to jaq.

use std::rc::Rc;

use jaq_core::load::parse::{BinaryOp, Term};
use jaq_core::ops::Cmp;
use jaq_core::path::{Opt, Part};

use crate::needs::fixed_name;
use crate::value::{Members, Number, Value};

type Filter<'s> = Term<&'s str>;

pub enum Plain {
    Constant(Value),
    /// One of the input's picked members, by its place.
    Picked(usize),
    Member(Box<Self>, Rc<String>),
    Comparison(Box<Self>, Cmp, Box<Self>),
    Object(Vec<(Rc<String>, Self)>),
}

impl Plain {
    /// `names` are the members that will be picked. `None` if the filter is not plain.
    pub fn of(filter: &Filter, names: &[Rc<String>]) -> Option<Self> {
        let picked = |name: &str| names.iter().position(|own| **own == name).map(Self::Picked);
        Some(match filter {
            Term::Num(digits) => Self::Constant(Value::Number(Number::parse(digits)?)),
            Term::Str(..) => Self::Constant(Value::String(fixed_name(filter)?.into())),
            Term::BinOp(left, BinaryOp::Cmp(comparison), right) => {
                Self::Comparison(Self::of(left, names)?.into(), *comparison, Self::of(right, names)?.into())
            }
            Term::Path(head, path) if matches!(**head, Term::Id) => {
                let mut steps = path.0.iter().map(|step| match step {
                    (Part::Index(name), Opt::Essential) => fixed_name(name),
                    _ => None,
                });
                let first = picked(&steps.next()??)?;
                steps.try_fold(first, |outer, name| Some(Self::Member(outer.into(), name?.into())))?
            }
            Term::Obj(members) => {
                let members = members.iter().map(|(name, value)| {
                    let name = fixed_name(name)?;
                    let value = value.as_ref().map_or_else(|| picked(&name), |value| Self::of(value, names))?;
                    Some((name.into(), value))
                });
                Self::Object(members.collect::<Option<_>>()?)
            }
            _ => return None,
        })
    }

    /// `None` if jaq may have an error to give.
    pub fn run(&self, picked: &[Value]) -> Option<Value> {
        Some(match self {
            Self::Constant(value) => value.clone(),
            Self::Picked(place) => picked[*place].clone(),
            Self::Member(outer, name) => match outer.run(picked)? {
                Value::Object(members) => members.get(name).cloned().unwrap_or_default(),
                Value::Null => Value::Null,
                _ => return None,
            },
            Self::Comparison(left, comparison, right) => {
                Value::Bool(comparison.run(&left.run(picked)?, &right.run(picked)?))
            }
            Self::Object(members) => {
                let mut object = Members::with_capacity_and_hasher(members.len(), Default::default());
                for (name, value) in members {
                    object.insert(name.clone(), value.run(picked)?);
                }
                Value::Object(object.into())
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use crate::Jq;

    #[test]
    fn a_plain_filter_gives_what_jaq_gives() {
        let filters = ["{a, slow: (.b > 100)}", ".a.x", r#"{z: {a}, "y": "t", z: 1.50}"#, ".a == .b", r#".b <= "x""#];
        let inputs =
            [r#"{"a":{"x":1.0},"b":101}"#, r#"{"b":"s","a":1,"a":"é\n"}"#, r#"{"\u0061":[1],"b":[1.0]}"#, "{}", "[1]"];
        for (filter, input) in filters.into_iter().flat_map(|filter| inputs.map(|input| (filter, input))) {
            let outcome_of = |code: &str| {
                let outcome = TestNode::<Jq>::new(&[code]).unwrap().packed(&format!(r#"[16,0,"","","","",{input}]"#));
                let values: Vec<_> = outcome.messages().iter().map(|message| message.json().to_owned()).collect();
                (values, outcome.rejected.clone())
            };
            assert_eq!(outcome_of(filter), outcome_of(&format!(". | {filter}")), "{filter} of {input}");
        }
    }
}
