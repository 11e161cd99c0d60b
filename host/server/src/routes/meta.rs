//! What the server says about itself.

use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use nodeyard_sandbox::{Role, WIT_VERSION};
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;

/// This rises only when a client of the version before could no longer work.
pub const PROTOCOL_VERSION: u32 = 1;

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    /// `ok`; `degraded` while the store refuses writes or is not safe, and reads go on; `unavailable` while the store cannot be reached.
    status: &'static str,
    /// `ok`, or what is wrong. It names files only to a caller with a token.
    store: String,
}

/// Whether the server can do its work.
#[utoipa::path(get, path = "/health", security(()), responses((status = 200, body = Health), (status = 503, body = Health)))]
pub(super) async fn health(app: State, caller: Caller) -> (StatusCode, Json<Health>) {
    let Some(fault) = app.runtime.store().fault() else {
        return (StatusCode::OK, Json(Health { status: "ok", store: "ok".into() }));
    };
    let (code, status, plain) = match fault {
        nodeyard_store::StoreError::Unavailable(_) => {
            (StatusCode::SERVICE_UNAVAILABLE, "unavailable", "NATS cannot be reached")
        }
        nodeyard_store::StoreError::Refused(_) => (StatusCode::OK, "degraded", "the NATS stream needs attention"),
        _ => (StatusCode::OK, "degraded", "the last write failed"),
    };
    (code, Json(Health { status, store: if caller.is_known() { fault.to_string() } else { plain.into() } }))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Version {
    name: &'static str,
    version: &'static str,
    /// The version of the HTTP interface.
    protocol: u32,
    /// The version of the package nodeyard:plugin.
    wit: &'static str,
    /// The version of the stored data's format.
    data: u32,
    /// What a sender must keep to.
    limits: Limits,
}

#[derive(Serialize, ToSchema)]
struct Limits {
    max_message_size: usize,
    max_body_size: usize,
    max_json_depth: usize,
}

/// The versions of the server and of what it speaks.
#[utoipa::path(get, path = "/version", security(()), responses((status = 200, body = Version)))]
pub(super) async fn version(app: State) -> Json<Version> {
    let messages = app.runtime.settings.graph.messages;
    let limits = Limits {
        max_message_size: messages.message_bytes,
        max_body_size: app.options.max_body_size,
        max_json_depth: messages.json_depth,
    };
    Json(Version {
        name: "nodeyard",
        version: env!("CARGO_PKG_VERSION"),
        protocol: PROTOCOL_VERSION,
        wit: WIT_VERSION,
        data: nodeyard_store::FORMAT_VERSION,
        limits,
    })
}

/// Figures in Prometheus's text format. Role: read.
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String, content_type = "text/plain"), (status = "default", body = ApiError)))]
pub(super) async fn metrics(app: State, caller: Caller) -> Result<impl IntoResponse, ApiError> {
    caller.require(Role::Read)?;
    let page = app.blocking(|runtime| runtime.metrics.text()).await?;
    Ok(([("content-type", "text/plain; version=0.0.4; charset=utf-8")], page))
}
