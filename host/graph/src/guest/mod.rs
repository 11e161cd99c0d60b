//! Plugins' code at work: as nodes in a graph, and as instances that are called directly.

mod catch_up;
mod node;
mod requests;
mod scope;
mod slice;
mod state;
mod timers;
mod trial;

use nodeyard_sandbox::{Command, Fault};

pub(crate) use self::node::GuestNode;
pub use self::scope::Scope;
pub use self::trial::Trial;
use crate::command::{Call, CommandError};

impl From<Fault> for CommandError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Refused(failure) => Self::new(&failure.code, failure.message),
            Fault::Postponed(postponed) => Self::new("retry_later", postponed.cause),
            Fault::Broke(_) => Self::new("plugin_failed", fault),
            Fault::TimedOut(_) => Self::new("plugin_timed_out", fault),
            Fault::Host(_) => Self::new("unavailable", fault),
        }
    }
}

impl From<&Call<'_>> for Command {
    fn from(call: &Call) -> Self {
        Self { verb: call.verb.name.clone(), arguments: call.words.clone(), payload: call.payload.into() }
    }
}
