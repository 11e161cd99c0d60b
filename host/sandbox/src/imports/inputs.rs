use wasmtime::Result;

use crate::bindings::nodeyard::progress::inputs;
use crate::context::{Context, trap};

impl inputs::Host for Context {
    fn in_order(&mut self) -> Result<bool> {
        Ok(self.host.is_in_order())
    }

    fn workers(&mut self) -> Result<u32> {
        Ok(self.host.own_workers())
    }

    fn notify_when_caught_up(&mut self, name: String) -> Result<()> {
        self.admit_timer_name(&name)?;
        trap(self.host.notify_when_caught_up(name))
    }
}
