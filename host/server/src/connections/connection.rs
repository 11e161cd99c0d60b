//! The open connections of one listener, and which of them can be spared.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
pub(super) const KEEP_ALIVE: Duration = Duration::from_secs(60);

struct Activity {
    requests: usize,
    /// Those of the requests that came with a token.
    trusted: usize,
    /// When it is closed if no request has begun.
    deadline: Instant,
    /// When it was opened, or its last request ended.
    idle_since: Instant,
}

pub(crate) struct Connection {
    pub peer: SocketAddr,
    pub evicted: CancellationToken,
    activity: Mutex<Activity>,
    id: u64,
    all: Arc<Connections>,
}

/// A request that is under way, until dropped.
pub(crate) struct Busy {
    connection: Arc<Connection>,
    is_trusted: bool,
}

impl Connection {
    pub fn busy(self: &Arc<Self>, is_trusted: bool) -> Busy {
        let mut activity = self.activity.lock();
        activity.requests += 1;
        activity.trusted += usize::from(is_trusted);
        Busy { connection: self.clone(), is_trusted }
    }

    pub(super) async fn idle_too_long(&self) {
        loop {
            let deadline = match *self.activity.lock() {
                Activity { requests: 0, deadline, .. } if deadline <= Instant::now() => return,
                Activity { requests: 0, deadline, .. } => deadline,
                _ => Instant::now() + KEEP_ALIVE,
            };
            sleep_until(deadline).await;
        }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut activity = self.connection.activity.lock();
        activity.requests -= 1;
        activity.trusted -= usize::from(self.is_trusted);
        activity.deadline = Instant::now() + KEEP_ALIVE;
        activity.idle_since = Instant::now();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.open.lock().remove(&self.id);
    }
}

#[derive(Default)]
pub(super) struct Connections {
    open: Mutex<HashMap<u64, Weak<Connection>>>,
}

impl Connections {
    pub fn count(&self) -> usize {
        self.open.lock().len()
    }

    /// It counts as open until it is dropped or evicted.
    pub fn add(self: &Arc<Self>, id: u64, peer: SocketAddr) -> Arc<Connection> {
        let now = Instant::now();
        let activity =
            Mutex::new(Activity { requests: 0, trusted: 0, deadline: now + FIRST_REQUEST_TIME, idle_since: now });
        let connection =
            Arc::new(Connection { peer, evicted: CancellationToken::new(), activity, id, all: self.clone() });
        self.open.lock().insert(id, Arc::downgrade(&connection));
        connection
    }

    /// Closes the connection that has gone longest without a trusted request. Says whether there was one.
    pub fn evict(&self) -> bool {
        let open: Vec<_> = self.open.lock().values().filter_map(Weak::upgrade).collect();
        let idle_since = |connection: &Connection| {
            let activity = connection.activity.lock();
            (activity.trusted == 0).then_some(activity.idle_since)
        };
        let candidates = open.iter().filter_map(|connection| Some((idle_since(connection)?, connection)));
        let Some((_, victim)) = candidates.min_by_key(|&(since, _)| since) else { return false };
        victim.evicted.cancel();
        self.open.lock().remove(&victim.id);
        true
    }
}
