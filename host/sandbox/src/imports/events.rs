use nodeyard_message::json;
use wasmtime::Result;

use crate::bindings::nodeyard::plugin::events;
use crate::context::{Context, tell};
use crate::{Failure, HostError};

const MAX_EVENT_BYTES: usize = 64 << 10;

impl events::Host for Context {
    fn publish(&mut self, kind: String, tags: Vec<String>, data: String) -> Result<Result<(), Failure>> {
        let size = kind.len() + data.len() + tags.iter().map(|tag| tag.len() + 3).sum::<usize>();
        self.spend(size)?;
        let invalid = |cause: String| Err(HostError::refused("bad_arguments", cause));
        tell(if size > MAX_EVENT_BYTES {
            invalid(format!("the event is larger than the limit of {MAX_EVENT_BYTES} bytes"))
        } else if !kind.split('.').all(nodeyard_message::path::is_name) {
            invalid("an event's kind is words of letters, digits, `_` and `-`, joined by `.`".into())
        } else if let Err(cause) = json::validate(&data, self.messages.json_depth) {
            invalid(format!("the event's data: {cause}"))
        } else {
            self.host.publish(&kind, tags, &json::one_line(&data))
        })
    }
}
