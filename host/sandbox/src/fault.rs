use std::time::Duration;

use crate::Failure;

/// A node's "not now".
#[derive(Debug, Clone, PartialEq)]
pub struct Postponed {
    pub cause: String,
    pub delay: Option<Duration>,
}

/// Why a call failed. The instance must not be used again.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Fault {
    /// The guest returned an error.
    #[error("{}", .0.message)]
    Refused(Failure),
    /// A node returned the code `retry_later`.
    #[error("{}", .0.cause)]
    Postponed(Postponed),
    /// It trapped, passed a limit on size, or returned something invalid.
    #[error("{0}")]
    Broke(String),
    #[error("the call passed its time limit of {0:?} (call_time)")]
    TimedOut(Duration),
    /// No fault of the guest's or of its input, such as an unreadable state file.
    #[error("{0}")]
    Host(String),
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    #[error("not WebAssembly: a plugin is a component, such as `nodeyard plugin build` makes")]
    NotWasm,
    #[error(
        "a core WebAssembly module, not a component: build for the target wasm32-wasip2, \
         or wrap it with `wasm-tools component new`"
    )]
    CoreModule,
    #[error("not a valid component (is the file complete?): {0}")]
    Invalid(String),
    #[error("built for nodeyard:plugin@{0}, but this server speaks nodeyard:plugin@{v}; rebuild it with this server's SDK or WIT", v = crate::WIT_VERSION)]
    WitVersion(String),
    #[error("it imports what this server does not offer: {0}")]
    Imports(String),
    #[error("it exports nothing that nodeyard uses: a node, service, manifest, routes, filter or wasi:cli/run")]
    NoRole,
    #[error("it cannot describe itself: {0}")]
    Description(String),
    #[error("{0}")]
    Config(String),
}
