//! Getting, setting and deleting what lies under a key: a name, an index, or a slice as `{start, end}`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use super::{Members, Number, Result, Value, fail};

/// An array is padded with nulls up to an index that is set. A wrong number there must not take all memory.
const MAX_PADDING: usize = 1 << 20;

/// An index from the start; `None` if it lies before that.
fn position(index: &Number, length: usize) -> Option<usize> {
    let index = index.as_f64().floor();
    Some(if index < 0.0 { index + length as f64 } else { index })
        .filter(|&index| index >= 0.0)
        .map(|index| index as usize)
}

fn span(slice: &Members, length: usize) -> Result<Range<usize>> {
    let bound = |name: &str, default: usize, round: fn(f64) -> f64| match slice.get(&name.to_owned()) {
        Some(Value::Null) => Ok(default),
        Some(Value::Number(index)) => {
            let from_start = if index.as_f64() < 0.0 { index.as_f64() + length as f64 } else { index.as_f64() };
            Ok((round(from_start) as usize).min(length))
        }
        _ => fail("Start and end indices of an array slice must be numbers"),
    };
    let start = bound("start", 0, f64::floor)?;
    Ok(start..bound("end", length, f64::ceil)?.max(start))
}

impl Value {
    fn cannot_index<T>(&self, key: &Self) -> Result<T> {
        match key {
            Self::String(_) => fail(format_args!("Cannot index {} with {key}", self.type_name())),
            _ => fail(format_args!("Cannot index {} with {}", self.type_name(), key.type_name())),
        }
    }

    pub fn get(&self, key: &Self) -> Result {
        match (self, key) {
            (Self::Object(members), Self::String(name)) => Ok(members.get(name).cloned().unwrap_or_default()),
            (Self::Null, Self::String(_) | Self::Number(_) | Self::Object(_)) => Ok(Self::Null),
            (Self::Array(elements), Self::Number(index)) => {
                Ok(position(index, elements.len()).and_then(|at| elements.get(at)).cloned().unwrap_or_default())
            }
            (Self::Array(elements), Self::Object(slice)) => {
                Ok(elements[span(slice, elements.len())?].iter().cloned().collect())
            }
            (Self::String(text), Self::Object(slice)) => {
                let span = span(slice, text.chars().count())?;
                Ok(text.chars().skip(span.start).take(span.len()).collect::<String>().into())
            }
            (Self::Array(_), Self::Array(run)) if run.is_empty() => Ok(Self::from_iter([])),
            (Self::Array(elements), Self::Array(run)) => {
                let found = elements.windows(run.len()).enumerate().filter(|(_, window)| window == &run.as_slice());
                Ok(found.map(|(at, _)| at.into()).collect())
            }
            _ => self.cannot_index(key),
        }
    }

    /// What lies under a key, to be changed in place. It is made, as null, if it is not there.
    fn child_mut(&mut self, key: &Self) -> Result<&mut Self> {
        match (&*self, key) {
            (Self::Null, Self::String(_)) => *self = Self::Object(Rc::default()),
            (Self::Null, Self::Number(_)) => *self = Self::Array(Rc::default()),
            _ => {}
        }
        match (self, key) {
            (Self::Object(members), Self::String(name)) => Ok(Rc::make_mut(members).entry(name.clone()).or_default()),
            (Self::Array(elements), Self::Number(index)) => match position(index, elements.len()) {
                None => fail("Out of bounds negative array index"),
                Some(at) if at > elements.len() + MAX_PADDING => fail("Array index too large"),
                Some(at) => {
                    let elements = Rc::make_mut(elements);
                    elements.resize(elements.len().max(at + 1), Self::Null);
                    Ok(&mut elements[at])
                }
            },
            (other, _) => other.cannot_index(key),
        }
    }

    fn change(&mut self, key: &Self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let Self::Object(slice) = key else { return change(self.child_mut(key)?) };
        let mut part = self.get(key)?;
        change(&mut part)?;
        if let Self::Null = self {
            *self = Self::Array(Rc::default());
        }
        match (self, &part) {
            (Self::Array(elements), Self::Array(new)) => {
                let span = span(slice, elements.len())?;
                Rc::make_mut(elements).splice(span, new.iter().cloned());
                Ok(())
            }
            (Self::String(text), Self::String(new)) => {
                let mut letters: Vec<char> = text.chars().collect();
                letters.splice(span(slice, letters.len())?, new.chars());
                *text = Rc::new(letters.into_iter().collect());
                Ok(())
            }
            _ => fail("A slice of an array can only be assigned another array"),
        }
    }

    pub fn get_path(&self, path: &[Self]) -> Result {
        path.iter().try_fold(self.clone(), |value, key| value.get(key))
    }

    pub fn set_path(&mut self, path: &[Self], new: Self) -> Result<()> {
        let Some((key, rest)) = path.split_first() else {
            *self = new;
            return Ok(());
        };
        self.change(key, |child| child.set_path(rest, new))
    }

    /// Deletes them all at once, so that no deletion moves what another means. What is not there is left so.
    pub fn delete_paths(&mut self, paths: &[&[Self]]) -> Result<()> {
        let mut deeper = BTreeMap::<&Self, Vec<&[Self]>>::new();
        let mut doomed = Vec::new();
        for path in paths {
            match path {
                [] => {
                    *self = Self::Null;
                    return Ok(());
                }
                [key] => doomed.push(key),
                [key, rest @ ..] => deeper.entry(key).or_default().push(rest),
            }
        }
        doomed.sort();
        for (key, rests) in deeper {
            if doomed.binary_search(&key).is_err() && self.get(key)? != Self::Null {
                self.change(key, |child| child.delete_paths(&rests))?;
            }
        }
        self.delete_keys(&doomed)
    }

    /// The keys are sorted.
    fn delete_keys(&mut self, keys: &[&Self]) -> Result<()> {
        match self {
            _ if keys.is_empty() => {}
            Self::Null => {}
            Self::Object(members) if keys.iter().all(|key| matches!(key, Self::String(_))) => {
                Rc::make_mut(members).retain(|name, _| keys.binary_search(&&Self::String(name.clone())).is_err());
            }
            Self::Array(elements) => {
                let mut stays = vec![true; elements.len()];
                for key in keys {
                    match key {
                        Self::Number(index) => position(index, stays.len())
                            .and_then(|at| stays.get_mut(at))
                            .into_iter()
                            .for_each(|stays| *stays = false),
                        Self::Object(slice) => stays[span(slice, elements.len())?].fill(false),
                        other => return fail(format_args!("Cannot delete {} element of array", other.type_name())),
                    }
                }
                let mut stays = stays.into_iter();
                Rc::make_mut(elements).retain(|_| stays.next().unwrap_or(true));
            }
            other => return fail(format_args!("Cannot delete that field of {}", other.type_name())),
        }
        Ok(())
    }
}
