use nodeyard_message::json::excerpt;
use wasmtime::Result;

use crate::Level;
use crate::bindings::nodeyard::plugin::host;
use crate::context::Context;

const MAX_STATUS_BYTES: usize = 200;

impl host::Host for Context {
    fn log(&mut self, level: Level, message: String) -> Result<()> {
        self.chatter.log(level, &message);
        Ok(())
    }

    fn set_status(&mut self, level: Level, text: String) -> Result<()> {
        self.host.set_status(level, &excerpt(&text, MAX_STATUS_BYTES));
        Ok(())
    }

    fn settings(&mut self) -> Result<String> {
        Ok(self.config.settings.clone())
    }
}
