//! Reading what a request carries, within limits on size and time.

use std::io::{self, Read};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use http_body_util::BodyExt;
use nodeyard_message::input;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};

use crate::error::ApiError;

/// A body gets this long, and as much more as its bytes would take at the slowest rate.
const PATIENCE: Duration = Duration::from_secs(20);
const SLOWEST_BYTES_PER_SECOND: f64 = 16_384.0;
const SMALL_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub bytes: usize,
    /// The setting that changes it, to be named in an error.
    pub setting: &'static str,
}

impl Limit {
    pub const SMALL: Self = Self { bytes: 64 << 10, setting: "fixed for this route" };

    fn message(self) -> String {
        format!("the request body is larger than the limit of {} bytes ({})", self.bytes, self.setting)
    }
}

pub(crate) struct Received<'a> {
    pub bytes: Vec<u8>,
    /// Keep it until the bytes are dealt with.
    pub permit: Option<SemaphorePermit<'a>>,
}

/// A body that turns out to be large waits for a permit from `large_bodies`.
pub(crate) async fn receive(large_bodies: &Semaphore, mut body: Body, limit: Limit) -> Result<Received<'_>, ApiError> {
    let too_large = || ApiError::new(413, "too_large", limit.message());
    if body.size_hint().lower() > limit.bytes as u64 {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    let mut permit = None;
    let mut began = Instant::now();
    loop {
        let deadline = began + PATIENCE + Duration::from_secs_f64(bytes.len() as f64 / SLOWEST_BYTES_PER_SECOND);
        let frame = timeout_at(deadline.min(Instant::now() + PATIENCE), body.frame()).await;
        let Some(frame) = frame.map_err(|_| ApiError::new(408, "too_slow", "the request body came too slowly"))? else {
            // A small gzip body can be a large one.
            if permit.is_none() && limit.bytes > SMALL_BYTES && bytes.starts_with(b"\x1f\x8b") {
                permit = large_bodies.acquire().await.ok();
            }
            return Ok(Received { bytes, permit });
        };
        let frame = frame.map_err(|cause| {
            ApiError::new(400, "invalid_input", format_args!("the request body was cut short: {cause}"))
        })?;
        bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
        if bytes.len() > limit.bytes {
            return Err(too_large());
        } else if permit.is_none() && bytes.len() > SMALL_BYTES {
            permit = large_bodies.acquire().await.ok();
            began = Instant::now();
            bytes.reserve(body.size_hint().lower() as usize);
        }
    }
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
        if self.read > self.limit.bytes {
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
