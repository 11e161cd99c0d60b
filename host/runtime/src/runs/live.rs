//! What a run's guest, its recorder and its readers share while it goes on.

use std::collections::HashMap;

use nodeyard_sandbox::Stream;
use parking_lot::{Condvar, Mutex};
use tokio::sync::{Notify, watch};

use super::stored::RunEvent;

const EVENT_BYTES: usize = 64 << 10;
/// The guest waits while this much is uncommitted, or this many events are unsent to a reader.
const BUFFER_BYTES: usize = 256 << 10;
const READER_LAG: u64 = 32;

#[derive(Default)]
pub(super) struct Flow {
    pub uncommitted: Vec<RunEvent>,
    pub uncommitted_bytes: usize,
    pub last_seq: u64,
    /// The last event that each attached reader has taken.
    pub readers: HashMap<u64, u64>,
    /// The exit status that a kill asked for.
    pub killed: Option<i32>,
}

#[derive(Default)]
pub(super) struct Live {
    pub flow: Mutex<Flow>,
    pub moved: Condvar,
    pub kill: Notify,
    pub committed: watch::Sender<()>,
}

impl Live {
    /// Holds the guest up while the store or a reader is behind.
    pub fn write(&self, stream: Stream, bytes: &[u8]) {
        for piece in bytes.chunks(EVENT_BYTES) {
            let mut flow = self.flow.lock();
            let is_behind = |flow: &mut Flow| {
                flow.uncommitted_bytes >= BUFFER_BYTES
                    || flow.readers.values().any(|&taken| taken + READER_LAG < flow.last_seq)
            };
            self.moved.wait_while(&mut flow, |flow| flow.killed.is_none() && is_behind(flow));
            if flow.killed.is_none() {
                flow.uncommitted_bytes += piece.len() + 64;
                match flow.uncommitted.last_mut() {
                    Some(RunEvent::Output(last, bytes))
                        if *last == stream && bytes.len() + piece.len() <= EVENT_BYTES =>
                    {
                        bytes.extend(piece)
                    }
                    _ => flow.uncommitted.push(RunEvent::Output(stream, piece.into())),
                }
                self.moved.notify_all();
            }
        }
    }

    pub fn kill(&self, status: i32) {
        self.flow.lock().killed.get_or_insert(status);
        self.moved.notify_all();
        self.kill.notify_one();
    }
}
