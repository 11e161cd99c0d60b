//! How long to wait before trying again.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(15);
/// A wait that is asked for is kept within these.
const SHORTEST_ASKED: Duration = Duration::from_millis(10);
const LONGEST_ASKED: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, Copy, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// The wait after one more failure.
    pub fn next(&mut self, asked: Option<Duration>) -> Duration {
        let doubled = FIRST.saturating_mul(2u32.saturating_pow(self.failures)).min(LONGEST);
        self.failures = self.failures.saturating_add(1);
        // Those who failed together should not all return together.
        let spread = || doubled.mul_f64(1.0 - fastrand::f64() / 4.0);
        asked.map_or_else(spread, |asked| asked.clamp(SHORTEST_ASKED, LONGEST_ASKED))
    }
}
