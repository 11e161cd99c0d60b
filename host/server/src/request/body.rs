//! Reading what a request carries, within limits on size, time and memory.
//!
//! A body is counted as its bytes arrive, and waits for nothing until it is whole. So a slow sender holds up no other.

use std::io::{self, Read};
use std::path::PathBuf;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use http_body_util::BodyExt;
use nodeyard_message::input;
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio::time::{Instant, timeout_at};

use super::room::{Room, Share};
use crate::error::ApiError;

/// A body gets this long, and as much more as its bytes would take at the slowest rate.
const PATIENCE: Duration = Duration::from_secs(20);
const SLOWEST_BYTES_PER_SECOND: f64 = 16_384.0;
/// Short lines grow when they are packed. This is how much larger than the limit on a body they may get.
pub(crate) const MAX_GROWTH: usize = 4;
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub bytes: usize,
    /// The setting that changes it, to be named in an error.
    pub setting: &'static str,
}

impl Limit {
    pub const SMALL: Self = Self { bytes: 64 << 10, setting: "fixed for this route" };

    /// How large the body may be as messages.
    pub fn packed_bytes(self) -> usize {
        self.bytes.max(1 << 20) * MAX_GROWTH
    }

    fn message(self) -> String {
        format!("the request body is larger than the limit of {} bytes ({})", self.bytes, self.setting)
    }
}

pub(crate) struct Received {
    pub bytes: Vec<u8>,
    /// Keep it until the bytes are dealt with.
    pub share: Share,
}

impl Received {
    /// The size after unpacking. For gzip it is only what the sender says.
    pub fn stated_size(&self) -> usize {
        match self.bytes.last_chunk() {
            Some(&size) if self.bytes.starts_with(GZIP_MAGIC) => {
                self.bytes.len().max(u32::from_le_bytes(size) as usize)
            }
            _ => self.bytes.len(),
        }
    }
}

/// The memory of all bodies together.
pub(crate) struct Bodies {
    arriving: Room,
    /// Callers with no token have their own room, and get no disk when it is full.
    from_strangers: Room,
    /// This is for whole bodies that went to disk because `arriving` was full.
    read_back: Room,
    /// This is for the messages that bodies are turned into.
    pub packed: Room,
    spill_folder: PathBuf,
}

impl Bodies {
    pub fn new(limit: Limit, spill_folder: PathBuf) -> Self {
        let one_body = limit.bytes.max(1 << 20);
        Self {
            arriving: Room::new(2 * one_body, Limit::SMALL.bytes),
            from_strangers: Room::new(2 * one_body, Limit::SMALL.bytes),
            read_back: Room::new(one_body, 0),
            packed: Room::new(limit.packed_bytes(), 4 * Limit::SMALL.bytes),
            spill_folder,
        }
    }

    /// Reads the body of a caller who has a token, or a body whose limit is small.
    pub async fn receive(&self, body: Body, limit: Limit) -> Result<Received, ApiError> {
        let mut arrival = Arrival::new(body, limit)?;
        let mut received = Received { bytes: Vec::new(), share: self.arriving.empty_share() };
        if arrival.fill(&mut received).await? == Filled::Whole {
            return Ok(received);
        }
        let mut file = File::from_std(tempfile::tempfile_in(&self.spill_folder).map_err(no_room)?);
        file.write_all(&received.bytes).await.map_err(no_room)?;
        drop(received);
        while let Some(piece) = arrival.next_piece().await? {
            file.write_all(&piece).await.map_err(no_room)?;
        }
        file.flush().await.map_err(no_room)?;

        let share = self.read_back.share(arrival.length).await;
        let mut bytes = vec![0; arrival.length];
        file.rewind().await.map_err(no_room)?;
        file.read_exact(&mut bytes).await.map_err(no_room)?;
        Ok(Received { bytes, share })
    }

    pub async fn receive_from_stranger(&self, body: Body, limit: Limit) -> Result<Received, ApiError> {
        let mut received = Received { bytes: Vec::new(), share: self.from_strangers.empty_share() };
        match Arrival::new(body, limit)?.fill(&mut received).await? {
            Filled::Whole => Ok(received),
            Filled::OutOfRoom => Err(no_room("callers with no token share twice max-body-size")),
        }
    }
}

fn no_room(cause: impl std::fmt::Display) -> ApiError {
    ApiError::new(503, "busy", format_args!("there is no room for the request body just now: {cause}"))
}

#[derive(PartialEq)]
enum Filled {
    Whole,
    OutOfRoom,
}

/// A body on its way in.
struct Arrival {
    body: Body,
    limit: Limit,
    began: Instant,
    length: usize,
}

impl Arrival {
    fn new(body: Body, limit: Limit) -> Result<Self, ApiError> {
        if body.size_hint().lower() > limit.bytes as u64 {
            return Err(ApiError::new(413, "too_large", limit.message()));
        }
        Ok(Self { body, limit, began: Instant::now(), length: 0 })
    }

    async fn next_piece(&mut self) -> Result<Option<Bytes>, ApiError> {
        let deadline = self.began + PATIENCE + Duration::from_secs_f64(self.length as f64 / SLOWEST_BYTES_PER_SECOND);
        let frame = timeout_at(deadline.min(Instant::now() + PATIENCE), self.body.frame()).await;
        let frame = frame.map_err(|_| ApiError::new(408, "too_slow", "the request body came too slowly"))?;
        let frame = frame.transpose().map_err(|cause| {
            ApiError::new(400, "invalid_input", format_args!("the request body was cut short: {cause}"))
        })?;
        let piece = frame.map(|frame| frame.into_data().unwrap_or_default());
        self.length += piece.as_ref().map_or(0, Bytes::len);
        if self.length > self.limit.bytes {
            return Err(ApiError::new(413, "too_large", self.limit.message()));
        }
        Ok(piece)
    }

    async fn fill(&mut self, received: &mut Received) -> Result<Filled, ApiError> {
        while let Some(piece) = self.next_piece().await? {
            received.bytes.extend_from_slice(&piece);
            if !received.share.try_cover(self.length) {
                return Ok(Filled::OutOfRoom);
            }
        }
        Ok(Filled::Whole)
    }
}

struct Capped<R> {
    reader: R,
    read: usize,
    limit: Limit,
}

impl<R: Read> Read for Capped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A gzip of many members gives a few bytes at a time, and each read has its cost further on.
        let mut length = 0;
        while length < buffer.len() {
            match self.reader.read(&mut buffer[length..])? {
                0 => break,
                more => length += more,
            }
        }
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
