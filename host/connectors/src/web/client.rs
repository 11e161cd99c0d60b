//! HTTP/1.1 over the server's outbound set-up, with connections that are used again.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::response::Parts;
use http::uri::{Authority, Scheme};
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use nodeyard_outbound::{HttpConnection, Outbound, Route};
use parking_lot::Mutex;

/// Routers forget a connection that has long been idle, and a request on it would only time out.
const MAX_IDLE: Duration = Duration::from_secs(30);

pub(super) struct Answer {
    pub head: Parts,
    pub body: Vec<u8>,
    pub end: BodyEnd,
}

pub(super) enum BodyEnd {
    Whole,
    /// There was more than was wanted.
    TooLarge,
    Broken(String),
}

type Origin = (Option<Scheme>, Option<Authority>);

struct Connection {
    origin: Origin,
    sender: SendRequest<Full<Bytes>>,
    route: Route,
    used_at: Instant,
}

impl Connection {
    async fn send(&mut self, request: &Request<Bytes>) -> hyper::Result<Response<Incoming>> {
        let mut request = request.clone().map(Full::new);
        self.route.address(&mut request);
        self.sender.ready().await?;
        self.sender.send_request(request).await
    }
}

pub(super) struct Client {
    outbound: Arc<Outbound>,
    idle: Mutex<Vec<Connection>>,
}

fn with_cause(error: hyper::Error) -> String {
    error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}

fn origin_of(request: &Request<Bytes>) -> Origin {
    (request.uri().scheme().cloned(), request.uri().authority().cloned())
}

impl Client {
    pub fn new(outbound: Arc<Outbound>) -> Self {
        Self { outbound, idle: Mutex::default() }
    }

    fn idle_connection(&self, origin: &Origin) -> Option<Connection> {
        let mut idle = self.idle.lock();
        idle.retain(|kept| kept.origin == *origin && kept.used_at.elapsed() < MAX_IDLE && !kept.sender.is_closed());
        idle.pop()
    }

    async fn connect(&self, request: &Request<Bytes>) -> Result<Connection, String> {
        let HttpConnection { stream, route } =
            self.outbound.connect_http(request.uri()).await.map_err(|error| error.to_string())?;
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await.map_err(with_cause)?;
        // This ends when the sender is dropped.
        tokio::spawn(driver);
        Ok(Connection { origin: origin_of(request), sender, route, used_at: Instant::now() })
    }

    async fn send(&self, request: &Request<Bytes>) -> Result<(Connection, Response<Incoming>), String> {
        // The other side may be closing an idle connection just now, which is no outage.
        if let Some(mut connection) = self.idle_connection(&origin_of(request))
            && let Ok(response) = connection.send(request).await
        {
            return Ok((connection, response));
        }
        let mut connection = self.connect(request).await?;
        let response = connection.send(request).await.map_err(with_cause)?;
        Ok((connection, response))
    }

    /// The error says why there is no answer.
    pub async fn exchange(
        &self,
        request: &Request<Bytes>,
        patience: Duration,
        max_bytes: usize,
    ) -> Result<Answer, String> {
        let deadline = tokio::time::Instant::now() + patience;
        let too_slow = || format!("no answer within {patience:?}");
        let (connection, response) =
            tokio::time::timeout_at(deadline, self.send(request)).await.map_err(|_| too_slow())??;
        let (head, mut incoming) = response.into_parts();
        let mut body = Vec::new();
        let end = loop {
            match tokio::time::timeout_at(deadline, incoming.frame()).await {
                Ok(Some(Ok(frame))) => body.extend_from_slice(&frame.into_data().unwrap_or_default()),
                Ok(None) => break BodyEnd::Whole,
                Ok(Some(Err(error))) => break BodyEnd::Broken(with_cause(error)),
                Err(_) => break BodyEnd::Broken(too_slow()),
            }
            if body.len() > max_bytes {
                break BodyEnd::TooLarge;
            }
        };
        if matches!(end, BodyEnd::Whole) {
            self.idle.lock().push(Connection { used_at: Instant::now(), ..connection });
        }
        Ok(Answer { head, body, end })
    }
}
