use std::time::Duration;

use wasmtime::{Result, ensure};

use crate::bindings::nodeyard::plugin::timers;
use crate::context::{Context, trap};

const MAX_NAME_BYTES: usize = 1024;

impl Context {
    pub(super) fn admit_timer_name(&mut self, name: &str) -> Result<()> {
        ensure!(name.len() <= MAX_NAME_BYTES, "a timer's name is longer than the limit of {MAX_NAME_BYTES} bytes");
        self.spend(name.len())
    }

    fn set_timer(&mut self, name: String, delay: Option<Duration>) -> Result<()> {
        self.admit_timer_name(&name)?;
        trap(self.host.set_timer(name, delay))
    }
}

impl timers::Host for Context {
    fn set(&mut self, name: String, delay_ms: u64) -> Result<()> {
        self.set_timer(name, Some(Duration::from_millis(delay_ms)))
    }

    fn cancel(&mut self, name: String) -> Result<()> {
        self.set_timer(name, None)
    }
}
