//! Logging failed sign-ins, so that guessing shows in the log and cannot flood it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::json;
use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(60);
const LINES_PER_PERIOD: u64 = 10;

#[derive(Default)]
pub(crate) struct Failures {
    /// A period begins with the first failure after the last one has ended.
    in_period: Arc<Mutex<u64>>,
}

impl Failures {
    /// What was offered is not logged: it may be a real token with one letter wrong.
    pub fn note(&self, peer: SocketAddr, path: &str) {
        let mut count = self.in_period.lock();
        *count += 1;
        if *count <= LINES_PER_PERIOD {
            tracing::warn!(%peer, path = %json::excerpt(path, 200), "a sign-in failed");
        }
        if *count == 1 {
            tokio::spawn(end_period(self.in_period.clone()));
        }
    }
}

async fn end_period(in_period: Arc<Mutex<u64>>) {
    tokio::time::sleep(PERIOD).await;
    let unlogged = std::mem::take(&mut *in_period.lock()).saturating_sub(LINES_PER_PERIOD);
    if unlogged > 0 {
        tracing::warn!("{unlogged} more sign-ins failed in the last minute");
    }
}
