//! `POST /v1/logs/NAME`

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use nodeyard_message::input::csv::CsvOptions;
use nodeyard_message::input::{Charset, Format, Records};
use nodeyard_message::{Limits, Packed, json, path};
use nodeyard_runtime::Runtime;
use nodeyard_runtime::logs::{Idempotency, Ingested, Parcel};
use nodeyard_sandbox::Role;
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::packing::{Packer, Unstored, with_room};
use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::body::{self, Limit, Received};
use crate::request::headers;
use crate::request::room::Share;
use crate::request::{Name, Parameters};

const TABLE_OPTIONS: [&str; 3] = ["separator", "columns", "header_line"];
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

fn table_options(parameters: &Parameters, warnings: &mut Vec<String>) -> Result<Option<CsvOptions>, ApiError> {
    match parameters.given("format").map(str::to_lowercase).as_deref() {
        Some(format @ ("csv" | "tsv")) => {
            CsvOptions::new(format == "tsv", |name| parameters.given(name)).map(Some).map_err(ApiError::invalid)
        }
        Some(other) => {
            warnings.push(format!("format is csv or tsv, so {:?} was ignored", json::excerpt(other, 80)));
            Ok(None)
        }
        None => {
            let given = TABLE_OPTIONS.iter().filter(|name| parameters.given(name).is_some());
            warnings.extend(given.map(|name| format!("{name} was ignored, since it needs format=csv")));
            Ok(None)
        }
    }
}

struct Upload {
    log: String,
    idempotency_key: Option<String>,
    body: Received,
    format: Option<Format>,
    /// There are some if the body is a table.
    csv: Option<CsvOptions>,
    charset: Option<Charset>,
    key_field: Option<String>,
    limit: Limit,
}

/// What was noticed in a body.
#[derive(Default)]
struct Remarks {
    /// How many messages lack the key field.
    without_key: usize,
    title: Option<String>,
}

struct Stored {
    ingested: Ingested,
    remarks: Remarks,
}

impl Upload {
    fn store(&self, runtime: &Runtime, share: &mut Share) -> Result<Stored, Unstored> {
        let idempotency = self.idempotency_key.clone().map(|key| Idempotency { key, digest: self.digest() });
        let mut remarks = Remarks::default();
        let ingested = runtime.ingest.append(&self.log, idempotency.as_ref(), |parcel| {
            self.pack(parcel, share, runtime.settings.graph.messages).map(|noticed| remarks = noticed)
        })?;
        Ok(Stored { ingested, remarks })
    }

    fn pack(&self, parcel: &mut Parcel, share: &mut Share, limits: Limits) -> Result<Remarks, Unstored> {
        let mut records = Records::unopened(body::unpacked(&self.body.bytes, self.limit)?, self.charset, limits);
        records.open(self.format, &self.csv.clone().unwrap_or_default()).map_err(ApiError::from)?;
        let mut packer = Packer::new(parcel, share, self.key_field.as_deref(), self.limit, limits);
        let now = nodeyard_message::now().to_string();
        let is_text = records.format() == Format::Text;
        while let Some(record) = records.next_record().map_err(ApiError::from)? {
            if is_text && self.key_field.is_some() {
                return Err(ApiError::invalid("key names a field of JSON values, and this body is text").into());
            }
            packer.push(record.line, Packed::new(record.kind, &now, &record.value))?;
        }
        Ok(Remarks { without_key: packer.without_key, title: records.title().map(ToString::to_string) })
    }

    fn digest(&self) -> String {
        let table = self.csv.as_ref().map(|csv| format!("{:?} {:?}", csv.separator, csv.columns)).unwrap_or_default();
        let options = format!("{:?}{table}\n", self.key_field);
        hex::encode(Sha256::new().chain_update(options).chain_update(&self.body.bytes).finalize())
    }
}

#[derive(Serialize, ToSchema)]
struct Appended {
    appended: usize,
    /// How many lack the field that `key` names, if any do.
    #[serde(skip_serializing_if = "Option::is_none")]
    without_key: Option<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// Appends all of a body or none of it, and answers once it is durable. Role: ingest.
#[utoipa::path(
    post,
    path = "/v1/logs/{name}",
    params(
        ("name" = String, Path),
        ("key" = Option<String>, Query, description = "The field whose value becomes each message's KEY."),
        ("format" = Option<String>, Query, description = "`csv` or `tsv` makes a struct of each row. Otherwise Content-Type decides."),
        ("separator" = Option<String>, Query, description = "Between a row's cells. Left out, it is told from the first rows."),
        ("columns" = Option<String>, Query, description = "The names, joined by commas, for a table that has no header."),
        ("header_line" = Option<u32>, Query, description = "The line that a table's header is on. Left out, it is told from the first rows."),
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
    let mut warnings = parameters.warnings_for_all_but(&[&["key", "format"][..], &TABLE_OPTIONS].concat());
    let csv = table_options(&parameters, &mut warnings)?;
    let format = if csv.is_some() { Some(Format::Csv) } else { format_of(&media)? };
    let key_field = parameters.given("key").map(String::from);
    let idempotency_key = headers::text(&headers, "idempotency-key").map(String::from);
    if headers.contains_key("idempotency-key")
        && idempotency_key.as_ref().is_none_or(|key| !(1..=MAX_IDEMPOTENCY_KEY).contains(&key.len()))
    {
        return Err(ApiError::invalid(format_args!("an Idempotency-Key is text of 1 to {MAX_IDEMPOTENCY_KEY} bytes")));
    }
    let body = app.bodies.receive(body, limit).await?;
    let stated_bytes = body.stated_size();
    let upload = Upload { log, idempotency_key, body, format, csv, charset, key_field, limit };
    let Stored { ingested, remarks } =
        with_room(&app, stated_bytes, move |runtime, share| upload.store(runtime, share)).await?;
    warnings.extend(remarks.title);
    let without_key = Some(remarks.without_key).filter(|&count| count > 0);
    let appended = Appended { appended: ingested.appended, without_key, warnings };
    Ok((ingested.is_replay.then_some([("idempotent-replayed", "true")]), Json(appended)))
}
