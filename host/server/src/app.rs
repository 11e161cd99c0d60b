//! What every request shares: the runtime, the options, and the limits on work that runs at once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use nodeyard_graph::CommandError;
use nodeyard_runtime::Runtime;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::auth::{Caller, Secrets};
use crate::error::ApiError;
use crate::request::body::{self, Limit, Received};

pub struct Options {
    pub secrets: Secrets,
    /// This applies after decompression.
    pub max_body_size: usize,
    /// Each listener may have this many.
    pub max_connections: usize,
    pub tls: Option<Arc<rustls::ServerConfig>>,
}

pub(crate) struct App {
    pub runtime: Arc<Runtime>,
    pub options: Options,
    /// This is cancelled when the server stops, which ends every stream.
    pub closing: CancellationToken,
    /// These two bound the memory of request bodies.
    large_bodies: Semaphore,
    large_bodies_of_strangers: Semaphore,
    /// This bounds the threads and the memory of response filters.
    pub response_filters: Semaphore,
    kept_thread: Semaphore,
    /// There is a queue for each plugin instance that answers requests.
    queues: Mutex<HashMap<String, Arc<Semaphore>>>,
    pub last_admin_spawn: Mutex<Option<Instant>>,
}

pub(crate) type State = axum::extract::State<Arc<App>>;

impl App {
    pub fn new(runtime: Arc<Runtime>, options: Options, closing: CancellationToken) -> Self {
        Self {
            runtime,
            options,
            closing,
            large_bodies: Semaphore::new(8),
            large_bodies_of_strangers: Semaphore::new(2),
            response_filters: Semaphore::new(4),
            kept_thread: Semaphore::new(1),
            queues: Mutex::default(),
            last_admin_spawn: Mutex::default(),
        }
    }

    pub fn body_limit(&self) -> Limit {
        Limit { bytes: self.options.max_body_size, setting: "max-body-size" }
    }

    /// Reads the body of a caller who has a token, or a body that is small anyway.
    pub async fn receive(&self, body: Body, limit: Limit) -> Result<Received<'_>, ApiError> {
        body::receive(&self.large_bodies, body, limit).await
    }

    /// Reads anyone's body. Callers with no token wait only for each other.
    pub async fn receive_from(&self, caller: Caller, body: Body, limit: Limit) -> Result<Received<'_>, ApiError> {
        let large_bodies = if caller.is_known() { &self.large_bodies } else { &self.large_bodies_of_strangers };
        body::receive(large_bodies, body, limit).await
    }

    /// Runs code that blocks, which all of the runtime does.
    pub async fn blocking<T: Send + 'static, E: Into<ApiError> + Send + 'static>(
        &self,
        work: impl FnOnce(&Runtime) -> Result<T, E> + Send + 'static,
    ) -> Result<T, ApiError> {
        let runtime = self.runtime.clone();
        tokio::task::spawn_blocking(move || work(&runtime)).await.map_err(ApiError::internal)?.map_err(Into::into)
    }

    /// Like [`blocking`](Self::blocking), but one caller at a time keeps its thread, and so waits for no other to wake.
    pub async fn blocking_at_once<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Runtime) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        match self.kept_thread.try_acquire() {
            Ok(_turn) => tokio::task::block_in_place(|| work(&self.runtime)),
            Err(_) => self.blocking(work).await,
        }
    }

    /// Like [`blocking`](Self::blocking), for a plugin's instance. Callers wait here, where it costs no thread.
    pub async fn in_turn<T: Send + 'static>(
        &self,
        queue: String,
        work: impl FnOnce(&Runtime) -> Result<T, CommandError> + Send + 'static,
    ) -> Result<T, ApiError> {
        // Two, so that the next caller is ready when the instance is.
        let queue = self.queues.lock().entry(queue).or_insert_with(|| Arc::new(Semaphore::new(2))).clone();
        let turn = queue.acquire_owned().await;
        self.blocking(move |runtime| {
            let _turn = turn;
            work(runtime)
        })
        .await
    }
}
