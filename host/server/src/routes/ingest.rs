//! `POST /v1/logs/NAME`

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use nodeyard_message::input::{Charset, Format, Records};
use nodeyard_message::{Batch, Limits, PackError, Packed, json, path};
use nodeyard_runtime::logs::Idempotency;
use nodeyard_sandbox::Role;
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::body::{self, Limit};
use crate::request::headers;
use crate::request::{Name, Parameters};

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
        let now = nodeyard_message::now().to_string();
        let mut batch = Batch::with_capacity(self.bytes.len() + self.bytes.len() / 3);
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
            } else if batch.text().len() > self.limit.bytes.max(1 << 20) * MAX_GROWTH {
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
    let headers::ContentType { media, charset } = headers::content_type(&headers)?;
    let limit = app.body_limit();
    let format = format_of(&media)?;
    let key_field = parameters.text("key").filter(|field| !field.is_empty()).map(String::from);
    let idempotency_key = headers::text(&headers, "idempotency-key").map(String::from);
    if headers.contains_key("idempotency-key")
        && idempotency_key.as_ref().is_none_or(|key| !(1..=MAX_IDEMPOTENCY_KEY).contains(&key.len()))
    {
        return Err(ApiError::invalid(format_args!("an Idempotency-Key is text of 1 to {MAX_IDEMPOTENCY_KEY} bytes")));
    }
    let body::Received { bytes, permit: _permit } = app.receive(body, limit).await?;
    let upload = Upload { bytes, format, charset, key_field, limit };
    let ingested = app.blocking_at_once(move |runtime| {
        let batch = upload.pack(runtime.settings.graph.messages)?;
        let idempotency = idempotency_key.map(|key| Idempotency { key, digest: upload.digest() });
        let without_key =
            upload.key_field.as_ref().map(|_| batch.iter().filter(|message| message.key == Packed::EMPTY).count());
        drop(upload);
        Ok::<_, ApiError>((runtime.ingest.append(&log, batch, idempotency)?, without_key.filter(|&count| count > 0)))
    });
    let (ingested, without_key) = ingested.await?;
    Ok((
        ingested.is_replay.then_some([("idempotent-replayed", "true")]),
        Json(Appended { appended: ingested.appended, without_key }),
    ))
}
