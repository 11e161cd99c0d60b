//! The threads that serve all connectors' sockets, so that a worker's thread never waits for one.

use std::sync::LazyLock;
use std::time::Duration;

use nodeyard_graph::node::{Halt, NodeContext};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{AbortHandle, JoinHandle};

static THREADS: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).thread_name("connectors").enable_all().build());

/// Dropping it ends the work.
pub(crate) struct Task(AbortHandle);

impl Task {
    pub fn of<T>(work: &JoinHandle<T>) -> Self {
        Self(work.abort_handle())
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

fn threads(cx: &NodeContext) -> Result<&'static Runtime, Halt> {
    THREADS.as_ref().map_err(|error| cx.halt(format_args!("cannot start a thread: {error}")))
}

/// Wakes the worker when the work has ended.
pub(crate) fn spawn(cx: &NodeContext, work: impl Future<Output = ()> + Send + 'static) -> Result<Task, Halt> {
    let signal = cx.graph.signal.clone();
    let task = threads(cx)?.spawn(async move {
        work.await;
        signal.wake();
    });
    Ok(Task::of(&task))
}

/// For work that must itself notice when its node is gone, since it has something to finish then.
pub(crate) fn spawn_detached(cx: &NodeContext, work: impl Future<Output = ()> + Send + 'static) -> Result<(), Halt> {
    threads(cx)?.spawn(work);
    Ok(())
}

/// Gives up on an exchange with a peer that has fallen silent.
pub(crate) async fn within<T, E: From<String>>(
    patience: Duration,
    exchange: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let outcome = tokio::time::timeout(patience, exchange).await;
    outcome.unwrap_or_else(|_| Err(format!("no answer within {patience:?}").into()))
}
