//! How many messages one call into a guest gets. That grows while calls are quick, and shrinks when one fails.

use std::time::Duration;

use nodeyard_sandbox::Config;

const USUAL: usize = 64;
const LARGEST: usize = 1 << 16;
const STEP: usize = 4;

pub(super) struct Slice {
    size: usize,
    call_time: Duration,
    /// How long a call took at the size before this one.
    time_of_smaller: Option<Duration>,
}

impl Slice {
    pub fn new(config: &Config) -> Self {
        // A call that is ended for being slow would have its effects repeated.
        let size = if config.grants.allow_effects() { 1 } else { USUAL };
        Self { size, call_time: config.limits.call_time, time_of_smaller: None }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn shrink_below(&mut self, messages: usize) {
        self.size = (messages / STEP).max(1);
        self.time_of_smaller = Some(Duration::ZERO);
    }

    /// A call has taken this many messages in this time.
    pub fn learn(&mut self, messages: usize, time: Duration) {
        // A guest that sends one request for a whole batch is slow, but no slower with more.
        let is_bulk = self.size < USUAL && self.time_of_smaller.is_none_or(|smaller| time < smaller * 2);
        if time > self.call_time {
            self.shrink_below(messages);
        } else if messages == self.size && (time < self.call_time / 40 || is_bulk) {
            self.size = (self.size * STEP).min(LARGEST);
            self.time_of_smaller = Some(time);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled_size(time_of: impl Fn(usize) -> u64) -> usize {
        let mut slice = Slice { size: 1, call_time: Duration::from_secs(5), time_of_smaller: None };
        for _ in 0..20 {
            slice.learn(slice.size, Duration::from_millis(time_of(slice.size)));
        }
        slice.size
    }

    #[test]
    fn a_request_for_each_message_keeps_calls_small_and_one_for_all_does_not() {
        assert_eq!(settled_size(|messages| 100 * messages as u64), 4);
        assert_eq!(settled_size(|messages| 3000 * messages as u64), 1);
        assert_eq!(settled_size(|_| 2000), USUAL);
    }
}
