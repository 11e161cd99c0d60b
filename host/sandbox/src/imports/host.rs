use nodeyard_message::json::excerpt;
use wasmtime::Result;

use crate::bindings::nodeyard::plugin::host;
use crate::context::Context;
use crate::{Fault, Level, secrets};

const MAX_STATUS_BYTES: usize = 200;

impl host::Host for Context {
    fn log(&mut self, level: Level, message: String) -> Result<()> {
        self.chatter.log(level, &message);
        Ok(())
    }

    fn set_status(&mut self, level: Level, text: String) -> Result<()> {
        self.host.set_status(level, &excerpt(&secrets::hide(&text), MAX_STATUS_BYTES));
        Ok(())
    }

    fn settings(&mut self) -> Result<String> {
        Ok(self.secrets.reveal_in_json(&self.config.settings).map_err(|error| Fault::Host(error.to_string()))?)
    }
}
