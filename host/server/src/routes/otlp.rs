//! `POST /v1/otlp/LOG/v1/logs`

use std::io::Read;
use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use nodeyard_connectors::otlp::{self, Encoding, Rejections, Unread};
use nodeyard_message::input::InputError;
use nodeyard_message::{Packed, kind, path};
use nodeyard_runtime::Runtime;
use nodeyard_runtime::logs::Parcel;
use nodeyard_sandbox::Role;

use super::packing::{Packer, Unstored, with_room};
use crate::app::{App, State};
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::body::{self, Limit, Received};
use crate::request::room::Share;
use crate::request::{Name, Parameters, headers};

/// Statuses that say nothing against the request. An exporter tries again only after 429, 502, 503 and 504.
const PASSING: [u16; 4] = [408, 500, 503, 507];
const RETRY_AFTER_SECONDS: &str = "1";

struct Export {
    log: String,
    body: Received,
    encoding: Encoding,
    key_field: Option<String>,
    limit: Limit,
}

impl Export {
    fn store(&self, runtime: &Runtime, share: &mut Share) -> Result<Rejections, Unstored> {
        let mut rejections = Rejections::default();
        runtime.ingest.append(&self.log, None, |parcel| {
            self.pack(runtime, parcel, share).map(|rejected| rejections = rejected)
        })?;
        Ok(rejections)
    }

    fn pack(&self, runtime: &Runtime, parcel: &mut Parcel, share: &mut Share) -> Result<Rejections, Unstored> {
        let mut bytes = Vec::new();
        let unpacked = body::unpacked(&self.body.bytes, self.limit)?.read_to_end(&mut bytes);
        unpacked.map_err(|cause| ApiError::from(InputError::Io { line: 1, cause }))?;
        let limits = runtime.settings.graph.messages;
        let mut packer = Packer::new(parcel, share, self.key_field.as_deref(), self.limit, limits);
        let now = nodeyard_message::now().to_string();
        let mut count = 0;
        let read = otlp::read(&bytes, self.encoding, limits, |value| {
            count += 1;
            packer.push(count, Packed::new(kind::STRUCT, &now, value))
        });
        read.map_err(|unread| match unread {
            Unread::Invalid(cause) => ApiError::invalid(format_args!("this is not an export of logs: {cause}")).into(),
            Unread::Stopped(unstored) => unstored,
        })
    }
}

async fn receive(
    app: &Arc<App>,
    log: String,
    key: Option<&str>,
    headers: &HeaderMap,
    body: Body,
) -> Result<Vec<u8>, ApiError> {
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    let encoding = Encoding::of(&headers::content_type(headers)?.media).ok_or_else(|| {
        ApiError::new(415, "unsupported_type", "OTLP is sent as application/x-protobuf or application/json")
    })?;
    let limit = app.options.body_limit();
    let body = app.bodies.receive(body, limit).await?;
    let stated_bytes = body.stated_size();
    let export = Export { log: log.clone(), body, encoding, key_field: key.map(String::from), limit };
    let rejections = with_room(app, stated_bytes, move |runtime, share| export.store(runtime, share)).await?;
    if let Some(summary) = rejections.summary() {
        tracing::warn!("OTLP for the log {log}: {summary:?}");
    }
    Ok(otlp::success(rejections, encoding))
}

fn as_otlp_failure(error: ApiError, encoding: Encoding) -> Response {
    let body = otlp::failure(error.message.clone(), encoding);
    let mut response = error.into_response().map(|_| Body::from(body));
    if PASSING.contains(&response.status().as_u16()) {
        *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
        response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static(RETRY_AFTER_SECONDS));
    }
    response
}

/// Appends a struct for each record of an OTLP export, and answers once they are durable. Role: ingest.
#[utoipa::path(
    post,
    path = "/v1/otlp/{name}/v1/logs",
    params(
        ("name" = String, Path, description = "The log."),
        ("key" = Option<String>, Query, description = "The field whose value becomes KEY, such as `resource.service.name`."),
    ),
    request_body(content((String = "application/x-protobuf"), (Object = "application/json"))),
    responses(
        (status = 200, description = "OTLP's `ExportLogsServiceResponse`.", content((String = "application/x-protobuf"), (Object = "application/json"))),
        (status = "default", description = "OTLP's `Status`.", content((String = "application/x-protobuf"), (Object = "application/json"))),
    )
)]
pub(super) async fn export_logs(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let encoding = Encoding::of(&headers::media_type(&headers)).unwrap_or(Encoding::Json);
    let key = parameters.given("key");
    let answer = match caller.require_for_log(Role::Ingest, &log) {
        Ok(()) => receive(&app, log, key, &headers, body).await,
        Err(refusal) => Err(refusal),
    };
    let mut response = answer.map_or_else(|error| as_otlp_failure(error, encoding), IntoResponse::into_response);
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(encoding.media_type()));
    response
}
