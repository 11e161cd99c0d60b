//! Ingest, and reading a log a page at a time.

use std::collections::VecDeque;

use axum::Json;
use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use nodeyard_graph::ingest::Idempotency;
use nodeyard_graph::sandbox::Role;
use nodeyard_message::input::{Charset, Format, Records};
use nodeyard_message::{Batch, Limits, PackError, Packed, json, path};
use nodeyard_store::{Gap, Position, Read, Start, Store, StoreError};
use serde::Serialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::State;
use crate::auth::{Caller, text};
use crate::body::{self, Limit, Name, Parameters};
use crate::error::ApiError;

const MAX_PAGE: usize = 10_000;
const PAGE_BYTES: usize = 4 << 20;
const MAX_IDEMPOTENCY_KEY: usize = 255;
/// Short lines grow when they are packed. This is how much larger than the limit on a body they may get.
const MAX_GROWTH: usize = 4;

fn format_of(media: &str) -> Result<Option<Format>, ApiError> {
    match media {
        ""
        | "application/x-www-form-urlencoded"
        | "application/octet-stream"
        | "application/gzip"
        | "application/x-gzip" => Ok(None),
        "application/x-ndjson" | "application/ndjson" | "application/jsonl" | "application/x-jsonlines" => {
            Ok(Some(Format::Ndjson))
        }
        _ if media == "application/json" || media.ends_with("+json") => Ok(Some(Format::Json)),
        _ if media.starts_with("text/") => Ok(Some(Format::Text)),
        _ => Err(ApiError::new(
            415,
            "unsupported_type",
            format_args!(
                "{media:?} cannot be ingested; send text/plain, application/x-ndjson or application/json as the body itself"
            ),
        )),
    }
}

struct Upload {
    bytes: Vec<u8>,
    format: Option<Format>,
    charset: Option<Charset>,
    key_field: Option<String>,
    limit: Limit,
}

impl Upload {
    fn pack(&self, limits: Limits) -> Result<Batch, ApiError> {
        let mut records = Records::new(body::unpacked(&self.bytes, self.limit)?, self.format, self.charset, limits)?;
        let (now, mut batch) =
            (nodeyard_message::now().to_string(), Batch::with_capacity(self.bytes.len() + self.bytes.len() / 3));
        let is_text = records.format() == Format::Text;
        while let Some(record) = records.next_record()? {
            if is_text && self.key_field.is_some() {
                return Err(ApiError::invalid("key names a field of JSON values, and this body is text"));
            }
            let key = self
                .key_field
                .as_deref()
                .and_then(|field| json::field(&record.value, field))
                .filter(|&key| key != "null");
            let quoted = key.filter(|key| !key.starts_with('"')).map(json::quote);
            let message = Packed {
                key: quoted.as_deref().or(key).unwrap_or(Packed::EMPTY),
                ..Packed::new(record.kind, &now, &record.value)
            };
            if message.size() > limits.message_bytes {
                return Err(ApiError::in_line(record.line, PackError::TooLarge(limits.message_bytes)));
            } else if batch.text().len() > self.limit.0.max(1 << 20) * MAX_GROWTH {
                let cause = format!(
                    "line {}: as messages, the body is more than {MAX_GROWTH} times max-body-size; send it in parts",
                    record.line
                );
                return Err(ApiError::new(413, "too_large", cause));
            }
            batch.push(message);
        }
        Ok(batch)
    }

    fn digest(&self) -> String {
        hex::encode(Sha256::new().chain_update(format!("{:?}\n", self.key_field)).chain_update(&self.bytes).finalize())
    }
}

#[derive(Serialize, ToSchema)]
struct Appended {
    appended: usize,
    /// How many lack the field that `key` names, if any do.
    #[serde(skip_serializing_if = "Option::is_none")]
    without_key: Option<usize>,
}

