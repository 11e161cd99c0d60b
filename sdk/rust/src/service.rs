use crate::http::Route;
use crate::{Command, Context, Result, ServiceInfo, Value};

/// A command interpreter, reached through `POST /v1/command` by its name. Its
/// state is committed before the reply is sent; an error commits nothing.
pub trait Service: 'static {
    /// The name and verbs that operators see.
    fn info() -> ServiceInfo;

    /// Runs a declared verb, and returns the reply's payload.
    fn call(command: &Command, cx: &mut Context) -> Result<Value>;

    /// HTTP routes under `/x/PLUGIN/`, which share the service's state.
    fn routes() -> Vec<Route> {
        Vec::new()
    }
}
