//! What jaq asks of a value.

use std::rc::Rc;

use jaq_core::box_iter::{BoxIter, box_once};
use jaq_core::path::Opt;
use jaq_core::val::Range;
use jaq_core::{Exn, ValX};

use super::{Error, Members, Number, Result, Value, fail};

/// The key that stands for a slice in a path.
impl From<Range<Self>> for Value {
    fn from(range: Range<Self>) -> Self {
        Self::object([("start", range.start.unwrap_or_default()), ("end", range.end.unwrap_or_default())])
    }
}

fn slice_key(range: Range<&Value>) -> Value {
    (range.start.cloned()..range.end.cloned()).into()
}

impl Value {
    fn not_iterable(&self) -> Error {
        Error::str(format_args!("Cannot iterate over {}", self.described()))
    }
}

impl jaq_core::ValT for Value {
    fn from_num(text: &str) -> Result {
        Number::parse(text).map(Self::Number).ok_or_else(|| Error::str(format_args!("{text} is not a number")))
    }

    fn from_map<I: IntoIterator<Item = (Self, Self)>>(members: I) -> Result {
        let named = members.into_iter().map(|(key, value)| match key {
            Self::String(name) => Ok((name, value)),
            other => fail(format_args!("Cannot use {} as object key", other.described())),
        });
        Ok(Self::Object(Rc::new(named.collect::<Result<Members>>()?)))
    }

    fn key_values(self) -> BoxIter<'static, Result<(Self, Self)>> {
        match self {
            Self::Array(elements) => Box::new((0..elements.len()).map(move |at| Ok((at.into(), elements[at].clone())))),
            Self::Object(members) => Box::new(
                Rc::unwrap_or_clone(members).into_iter().map(|(name, member)| Ok((Self::String(name), member))),
            ),
            other => box_once(Err(other.not_iterable())),
        }
    }

    fn values(self) -> Box<dyn Iterator<Item = Result>> {
        match self {
            Self::Array(elements) => Box::new((0..elements.len()).map(move |at| Ok(elements[at].clone()))),
            Self::Object(members) => Box::new((0..members.len()).map(move |at| Ok(members[at].clone()))),
            other => box_once(Err(other.not_iterable())),
        }
    }

    fn index(self, key: &Self) -> Result {
        self.get(key)
    }

    fn range(self, range: Range<&Self>) -> Result {
        self.get(&slice_key(range))
    }

    fn map_values<'a, I: Iterator<Item = ValX<'a, Self>>>(
        self,
        opt: Opt,
        change: impl Fn(Self) -> I,
    ) -> ValX<'a, Self> {
        match self {
            Self::Array(elements) => {
                Rc::unwrap_or_clone(elements).into_iter().filter_map(|old| change(old).next()).collect()
            }
            Self::Object(members) => {
                let changed = Rc::unwrap_or_clone(members)
                    .into_iter()
                    .filter_map(|(name, old)| Some(change(old).next()?.map(|new| (name, new))));
                Ok(Self::Object(Rc::new(changed.collect::<std::result::Result<_, _>>()?)))
            }
            other => opt.fail(other, |other| Exn::from(other.not_iterable())),
        }
    }

    fn map_index<'a, I: Iterator<Item = ValX<'a, Self>>>(
        mut self,
        key: &Self,
        opt: Opt,
        change: impl Fn(Self) -> I,
    ) -> ValX<'a, Self> {
        let old = match self.get(key) {
            Ok(old) => old,
            Err(error) => return opt.fail(self, |_| Exn::from(error)),
        };
        let path = std::slice::from_ref(key);
        // With no second owner it is changed in place, which keeps `reduce … (.a[$k] += …)` from copying at each step.
        if matches!(old, Self::Array(_) | Self::Object(_)) && !matches!(key, Self::Object(_)) {
            self.set_path(path, Self::Null)?;
        }
        match change(old).next().transpose()? {
            Some(new) => self.set_path(path, new)?,
            None => self.delete_paths(&[path])?,
        }
        Ok(self)
    }

    fn map_range<'a, I: Iterator<Item = ValX<'a, Self>>>(
        self,
        range: Range<&Self>,
        opt: Opt,
        change: impl Fn(Self) -> I,
    ) -> ValX<'a, Self> {
        self.map_index(&slice_key(range), opt, change)
    }

    fn as_bool(&self) -> bool {
        !matches!(self, Self::Null | Self::Bool(false))
    }

    fn into_string(self) -> Self {
        if let Self::String(_) = self { self } else { self.to_json().into() }
    }
}

impl jaq_std::ValT for Value {
    fn into_seq<S: FromIterator<Self>>(self) -> std::result::Result<S, Self> {
        if let Self::Array(elements) = self {
            Ok(Rc::unwrap_or_clone(elements).into_iter().collect())
        } else {
            Err(self)
        }
    }

    fn is_int(&self) -> bool {
        matches!(self, Self::Number(Number::Whole(_)))
    }

    fn as_isize(&self) -> Option<isize> {
        if let Self::Number(number) = self { number.as_whole()?.try_into().ok() } else { None }
    }

    fn as_f64(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(number.as_f64()) } else { None }
    }

    fn is_utf8_str(&self) -> bool {
        matches!(self, Self::String(_))
    }

    fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::String(text) = self { Some(text.as_bytes()) } else { None }
    }

    fn as_sub_str(&self, part: &[u8]) -> Self {
        String::from_utf8_lossy(part).into_owned().into()
    }

    fn from_utf8_bytes(bytes: impl AsRef<[u8]> + Send + 'static) -> Self {
        String::from_utf8_lossy(bytes.as_ref()).into_owned().into()
    }
}
