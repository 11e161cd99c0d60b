//! `POST /v1/logs/NAME`

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use nodeyard_graph::CommandError;
use nodeyard_message::input::{Charset, Format, Records};
use nodeyard_message::{Limits, PackError, Packed, json, path};
use nodeyard_runtime::Runtime;
use nodeyard_runtime::logs::{Idempotency, Ingested, Parcel};
use nodeyard_sandbox::Role;
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::body::{self, Limit, MAX_GROWTH, Received};
use crate::request::headers;
use crate::request::room::Share;
use crate::request::{Name, Parameters};

const MAX_IDEMPOTENCY_KEY: usize = 255;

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
    log: String,
    idempotency_key: Option<String>,
    body: Received,
    format: Option<Format>,
    charset: Option<Charset>,
    key_field: Option<String>,
    limit: Limit,
}

enum Unstored {
    Refused(ApiError),
    /// The messages outgrew their share of memory, and other requests have the rest.
    OutOfRoom,
}

impl From<CommandError> for Unstored {
    fn from(error: CommandError) -> Self {
        Self::Refused(error.into())
    }
}

struct Stored {
    ingested: Ingested,
    without_key: usize,
}

impl Upload {
    /// `None` if there was no room, in which case nothing is stored.
    fn store(&self, runtime: &Runtime, mut share: Share) -> Result<Option<Stored>, ApiError> {
        let idempotency = self.idempotency_key.clone().map(|key| Idempotency { key, digest: self.digest() });
        let mut without_key = 0;
        let appended = runtime.ingest.append(&self.log, idempotency.as_ref(), |parcel| {
            let packed = self.pack(parcel, &mut share, runtime.settings.graph.messages);
            without_key = packed.map_err(Unstored::Refused)?.ok_or(Unstored::OutOfRoom)?;
            Ok(())
        });
        match appended {
            Ok(ingested) => Ok(Some(Stored { ingested, without_key })),
            Err(Unstored::OutOfRoom) => Ok(None),
            Err(Unstored::Refused(error)) => Err(error),
        }
    }

    /// Gives how many messages lack the key field, or `None` if there was no room for all.
    fn pack(&self, parcel: &mut Parcel, share: &mut Share, limits: Limits) -> Result<Option<usize>, ApiError> {
        let mut records =
            Records::new(body::unpacked(&self.body.bytes, self.limit)?, self.format, self.charset, limits)?;
        let now = nodeyard_message::now().to_string();
        let mut without_key = 0;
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
            let quoted = key.filter(|key| !key.starts_with('"')).map(|key| json::quote(&json::group_key(key)));
            let message = Packed {
                key: quoted.as_deref().or(key).unwrap_or(Packed::EMPTY),
                ..Packed::new(record.kind, &now, &record.value)
            };
            if message.size() > limits.message_bytes {
                return Err(ApiError::in_line(record.line, PackError::TooLarge(limits.message_bytes)));
            } else if parcel.bytes() > self.limit.packed_bytes() {
                let cause = format!(
                    "line {}: as messages, the body is more than {MAX_GROWTH} times max-body-size; send it in parts",
                    record.line
                );
                return Err(ApiError::new(413, "too_large", cause));
            } else if !share.try_cover(parcel.bytes() + message.size()) {
                return Ok(None);
            }
            without_key += usize::from(self.key_field.is_some() && message.key == Packed::EMPTY);
            parcel.push(message);
        }
        Ok(Some(without_key))
    }

    fn digest(&self) -> String {
        hex::encode(
            Sha256::new().chain_update(format!("{:?}\n", self.key_field)).chain_update(&self.body.bytes).finalize(),
        )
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
    caller.require_for_log(Role::Ingest, &log)?;
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    let headers::ContentType { media, charset } = headers::content_type(&headers)?;
    let limit = app.options.body_limit();
    let format = format_of(&media)?;
    let key_field = parameters.text("key").filter(|field| !field.is_empty()).map(String::from);
    let idempotency_key = headers::text(&headers, "idempotency-key").map(String::from);
    if headers.contains_key("idempotency-key")
        && idempotency_key.as_ref().is_none_or(|key| !(1..=MAX_IDEMPOTENCY_KEY).contains(&key.len()))
    {
        return Err(ApiError::invalid(format_args!("an Idempotency-Key is text of 1 to {MAX_IDEMPOTENCY_KEY} bytes")));
    }
    let body = app.bodies.receive(body, limit).await?;
    let mut expected_bytes = 2 * body.stated_size().min(limit.bytes);
    let upload = Arc::new(Upload { log, idempotency_key, body, format, charset, key_field, limit });
    let Stored { ingested, without_key } = loop {
        let share = app.bodies.packed.share(expected_bytes).await;
        let upload = upload.clone();
        match app.blocking_at_once(move |runtime| upload.store(runtime, share)).await? {
            Some(stored) => break stored,
            // With all of the room, the next try cannot run out.
            None => expected_bytes = usize::MAX,
        }
    };
    let appended = Appended { appended: ingested.appended, without_key: Some(without_key).filter(|&count| count > 0) };
    Ok((ingested.is_replay.then_some([("idempotent-replayed", "true")]), Json(appended)))
}
