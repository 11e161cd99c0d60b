//! The one way in which guests and connectors reach other systems.
//!
//! It trusts the public authorities, the system's certificates and the operator's own. For HTTP it honours
//! `HTTP_PROXY`, `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY`, in either case.

mod trust;

use std::io;

use http::header::{HOST, PROXY_AUTHORIZATION};
use http::uri::Scheme;
use http::{HeaderValue, Request, Uri};
use http_body_util::Empty;
use hyper::body::Bytes;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use hyper_util::rt::TokioIo;
use rustls::CertificateError::{ExpiredContext, NotValidForNameContext};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use self::trust::Trust;
pub use self::trust::{Authorities, AuthorityError, cryptography};

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("cannot connect: {0}")]
    Tcp(io::Error),
    #[error("its certificate is not accepted ({0}); for a private authority, give --ca-cert FILE")]
    Certificate(rustls::Error),
    #[error("its certificate is not accepted ({0})")]
    UnfitCertificate(rustls::Error),
    #[error("TLS failed: {0}")]
    Tls(io::Error),
    #[error("the proxy {proxy}: {cause}")]
    Proxy { proxy: String, cause: String },
}

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A connection on which HTTP/1.1 requests for one origin can be sent.
pub struct HttpConnection {
    pub stream: Box<dyn Stream>,
    pub route: Route,
}

pub enum Route {
    /// The other end is the origin, if perhaps through a tunnel.
    Origin,
    /// The other end is a proxy, which takes plain requests and sends them on.
    Proxy { authorization: Option<HeaderValue> },
}

impl Route {
    /// Gives a request, whose URI is absolute, the form that the other end expects.
    pub fn address<B>(&self, request: &mut Request<B>) {
        match self {
            Self::Origin => {
                *request.uri_mut() = request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
            }
            Self::Proxy { authorization: None } => {}
            Self::Proxy { authorization: Some(value) } => {
                request.headers_mut().insert(PROXY_AUTHORIZATION, value.clone());
            }
        }
    }
}

#[derive(Debug)]
pub struct Outbound {
    trust: Trust,
    proxies: Matcher,
}

impl Outbound {
    pub fn from_environment() -> Self {
        Self { trust: Trust::default(), proxies: Matcher::from_env() }
    }

    /// From now on these are trusted too, in place of any given before. The system's certificates are read again.
    pub fn trust(&self, own: Authorities) {
        self.trust.replace(own);
    }

    /// Connects for requests to the origin of an `http` or `https` URI.
    pub async fn connect_http(&self, uri: &Uri) -> Result<HttpConnection, ConnectError> {
        let Some(proxy) = self.proxies.intercept(uri) else {
            return Ok(HttpConnection { stream: self.connect_to(uri).await?, route: Route::Origin });
        };
        let at_proxy = |cause: String| ConnectError::Proxy { proxy: host_and_port(proxy.uri()), cause };
        if !matches!(proxy.uri().scheme_str(), Some("http" | "https")) {
            return Err(at_proxy("only http and https proxies are supported".into()));
        }
        let stream = self.connect_to(proxy.uri()).await.map_err(|error| at_proxy(error.to_string()))?;
        if !is_https(uri) {
            return Ok(HttpConnection { stream, route: Route::Proxy { authorization: proxy.basic_auth().cloned() } });
        }
        let tunnel = tunnel(stream, &proxy, uri).await.map_err(|error| at_proxy(error.to_string()))?;
        Ok(HttpConnection { stream: self.secure(tunnel, uri.host().unwrap_or_default()).await?, route: Route::Origin })
    }

    async fn connect_to(&self, uri: &Uri) -> Result<Box<dyn Stream>, ConnectError> {
        self.connect(uri.host().unwrap_or_default(), port_of(uri), is_https(uri)).await
    }

    /// Connects directly, with no proxy. An IPv6 address is in brackets.
    pub async fn connect(&self, host: &str, port: u16, is_secure: bool) -> Result<Box<dyn Stream>, ConnectError> {
        let stream = TcpStream::connect(format!("{host}:{port}")).await.map_err(ConnectError::Tcp)?;
        stream.set_nodelay(true).map_err(ConnectError::Tcp)?;
        if is_secure { self.secure(stream, host).await } else { Ok(Box::new(stream)) }
    }

    /// Begins TLS on a stream, and checks that the other end is `host`.
    pub async fn secure(&self, stream: impl Stream + 'static, host: &str) -> Result<Box<dyn Stream>, ConnectError> {
        let host = host.trim_matches(['[', ']']).to_owned();
        let name = ServerName::try_from(host).map_err(|error| ConnectError::Tls(io::Error::other(error)))?;
        match TlsConnector::from(self.trust.config()).connect(name, stream).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(
                    cause @ rustls::Error::InvalidCertificate(NotValidForNameContext { .. } | ExpiredContext { .. }),
                ) => Err(ConnectError::UnfitCertificate(cause.clone())),
                Some(cause @ rustls::Error::InvalidCertificate(_)) => Err(ConnectError::Certificate(cause.clone())),
                _ => Err(ConnectError::Tls(error)),
            },
        }
    }
}

fn is_https(uri: &Uri) -> bool {
    uri.scheme() == Some(&Scheme::HTTPS)
}

fn port_of(uri: &Uri) -> u16 {
    uri.port_u16().unwrap_or(if is_https(uri) { 443 } else { 80 })
}

fn host_and_port(uri: &Uri) -> String {
    format!("{}:{}", uri.host().unwrap_or_default(), port_of(uri))
}

/// Asks a proxy to pass bytes to and from an origin.
async fn tunnel(
    to_proxy: Box<dyn Stream>,
    proxy: &Intercept,
    origin: &Uri,
) -> Result<impl Stream + use<>, Box<dyn std::error::Error + Send + Sync>> {
    let target = host_and_port(origin);
    let mut request = Request::connect(&target).header(HOST, &target).body(Empty::<Bytes>::new())?;
    if let Some(authorization) = proxy.basic_auth() {
        request.headers_mut().insert(PROXY_AUTHORIZATION, authorization.clone());
    }
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(to_proxy)).await?;
    // This ends when the connection is handed over, or when the request is given up.
    tokio::spawn(connection.with_upgrades());
    let response = sender.send_request(request).await?;
    if !response.status().is_success() {
        return Err(format!("it answers {} to a request for a tunnel", response.status()).into());
    }
    Ok(TokioIo::new(hyper::upgrade::on(response).await?))
}