/// Appends all of a body or none of it, and answers once it is durable. Role: ingest.
#[utoipa::path(
    post,
    path = "/v1/logs/{name}",
    params(
        ("name" = String, Path),
        ("key" = Option<String>, Query, description = "The field whose value becomes each message's KEY."),
        ("Idempotency-Key" = Option<String>, Header, description = "Makes a retry safe for 24 hours."),
    ),
    request_body(content((String = "text/plain"), (String = "application/x-ndjson"), (serde_json::Value = "application/json"))),
    responses((status = 200, body = Appended), (status = "default", body = ApiError))
)]
pub(super) async fn ingest(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse, ApiError> {
    caller.require(Role::Ingest)?;
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    let ((media, charset), limit) = (body::content_type(&headers)?, app.body_limit());
    let (format, key_field) =
        (format_of(&media)?, parameters.text("key").filter(|field| !field.is_empty()).map(String::from));
    let idempotency_key = text(&headers, "idempotency-key").map(String::from);
    if headers.contains_key("idempotency-key")
        && idempotency_key.as_ref().is_none_or(|key| !(1..=MAX_IDEMPOTENCY_KEY).contains(&key.len()))
    {
        return Err(ApiError::invalid(format_args!("an Idempotency-Key is text of 1 to {MAX_IDEMPOTENCY_KEY} bytes")));
    }
    let body::Received { bytes, permit: _permit } = app.receive(body, limit).await?;
    let upload = Upload { bytes, format, charset, key_field, limit };
    let ingested = app.blocking_at_once(move |runtime| {
        let (batch, idempotency) = (
            upload.pack(runtime.settings.messages)?,
            idempotency_key.map(|key| Idempotency { key, digest: upload.digest() }),
        );
        let without_key =
            upload.key_field.as_ref().map(|_| batch.iter().filter(|message| message.key == Packed::EMPTY).count());
        drop(upload);
        Ok::<_, ApiError>((runtime.ingest(&log, batch, idempotency)?, without_key.filter(|&count| count > 0)))
    });
    let (ingested, without_key) = ingested.await?;
    Ok((
        ingested.is_replay.then_some([("idempotent-replayed", "true")]),
        Json(Appended { appended: ingested.appended, without_key }),
    ))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Log {
    name: String,
    partitions: u32,
    /// In bytes.
    size: u64,
}

fn describe(store: &dyn Store, name: String) -> Result<Log, StoreError> {
    let partitions = store.log_config(&name)?.map_or(0, |config| config.partitions);
    let sizes = (0..partitions)
        .map(|partition| Ok(store.segments(&name, partition)?.iter().map(|segment| segment.size).sum::<u64>()));
    Ok(Log { size: sizes.sum::<Result<u64, StoreError>>()?, name, partitions })
}

#[derive(Serialize, ToSchema)]
pub(super) struct Logs {
    logs: Vec<Log>,
}

/// Lists the logs. Role: read.
#[utoipa::path(get, path = "/v1/logs", responses((status = 200, body = Logs), (status = "default", body = ApiError)))]
pub(super) async fn list_logs(app: State, caller: Caller) -> Result<Json<Logs>, ApiError> {
    caller.require(Role::Read)?;
    let logs = app.blocking(|runtime| {
        runtime
            .store
            .refresh()
            .and_then(|()| runtime.store.logs())?
            .into_iter()
            .filter(|log| path::is_name(log))
            .map(|log| describe(&*runtime.store, log))
            .collect::<Result<_, _>>()
    });
    Ok(Json(Logs { logs: logs.await? }))
}

/// Creates a log. If it exists with another number of partitions, the answer is 409. Role: admin.
#[utoipa::path(
    put,
    path = "/v1/logs/{name}",
    params(("name" = String, Path), ("partitions" = Option<u32>, Query)),
    responses((status = 201, body = Log), (status = 200, description = "It was there already.", body = Log), (status = "default", body = ApiError))
)]
pub(super) async fn create_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
) -> Result<(StatusCode, Json<Log>), ApiError> {
    caller.require(Role::Admin)?;
    let partitions = parameters.parse("partitions")?;
    app.blocking(move |runtime| {
        let status = if runtime.create_log(&log, partitions)? { StatusCode::CREATED } else { StatusCode::OK };
        Ok::<_, ApiError>((status, Json(describe(&*runtime.store, log)?)))
    })
    .await
}

#[derive(Serialize, ToSchema)]
pub(super) struct Page {
    log: String,
    partition: u32,
    /// How many the log has.
    partitions: u32,
    /// Packed, each with its position as ID.
    #[schema(value_type = Vec<Vec<serde_json::Value>>)]
    messages: VecDeque<Box<RawValue>>,
    /// The `position` of the following page.
    next: String,
    /// The end of the partition now.
    end: String,
    /// `{from, to, reason}` for records that could not be read.
    #[schema(value_type = Vec<Object>)]
    gaps: Vec<Gap>,
}

