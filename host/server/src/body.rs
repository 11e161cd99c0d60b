//! Reading what a request carries, within limits on size and time.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Read};
use std::pin::Pin;
use std::str::FromStr;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use http_body_util::BodyExt;
use hyper::body::{Frame, Incoming, SizeHint};
use nodeyard_message::input::{self, Charset};
use nodeyard_message::json;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use crate::App;
use crate::auth::{Caller, text};
use crate::error::ApiError;

/// A body gets this long, and as much more as its bytes would take at the slowest rate.
const PATIENCE: Duration = Duration::from_secs(20);
const SLOWEST_BYTES_PER_SECOND: f64 = 16_384.0;
const SMALL_BYTES: usize = 256 << 10;
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// A size, and the setting that changes it.
#[derive(Clone, Copy)]
pub(crate) struct Limit(pub usize, pub &'static str);

impl Limit {
    pub const SMALL: Self = Self(64 << 10, "fixed for this route");

    fn message(self) -> String {
        format!("the request body is larger than the limit of {} bytes ({})", self.0, self.1)
    }
}

pub(crate) struct Received<'a> {
    pub bytes: Vec<u8>,
    /// Keep it until the bytes are dealt with.
    pub permit: Option<SemaphorePermit<'a>>,
}

impl App {
    pub fn body_limit(&self) -> Limit {
        Limit(self.options.max_body_size, "max-body-size")
    }

    /// For a caller who has a token, or a body that is small anyway.
    pub async fn receive(&self, body: Body, limit: Limit) -> Result<Received<'_>, ApiError> {
        Self::receive_among(&self.large_bodies, body, limit).await
    }

    /// Callers with no token wait only for each other.
    pub async fn receive_from(&self, caller: Caller, body: Body, limit: Limit) -> Result<Received<'_>, ApiError> {
        Self::receive_among(
            if caller.is_known() { &self.large_bodies } else { &self.large_bodies_of_strangers },
            body,
            limit,
        )
        .await
    }

    async fn receive_among(large_bodies: &Semaphore, mut body: Body, limit: Limit) -> Result<Received<'_>, ApiError> {
        let too_large = || ApiError::new(413, "too_large", limit.message());
        if body.size_hint().lower() > limit.0 as u64 {
            return Err(too_large());
        }
        let (mut bytes, mut permit, mut began) = (Vec::new(), None, Instant::now());
        loop {
            let deadline = began + PATIENCE + Duration::from_secs_f64(bytes.len() as f64 / SLOWEST_BYTES_PER_SECOND);
            let frame = timeout_at(deadline.min(Instant::now() + PATIENCE), body.frame()).await;
            let Some(frame) = frame.map_err(|_| ApiError::new(408, "too_slow", "the request body came too slowly"))?
            else {
                // A small gzip body can be a large one.
                if permit.is_none() && limit.0 > SMALL_BYTES && bytes.starts_with(b"\x1f\x8b") {
                    permit = large_bodies.acquire().await.ok();
                }
                return Ok(Received { bytes, permit });
            };
            let frame = frame.map_err(|cause| {
                ApiError::new(400, "invalid_input", format_args!("the request body was cut short: {cause}"))
            })?;
            bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            if bytes.len() > limit.0 {
                return Err(too_large());
            } else if permit.is_none() && bytes.len() > SMALL_BYTES {
                permit = large_bodies.acquire().await.ok();
                began = Instant::now();
                bytes.reserve(body.size_hint().lower() as usize);
            }
        }
    }
}

/// The media type in lower case, and the charset.
pub(crate) fn content_type(headers: &HeaderMap) -> Result<(String, Option<Charset>), ApiError> {
    if let Some(encoding) = text(headers, "content-encoding")
        .filter(|encoding| !["gzip", "x-gzip", "identity"].contains(&encoding.to_lowercase().trim()))
    {
        return Err(ApiError::new(
            415,
            "unsupported_encoding",
            format_args!("Content-Encoding {encoding:?} is not supported; use gzip or none"),
        ));
    }
    let value = text(headers, "content-type").unwrap_or_default().to_lowercase();
    let mut parts = value.split(';').map(str::trim);
    let media = parts.next().unwrap_or_default().into();
    let charset = parts
        .find_map(|part| part.strip_prefix("charset="))
        .map(|name| Charset::named(name.trim_matches('"')))
        .transpose();
    Ok((media, charset.map_err(|error| ApiError::new(415, "unsupported_charset", error))?))
}

struct Capped<R> {
    reader: R,
    read: usize,
    limit: Limit,
}

impl<R: Read> Read for Capped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        self.read += length;
        if self.read > self.limit.0 {
            Err(io::Error::new(io::ErrorKind::FileTooLarge, self.limit.message()))
        } else {
            Ok(length)
        }
    }
}

/// The body, unpacked if it is gzip, and still held to the limit.
pub(crate) fn unpacked(bytes: &[u8], limit: Limit) -> Result<impl Read, ApiError> {
    Ok(Capped { reader: input::gunzip(bytes).map_err(ApiError::internal)?, read: 0, limit })
}

/// A small body as JSON; an empty one is an empty object.
pub(crate) fn parse_json<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T, ApiError> {
    let text = input::decode(bytes, None)?;
    serde_json::from_str(if text.trim().is_empty() { "{}" } else { &text })
        .map_err(|cause| ApiError::new(400, "rest_invalid_json", cause))
}

/// The parameters of a query string or a form.
#[derive(Debug, Default)]
pub(crate) struct Parameters(pub BTreeMap<String, Vec<String>>);

impl Parameters {
    pub fn add_encoded(&mut self, encoded: &[u8]) {
        form_urlencoded::parse(encoded)
            .into_owned()
            .for_each(|(name, value)| self.0.entry(name).or_default().push(value));
    }

    pub fn all(&self, name: &str) -> &[String] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.all(name).last().map(String::as_str)
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        let parse = |value: &str| {
            value
                .parse()
                .map_err(|cause| ApiError::invalid(format_args!("{name} {:?}: {cause}", json::excerpt(value, 80))))
        };
        self.text(name).map(parse).transpose()
    }
}

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let mut parameters = Self::default();
        parameters.add_encoded(parts.uri.query().unwrap_or_default().as_bytes());
        Ok(parameters)
    }
}

/// The one parameter in a route's path.
pub(crate) struct Name(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        axum::extract::Path::from_request_parts(parts, state)
            .await
            .map(|name| Self(name.0))
            .map_err(|error| ApiError::invalid(error.body_text()))
    }
}

/// A body that is read to its end, for a while, even if the request is refused
/// first. A client that is still sending would otherwise get a reset, and not the reason.
pub(crate) struct Drained(pub Option<Incoming>);

impl HttpBody for Drained {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, hyper::Error>>> {
        let frame = std::task::ready!(self.0.as_mut().map_or(Poll::Ready(None), |body| Pin::new(body).poll_frame(cx)));
        self.0.take_if(|_| !matches!(frame, Some(Ok(_))));
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map_or(SizeHint::with_exact(0), Incoming::size_hint)
    }
}

impl Drop for Drained {
    fn drop(&mut self) {
        if let (Some(mut body), Ok(runtime)) =
            (self.0.take().filter(|body| !body.is_end_stream()), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(timeout(DRAIN_TIME, async move { while let Some(Ok(_)) = body.frame().await {} }));
        }
    }
}
