//! `wasi:http`, to granted hosts only. Redirects are the guest's to follow, so each is checked too.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use nodeyard_outbound::{ConnectError, HttpConnection, Outbound};
use tokio::time::{Sleep, sleep, timeout};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use crate::output::Chatter;
use crate::{Config, Host, Level, Plugin, holdings};

/// This applies where the guest sets no time-out. A node's call has a much shorter limit of its own.
const PATIENCE: Duration = Duration::from_secs(600);
/// This bounds a connection's buffer in each direction, and so a response's headers too.
const BUFFER_BYTES: usize = 128 << 10;
/// A connection has those two buffers, a chunk on its way to the guest, and the buffers of TLS.
const CONNECTION_BYTES: usize = 4 * BUFFER_BYTES;

type Pending<T> = Box<dyn Future<Output = Result<T, Error>> + Send>;

pub(crate) struct GuestHttp {
    plugin: String,
    config: Arc<Config>,
    host: Arc<dyn Host>,
    chatter: Arc<Chatter>,
    outbound: Arc<Outbound>,
    under_way: Arc<AtomicU64>,
    /// How many requests have been answered, or have failed.
    pub ended: Arc<AtomicU64>,
}

impl GuestHttp {
    pub fn new(plugin: &Plugin, host: Arc<dyn Host>, chatter: Arc<Chatter>) -> Self {
        Self {
            plugin: plugin.name.clone(),
            config: plugin.config.clone(),
            host,
            chatter,
            outbound: plugin.sandbox.outbound.clone(),
            under_way: Arc::default(),
            ended: Arc::default(),
        }
    }

    /// What the host holds for requests that were sent, and whose responses the guest has not let go.
    pub fn bytes_under_way(&self) -> u64 {
        self.under_way.load(Relaxed)
    }
}

impl WasiHttpHooks for GuestHttp {
    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Pending<()>,
    ) -> Pending<(Response<WasiBody>, Pending<()>)> {
        // Only the host is logged, since a path or a query may hold a secret.
        let host = request.uri().authority().map(ToString::to_string).unwrap_or_default();
        if !self.config.grants.allows_http(request.uri()) {
            let advice = format!("HTTP to {host} is not granted; add it to grants.http in {}.toml", self.plugin);
            self.chatter.log(Level::Warn, &advice);
            return Box::new(async { Err(Error::HttpRequestDenied) });
        }
        if self.host.simulated_clock().is_some() {
            self.host.note_refused_request(&host);
            return Box::new(async { Err(Error::HttpRequestDenied) });
        }
        let charge = Charge::for_request(&request, &self.under_way);
        let outbound = self.outbound.clone();
        let chatter = self.chatter.clone();
        let ended = self.ended.clone();
        Box::new(async move {
            let outcome = exchange(&outbound, request, options.unwrap_or_default(), charge).await;
            ended.fetch_add(1, Relaxed);
            outcome.map_err(|failure| {
                chatter.log(Level::Warn, &format!("HTTP to {host} failed: {}", failure.cause));
                failure.for_guest
            })
        })
    }
}

/// One request's share of [`GuestHttp::bytes_under_way`], until this is dropped.
struct Charge {
    bytes: u64,
    account: Arc<AtomicU64>,
}

impl Charge {
    fn for_request(request: &Request<WasiBody>, account: &Arc<AtomicU64>) -> Self {
        let head =
            request.method().as_str().len() + request.uri().to_string().len() + holdings::of_headers(request.headers());
        let body = if request.body().is_end_stream() { 0 } else { holdings::of_body(request.headers()) };
        // The head is held once more while it is written.
        let bytes = (2 * head + body + CONNECTION_BYTES) as u64;
        account.fetch_add(bytes, Relaxed);
        Self { bytes, account: account.clone() }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.account.fetch_sub(self.bytes, Relaxed);
    }
}

struct Failure {
    for_guest: Error,
    /// This is for the operator, to whom the guest's bare code would say little.
    cause: String,
}

impl From<ConnectError> for Failure {
    fn from(error: ConnectError) -> Self {
        let for_guest = match error {
            ConnectError::Tcp(_) | ConnectError::Proxy { .. } => Error::ConnectionRefused,
            ConnectError::Certificate(_) | ConnectError::UnfitCertificate(_) | ConnectError::Tls(_) => {
                Error::TlsProtocolError
            }
        };
        Self { for_guest, cause: error.to_string() }
    }
}

impl From<hyper::Error> for Failure {
    fn from(error: hyper::Error) -> Self {
        Self { cause: error.to_string(), for_guest: error.into() }
    }
}

/// Gives the response, and the connection's work that must go on for its body to arrive.
async fn exchange(
    outbound: &Outbound,
    mut request: Request<WasiBody>,
    options: RequestOptions,
    charge: Charge,
) -> Result<(Response<WasiBody>, Pending<()>), Failure> {
    let too_slow = |for_guest, what| Failure { for_guest, cause: format!("{what} took too long") };
    let connecting = timeout(options.connect_timeout.unwrap_or(PATIENCE), outbound.connect_http(request.uri()));
    let HttpConnection { stream, route } =
        connecting.await.map_err(|_| too_slow(Error::ConnectionTimeout, "connecting"))??;
    route.address(&mut request);
    let (mut sender, connection) =
        http1::Builder::new().max_buf_size(BUFFER_BYTES).handshake(TokioIo::new(stream)).await?;
    // The task ends with its handle, when the guest lets the response go.
    let connection = wasmtime_wasi::runtime::spawn(connection);
    let answering = timeout(options.first_byte_timeout.unwrap_or(PATIENCE), sender.send_request(request));
    let response = answering.await.map_err(|_| too_slow(Error::ConnectionReadTimeout, "the answer"))??;
    let patience = options.between_bytes_timeout.unwrap_or(PATIENCE);
    let response =
        response.map(|incoming| ResponseBody { incoming, patience, silence: None, _charge: charge }.boxed_unsync());
    Ok((response, Box::new(async { Ok(connection.await?) })))
}

struct ResponseBody {
    incoming: Incoming,
    patience: Duration,
    /// This runs while the guest waits for more.
    silence: Option<Pin<Box<Sleep>>>,
    _charge: Charge,
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.incoming).poll_frame(cx) {
            self.silence = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(Error::from)));
        }
        let patience = self.patience;
        ready!(self.silence.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(cx));
        Poll::Ready(Some(Err(Error::ConnectionReadTimeout)))
    }

    fn is_end_stream(&self) -> bool {
        self.incoming.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.incoming.size_hint()
    }
}
