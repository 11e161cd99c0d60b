use std::time::Duration;

use wasmtime::Result;

use crate::bindings::nodeyard::waiting::retry;
use crate::context::Context;
use crate::output::brief;

/// What a guest has said of waiting, in the current call.
#[derive(Default)]
pub(crate) struct RetryWishes {
    pub delay: Option<Duration>,
    /// The first message that it did not take, and why.
    pub stop: Option<(usize, String)>,
}

impl retry::Host for Context {
    fn set_delay(&mut self, delay_ms: u64) -> Result<()> {
        self.retry.delay = Some(Duration::from_millis(delay_ms));
        Ok(())
    }

    fn stop_at(&mut self, index: u32, cause: String) -> Result<()> {
        self.retry.stop = Some((index as usize, brief(&cause)));
        Ok(())
    }
}
