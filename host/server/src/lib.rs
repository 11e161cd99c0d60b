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

use std::sync::Arc;
use std::time::Instant;

use nodeyard_graph::Runtime;
use nodeyard_graph::sandbox::Listener;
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
    response_filters: Semaphore,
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
}

/// Serves until `closing` is cancelled, and then gives requests that are under way a moment to finish.
pub async fn serve(
    runtime: Arc<Runtime>,
    options: Options,
    management: TcpListener,
    client: Option<TcpListener>,
    closing: CancellationToken,
) {
    let (large_bodies, response_filters) = (Semaphore::new(8), Semaphore::new(4));
    let app =
        Arc::new(App { runtime, options, closing, large_bodies, response_filters, last_admin_spawn: Mutex::default() });
    let listeners =
        [(Listener::Management, management)].into_iter().chain(client.map(|socket| (Listener::Client, socket)));
    futures_util::future::join_all(
        listeners.map(|(listener, socket)| Connections::serve(front::Front::new(app.clone(), listener), socket)),
    )
    .await;
}