impl Page {
    /// Reads from `from` until `limit` messages, or with `keeps_last` to `end` keeping the last `limit`.
    fn fill(
        &mut self,
        store: &dyn Store,
        mut from: Position,
        end: Position,
        limit: usize,
        keeps_last: bool,
    ) -> Result<(), StoreError> {
        let (stamp, mut bytes) = (format!("{}.p{}", self.log, self.partition), 0);
        while if keeps_last { from < end } else { self.messages.len() < limit && bytes < PAGE_BYTES } {
            from = match store.read(&self.log, self.partition, from, (limit * 256).min(1 << 20)) {
                Ok(Read::End) => break,
                Ok(Read::Gap(gap)) => self.gaps.push_mut(gap).to,
                Ok(Read::Records(chunk)) => {
                    let (batch, next) =
                        chunk.stamped(&stamp, if keeps_last { usize::MAX } else { limit - self.messages.len() });
                    bytes += batch.text().len();
                    self.messages.extend(
                        batch
                            .iter()
                            .skip(batch.len().saturating_sub(limit))
                            .filter_map(|message| RawValue::from_string(message.line()).ok()),
                    );
                    self.messages.drain(..self.messages.len().saturating_sub(limit));
                    next
                }
                // What came before the damage is given first.
                Err(StoreError::Damaged { .. }) if !keeps_last && !self.messages.is_empty() => break,
                Err(error) => return Err(error),
            };
        }
        self.next = from.to_string();
        Ok(())
    }

    /// Records can only be read forwards, so this starts ever further back until there are enough.
    fn fill_last(&mut self, store: &dyn Store, end: Position, count: usize) -> Result<(), StoreError> {
        let segments = store.segments(&self.log, self.partition)?;
        let mut distance = count as u64 * 256;
        loop {
            let (mut from, mut rest) = (end, distance);
            for segment in segments.iter().rev().filter(|segment| segment.id <= end.seg) {
                if rest > 0 {
                    from = Position { seg: segment.id, off: segment.size.saturating_sub(rest) };
                    rest = rest.saturating_sub(segment.size);
                }
            }
            (self.messages, self.gaps) = Default::default();
            self.fill(store, from, end, count, true)?;
            if self.messages.len() >= count || rest > 0 || distance as usize > PAGE_BYTES * 2 {
                return Ok(());
            }
            distance *= 4;
        }
    }
}

/// A page of one partition. Role: read.
#[utoipa::path(
    get,
    path = "/v1/logs/{name}",
    params(
        ("name" = String, Path),
        ("partition" = Option<u32>, Query, description = "Default 0."),
        ("position" = Option<String>, Query, description = "`start` (the default), `recent`, `end` or `SEGMENT:OFFSET`."),
        ("limit" = Option<u32>, Query, description = "Default 100, at most 10000. Large messages make a page shorter."),
        ("last" = Option<u32>, Query, description = "The newest so many, instead of `position` and `limit`."),
    ),
    responses((status = 200, body = Page), (status = "default", body = ApiError))
)]
pub(super) async fn read_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
) -> Result<Json<Page>, ApiError> {
    caller.require(Role::Read)?;
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    let (partition, start) =
        (parameters.parse("partition")?.unwrap_or(0), parameters.parse("position")?.unwrap_or(Start::Oldest));
    let last: Option<usize> = parameters.parse("last")?;
    let limit = last.or(parameters.parse("limit")?).unwrap_or(100);
    if !(1..=MAX_PAGE).contains(&limit) {
        return Err(ApiError::invalid(format_args!("a page has 1 to {MAX_PAGE} messages")));
    }
    app.blocking(move |runtime| {
        let store = &*runtime.store;
        store.refresh()?;
        let partitions = store
            .log_config(&log)?
            .ok_or_else(|| ApiError::new(404, "not_found", format_args!("no log named {log}")))?
            .partitions;
        if partition >= partitions {
            return Err(ApiError::new(
                400,
                "invalid_partition",
                format_args!("the log {log} has partitions 0 to {}", partitions - 1),
            ));
        }
        let (from, end) = (store.locate(&log, partition, start)?, store.locate(&log, partition, Start::End)?);
        let mut page = Page {
            log,
            partition,
            partitions,
            messages: VecDeque::new(),
            next: String::new(),
            end: end.to_string(),
            gaps: Vec::new(),
        };
        if last.is_some() {
            page.fill_last(store, end, limit)?
        } else {
            page.fill(store, from, end, limit, false)?
        }
        Ok(Json(page))
    })
    .await
}
