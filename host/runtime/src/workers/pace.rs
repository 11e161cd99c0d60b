//! How much a worker with a backlog reads at a time, and how long it goes on before it commits.

use std::time::Duration;

use nodeyard_graph::node::Turn;

/// A turn ends once its guests have made this much.
pub(super) const TURN_BYTES: usize = 8 << 20;
/// A poll that takes longer than this has had far too much.
const FAR_TOO_LONG: Duration = Duration::from_secs(1);
const READ_BYTES_FOR_EACH_KEY: usize = 2 << 10;
const MAX_READ_BYTES: usize = 8 << 20;

/// Longer turns share an fsync among more messages, but keep commands waiting.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    max_read_bytes: usize,
    turn_bytes: usize,
    turn_time: Duration,
}

impl Pace {
    /// A batch stays in the processor's cache on its way through the graph.
    pub const USUAL: Self =
        Self { max_read_bytes: 256 << 10, turn_bytes: TURN_BYTES, turn_time: Duration::from_millis(50) };

    /// What suits a graph, after a poll that has read something.
    ///
    /// A changed key costs once in a call and once in a commit, however many messages change it. So the more keys
    /// there are, the larger batches and turns should be.
    pub fn of(turn: &Turn) -> Self {
        let max_read_bytes = turn.state_writes.saturating_mul(READ_BYTES_FOR_EACH_KEY).min(MAX_READ_BYTES);
        if max_read_bytes <= Self::USUAL.max_read_bytes {
            return Self::USUAL;
        }
        Self { max_read_bytes, turn_bytes: 4 * TURN_BYTES, turn_time: 5 * Self::USUAL.turn_time }
    }

    /// Slow nodes get small batches, so that commits and commands still come often.
    pub fn next_read_bytes(self, read_bytes: usize, poll_time: Duration, has_filled: bool) -> usize {
        let is_large = read_bytes > Self::USUAL.max_read_bytes;
        let quick = if read_bytes < Self::USUAL.max_read_bytes { Self::USUAL.turn_time } else { self.turn_time / 2 };
        let learnt = match poll_time {
            time if time > FAR_TOO_LONG => read_bytes / 4,
            time if time > self.turn_time && is_large => read_bytes / 2,
            time if time < quick && has_filled => read_bytes * 2,
            _ => read_bytes,
        };
        learnt.clamp(1, self.max_read_bytes)
    }

    pub fn is_full(self, turn: &Turn, time: Duration) -> bool {
        turn.bytes_in >= self.turn_bytes || turn.bytes_made >= TURN_BYTES || time >= self.turn_time
    }
}
