//! nodeyard over HTTP.
//!
//! `connections` accepts and limits connections, `front` takes each request
//! through the filters to the router, and `routes/` has a file for each endpoint.

mod auth;
mod body;
mod connections;
mod error;
mod filters;
mod front;
mod routes;
mod sse;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use nodeyard_graph::sandbox::Listener;
use nodeyard_graph::{CommandError, Runtime};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub use self::auth::Secrets;
use self::connections::Connections;
use self::error::ApiError;

/// Rises only when a client of the version before could no longer work.
pub const PROTOCOL_VERSION: u32 = 1;

pub struct Options {
    pub secrets: Secrets,
    /// After decompression.
    pub max_body_size: usize,
    /// For each listener.
    pub max_connections: usize,
    pub tls: Option<Arc<rustls::ServerConfig>>,
}

struct App {
    runtime: Arc<Runtime>,
    options: Options,
    /// Cancelled when the server stops, which ends every stream.
    closing: CancellationToken,
    /// Bounds the memory of request bodies, and the threads and memory of response filters.
    large_bodies: Semaphore,
    large_bodies_of_strangers: Semaphore,
    response_filters: Semaphore,
    kept_thread: Semaphore,
    /// A queue for each plugin instance that answers requests.
    queues: Mutex<HashMap<String, Arc<Semaphore>>>,
    last_admin_spawn: Mutex<Option<Instant>>,
}

type State = axum::extract::State<Arc<App>>;

impl App {
    /// Runs code that blocks, which all of the runtime does.
    async fn blocking<T: Send + 'static, E: Into<ApiError> + Send + 'static>(
        &self,
        work: impl FnOnce(&Arc<Runtime>) -> Result<T, E> + Send + 'static,
    ) -> Result<T, ApiError> {
        let runtime = self.runtime.clone();
        tokio::task::spawn_blocking(move || work(&runtime)).await.map_err(ApiError::internal)?.map_err(Into::into)
    }

    /// Like [`blocking`](Self::blocking), but one caller at a time keeps its thread, and so waits for no other to wake.
    async fn blocking_at_once<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Arc<Runtime>) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        match self.kept_thread.try_acquire() {
            Ok(_turn) => tokio::task::block_in_place(|| work(&self.runtime)),
            Err(_) => self.blocking(work).await,
        }
    }

    /// Like [`blocking`](Self::blocking), for a plugin's instance. Callers wait here, where it costs no thread.
    async fn in_turn<T: Send + 'static>(
        &self,
        queue: String,
        work: impl FnOnce(&Arc<Runtime>) -> Result<T, CommandError> + Send + 'static,
    ) -> Result<T, ApiError> {
        // Two, so that the next caller is ready when the instance is.
        let queue = self.queues.lock().entry(queue).or_insert_with(|| Arc::new(Semaphore::new(2))).clone();
        let turn = queue.acquire_owned().await;
        self.blocking(move |runtime| (work(runtime), drop(turn)).0).await
    }
}

/// Serves until `closing` is cancelled, and then gives requests that are under way a moment to finish.
pub async fn serve(
    runtime: Arc<Runtime>,
    options: Options,
    management: TcpListener,
    client: Option<TcpListener>,
    closing: CancellationToken,
) {
    let [large_bodies, large_bodies_of_strangers, response_filters, kept_thread] = [8, 2, 4, 1].map(Semaphore::new);
    let app = Arc::new(App {
        runtime,
        options,
        closing,
        kept_thread,
        large_bodies,
        large_bodies_of_strangers,
        response_filters,
        queues: Mutex::default(),
        last_admin_spawn: Mutex::default(),
    });
    let listeners =
        [(Listener::Management, management)].into_iter().chain(client.map(|socket| (Listener::Client, socket)));
    futures_util::future::join_all(
        listeners.map(|(listener, socket)| Connections::serve(front::Front::new(app.clone(), listener), socket)),
    )
    .await;
}
