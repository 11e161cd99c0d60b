//! `GET /v1/backup`

use std::io::{self, BufWriter, Write};
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use nodeyard_sandbox::Role;
use nodeyard_store::StoreError;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::sse;

const CHUNK_BYTES: usize = 256 << 10;
/// Retention waits for a backup, so a client that stops reading is not waited for longer than this.
const CLIENT_PATIENCE: Duration = Duration::from_secs(60);

/// Passes what is written on to the response, and waits while the client is behind.
struct Download {
    chunks: mpsc::Sender<Result<Bytes, StoreError>>,
    tasks: Handle,
}

impl Write for Download {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.tasks.block_on(self.chunks.send_timeout(Ok(Bytes::copy_from_slice(bytes)), CLIENT_PATIENCE));
        sent.map(|()| bytes.len()).map_err(|_| io::Error::other("the client stopped reading"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A tar archive of all logs, state, topologies and plugins as of one commit, for `nodeyard restore`. Role: admin.
///
/// A server on NATS answers 409. If the backup fails on the way, the response is cut short.
#[utoipa::path(
    get,
    path = "/v1/backup",
    responses((status = 200, body = Vec<u8>, content_type = "application/x-tar"), (status = "default", body = ApiError))
)]
pub(super) async fn backup(app: State, caller: Caller) -> Result<Response, ApiError> {
    caller.require(Role::Admin)?;
    let slot = sse::take_slot(&app)?;
    let (chunks, mut received) = mpsc::channel(4);
    let runtime = app.runtime.clone();
    let download = Download { chunks: chunks.clone(), tasks: Handle::current() };
    tokio::task::spawn_blocking(move || {
        let _slot = slot;
        let mut out = BufWriter::with_capacity(CHUNK_BYTES, download);
        let outcome = runtime.back_up(&mut out);
        // A dropped writer would flush, and wait for the client once more.
        drop(out.into_parts());
        if let Err(error) = outcome {
            tracing::warn!("a backup was not completed: {error}");
            let _ = chunks.blocking_send(Err(error));
        }
    });
    let first = match received.recv().await {
        Some(Err(error @ StoreError::Refused(_))) => return Err(ApiError::new(409, "conflict", error)),
        Some(first) => first?,
        None => return Err(ApiError::internal("the backup ended before it began")),
    };
    let rest = stream::poll_fn(move |context| received.poll_recv(context));
    // An end without an error would look like success to a client that does not check the archive.
    let closing = app.closing.clone();
    let rest = rest.map(move |chunk| if closing.is_cancelled() { Err(StoreError::Closed) } else { chunk });
    let headers = [
        ("content-type", "application/x-tar"),
        ("content-disposition", "attachment; filename=\"nodeyard-backup.tar\""),
    ];
    Ok((headers, Body::from_stream(stream::iter([Ok(first)]).chain(rest))).into_response())
}
