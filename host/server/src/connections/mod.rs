//! Accepting connections, so that slow or idle ones cannot use up the server.
//!
//! A connection with no request under way is closed after a while; sending
//! headers slowly counts as that. At the cap, the longest-idle one makes room.

mod connection;
mod drained;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http_body_util::BodyExt;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

pub(crate) use self::connection::{Busy, Connection};
use self::connection::{Connections, KEEP_ALIVE};
use self::drained::Drained;

/// A client that takes nothing for this long is cut off. A stream can be resumed.
const WRITE_PATIENCE: Duration = Duration::from_secs(60);
const CLOSING_PATIENCE: Duration = Duration::from_secs(3);

pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request, connection: &Arc<Connection>) -> impl Future<Output = Answer> + Send;
}

pub(crate) struct Answer {
    pub response: Response,
    /// This is kept until the response has been sent.
    pub busy: Busy,
}

/// Takes the connections of one listener, and gives their requests to the handler.
pub(crate) struct Acceptor<H> {
    pub handler: H,
    pub max_connections: usize,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub closing: CancellationToken,
}

impl<H: Handler> Acceptor<H> {
    pub async fn serve(self, socket: TcpListener) {
        let acceptor = Arc::new(self);
        let connections = Arc::new(Connections::default());
        let mut tasks = JoinSet::new();
        for id in 0.. {
            let Some(accepted) = acceptor.closing.run_until_cancelled(socket.accept()).await else { break };
            while tasks.try_join_next().is_some() {}
            match accepted {
                Ok((stream, peer)) if connections.count() < acceptor.max_connections || connections.evict() => {
                    tasks.spawn(acceptor.clone().attend(connections.add(id, peer), stream));
                }
                Ok(_) => tracing::warn!("refused a connection: all are busy (max-connections)"),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    connections.evict();
                    sleep(Duration::from_millis(20)).await;
                }
            }
        }
        drop(socket);
        let _ = timeout(CLOSING_PATIENCE, async { while tasks.join_next().await.is_some() {} }).await;
    }

    async fn attend(self: Arc<Self>, connection: Arc<Connection>, stream: TcpStream) {
        let _ = stream.set_nodelay(true);
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(WRITE_PATIENCE));
        let stream = Box::pin(stream);
        let work = async {
            let Some(config) = self.tls.clone() else { return self.speak(&connection, stream).await };
            match self.closing.run_until_cancelled(TlsAcceptor::from(config).accept(stream)).await {
                Some(Ok(stream)) => self.speak(&connection, stream).await,
                Some(Err(error)) => tracing::debug!(peer = %connection.peer, "TLS: {error}"),
                None => {}
            }
        };
        tokio::select! {
            () = work => {}
            () = connection.evicted.cancelled() => {}
            () = connection.idle_too_long() => {}
        }
    }

    /// Speaks HTTP/1.1 or HTTP/2, whichever the client begins.
    async fn speak(
        self: &Arc<Self>,
        connection: &Arc<Connection>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ) {
        let service = hyper::service::service_fn(|request: hyper::Request<hyper::body::Incoming>| {
            let acceptor = self.clone();
            let connection = connection.clone();
            // A client that waits for a go-ahead sends nothing if it is refused.
            let waits = request.headers().contains_key(hyper::header::EXPECT);
            let request = request.map(|body| if waits { Body::new(body) } else { Body::new(Drained(Some(body))) });
            async move {
                let Answer { response, busy } = acceptor.handler.handle(request, &connection).await;
                // The request lasts until its response's body is dropped.
                Ok::<_, Infallible>(response.map(|body| {
                    body.map_err(move |error| {
                        let _ = &busy;
                        error
                    })
                }))
            }
        });
        let mut builder = Builder::new(TokioExecutor::new());
        builder.http2().timer(TokioTimer::new()).keep_alive_interval(KEEP_ALIVE).max_concurrent_streams(256);
        let mut served = std::pin::pin!(builder.serve_connection_with_upgrades(TokioIo::new(stream), service));
        if self.closing.run_until_cancelled(served.as_mut()).await.is_none() {
            served.as_mut().graceful_shutdown();
            let _ = served.await;
        }
    }
}
