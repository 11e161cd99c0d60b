//! Accepting connections, so that slow or idle ones cannot use up the server.
//!
//! A connection with no request under way is closed after a while; sending
//! headers slowly counts as that. At the cap, the longest-idle one makes room.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use axum::body::Body;
use http_body_util::BodyExt;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_io_timeout::TimeoutStream;
use tokio_util::sync::CancellationToken;

use crate::body::Drained;
use crate::front::Front;

const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
const KEEP_ALIVE: Duration = Duration::from_secs(60);
/// A client that takes nothing for this long is cut off. A stream can be resumed.
const WRITE_PATIENCE: Duration = Duration::from_secs(60);
const CLOSING_PATIENCE: Duration = Duration::from_secs(3);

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
    pub connection: Arc<Connection>,
    is_trusted: bool,
}

impl Connection {
    pub fn busy(self: &Arc<Self>, is_trusted: bool) -> Busy {
        let mut activity = self.activity.lock();
        activity.requests += 1;
        activity.trusted += usize::from(is_trusted);
        Busy { connection: self.clone(), is_trusted }
    }

    async fn idle_too_long(&self) {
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
        (activity.deadline, activity.idle_since) = (Instant::now() + KEEP_ALIVE, Instant::now());
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.open.lock().remove(&self.id);
    }
}

/// The open connections of one listener.
#[derive(Default)]
pub(crate) struct Connections {
    open: Mutex<HashMap<u64, Weak<Connection>>>,
}

impl Connections {
    pub async fn serve(front: Front, socket: TcpListener) {
        let (all, front, mut tasks) = (Arc::<Self>::default(), Arc::new(front), JoinSet::new());
        for id in 0.. {
            let Some(accepted) = front.app.closing.run_until_cancelled(socket.accept()).await else { break };
            while tasks.try_join_next().is_some() {}
            match accepted {
                Ok((stream, peer)) if all.open.lock().len() < front.app.options.max_connections || all.evict() => {
                    let activity = Mutex::new(Activity {
                        requests: 0,
                        trusted: 0,
                        deadline: Instant::now() + FIRST_REQUEST_TIME,
                        idle_since: Instant::now(),
                    });
                    let connection = Arc::new(Connection {
                        peer,
                        evicted: CancellationToken::new(),
                        activity,
                        id,
                        all: all.clone(),
                    });
                    all.open.lock().insert(id, Arc::downgrade(&connection));
                    tasks.spawn(attend(front.clone(), connection, stream));
                }
                Ok(_) => tracing::warn!("refused a connection: all are busy (max-connections)"),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    all.evict();
                    sleep(Duration::from_millis(20)).await;
                }
            }
        }
        drop(socket);
        let _ = timeout(CLOSING_PATIENCE, async { while tasks.join_next().await.is_some() {} }).await;
    }

    /// Closes the connection that has gone longest without a trusted request, if any has none.
    fn evict(&self) -> bool {
        let open: Vec<_> = self.open.lock().values().filter_map(Weak::upgrade).collect();
        let idle_since = |connection: &Connection| {
            Some(connection.activity.lock())
                .filter(|activity| activity.trusted == 0)
                .map(|activity| activity.idle_since)
        };
        let victim = open
            .iter()
            .filter_map(|connection| Some((idle_since(connection)?, connection)))
            .min_by_key(|&(since, _)| since);
        victim
            .inspect(|(_, connection)| {
                connection.evicted.cancel();
                self.open.lock().remove(&connection.id);
            })
            .is_some()
    }
}

async fn attend(front: Arc<Front>, connection: Arc<Connection>, stream: TcpStream) {
    let _ = stream.set_nodelay(true);
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(WRITE_PATIENCE));
    let stream = Box::pin(stream);
    let work = async {
        match front.app.options.tls.clone() {
            None => speak(&front, &connection, stream).await,
            Some(config) => match front
                .app
                .closing
                .run_until_cancelled(tokio_rustls::TlsAcceptor::from(config).accept(stream))
                .await
            {
                Some(Ok(stream)) => speak(&front, &connection, stream).await,
                Some(Err(error)) => tracing::debug!(peer = %connection.peer, "TLS: {error}"),
                None => {}
            },
        }
    };
    tokio::select! {
        () = work => {}
        () = connection.evicted.cancelled() => {}
        () = connection.idle_too_long() => {}
    }
}

/// HTTP/1.1 or HTTP/2, whichever the client begins.
async fn speak(
    front: &Arc<Front>,
    connection: &Arc<Connection>,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) {
    let service = hyper::service::service_fn(|request: hyper::Request<hyper::body::Incoming>| {
        let (front, connection) = (front.clone(), connection.clone());
        // A client that waits for a go-ahead sends nothing if it is refused.
        let waits = request.headers().contains_key(hyper::header::EXPECT);
        let request = request.map(|body| if waits { Body::new(body) } else { Body::new(Drained(Some(body))) });
        async move {
            let (response, busy) = front.handle(request, &connection).await;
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
    if front.app.closing.run_until_cancelled(served.as_mut()).await.is_none() {
        served.as_mut().graceful_shutdown();
        let _ = served.await;
    }
}
