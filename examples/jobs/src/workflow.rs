//! The states that a job can be in, and who may move it between them.

use nodeyard_sdk::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Actor {
    Operator,
    Client,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Transition {
    from: String,
    to: String,
    eligible: Actor,
    /// It is made as soon as a job is in `from`.
    #[serde(default)]
    immediate: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Workflow {
    pub name: String,
    /// A job begins in the first.
    pub states: Vec<String>,
    transitions: Vec<Transition>,
}

pub fn invalid(message: impl std::fmt::Display) -> Error {
    Error::with_code("bad_arguments", message)
}

/// Names end up in state keys and in events' tags, where `/` and `,` mean something.
pub fn check_name(what: &str, name: &str) -> Result<()> {
    let is_plain = (1..=100).contains(&name.len())
        && name.chars().all(|letter| letter.is_alphanumeric() || "_-.:".contains(letter));
    if is_plain { Ok(()) } else { Err(invalid(format_args!("a {what} is 1 to 100 letters, digits and `_-.:`"))) }
}

impl Workflow {
    pub fn key(name: &str) -> String {
        format!("workflow/{name}")
    }

    pub fn load(name: &str, cx: &mut Context) -> Result<Self> {
        cx.state
            .get(&Self::key(name))?
            .ok_or_else(|| Error::with_code("not_found", format_args!("no workflow {name:?}")))
    }

    pub fn check(&self) -> Result<()> {
        check_name("workflow's name", &self.name)?;
        let mut named = self.transitions.iter().flat_map(|transition| [&transition.from, &transition.to]);
        if let Some(state) = named.find(|state| !self.states.contains(state)) {
            return Err(invalid(format_args!("the state {state:?} is not in `states`")));
        } else if self.states.is_empty() {
            return Err(invalid("a workflow needs a state"));
        }
        self.states.iter().try_for_each(|state| self.settle(state).map(drop))
    }

    /// Where a job ends up from `state`, once the immediate transitions are made.
    pub fn settle<'a>(&'a self, mut state: &'a str) -> Result<&'a str> {
        for _ in 0..=self.transitions.len() {
            match self.transitions.iter().find(|transition| transition.immediate && transition.from == state) {
                Some(transition) => state = &transition.to,
                None => return Ok(state),
            }
        }
        Err(invalid("the immediate transitions go round in a circle"))
    }

    /// Staying in a state is always allowed: that is how progress is reported.
    pub fn allows(&self, actor: Actor, from: &str, to: &str) -> bool {
        from == to
            || self
                .transitions
                .iter()
                .any(|transition| (transition.eligible, &*transition.from, &*transition.to) == (actor, from, to))
    }
}
