//! `/v1/plugins`

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use nodeyard_runtime::plugins::{MAX_CONFIG_BYTES, PluginReport, Upload};
use nodeyard_sandbox::Role;
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::body::{Limit, Received};
use crate::request::headers;
use crate::request::{Name, Parameters};

#[derive(Serialize, ToSchema)]
pub(super) struct PluginList {
    plugins: Vec<PluginReport>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DeletedPlugin {
    name: String,
    /// This is always true.
    deleted: bool,
}

/// Each plugin's digest, status, exports, grants and memory, and what its topologies touch. Role: read.
#[utoipa::path(get, path = "/v1/plugins", responses((status = 200, body = PluginList), (status = "default", body = ApiError)))]
pub(super) async fn list_plugins(app: State, caller: Caller) -> Result<Json<PluginList>, ApiError> {
    caller.require(Role::Read).map(|()| Json(PluginList { plugins: app.runtime.plugin_reports() }))
}

/// One plugin. `status` is `compiling`, `ready` or `failed`; `active_digest` is the version in use. Role: read.
#[utoipa::path(get, path = "/v1/plugins/{name}", params(("name" = String, Path)), responses((status = 200, body = PluginReport), (status = "default", body = ApiError)))]
pub(super) async fn show_plugin(app: State, caller: Caller, Name(name): Name) -> Result<Json<PluginReport>, ApiError> {
    caller.require(Role::Read)?;
    Ok(Json(app.runtime.plugin_report(&name)?))
}

/// Adds or replaces a plugin, and answers once it is in use. One that does not load changes nothing. Role: admin.
#[utoipa::path(
    put,
    path = "/v1/plugins/{name}",
    params(
        ("name" = String, Path),
        ("digest" = Option<String>, Query, description = "The component's SHA-256. With no body, one that the server has is used, or the answer is 404 `unknown_digest`."),
        ("X-Plugin-Config" = Option<String>, Header, description = "NAME.toml in base64, to change it in the same step."),
    ),
    request_body(content = Option<String>, content_type = "application/wasm"),
    responses((status = 200, body = PluginReport), (status = "default", body = ApiError))
)]
pub(super) async fn put_plugin(
    app: State,
    caller: Caller,
    Name(name): Name,
    parameters: Parameters,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<PluginReport>, ApiError> {
    caller.require(Role::Admin)?;
    let config = headers::text(&headers, "x-plugin-config").map(|encoded| BASE64_STANDARD.decode(encoded)).transpose();
    let config = config.map_err(|cause| ApiError::invalid(format_args!("X-Plugin-Config is not base64: {cause}")))?;
    let digest = parameters.text("digest").map(str::to_lowercase);
    let Received { bytes, share: _share } = app
        .bodies
        .receive(body, Limit { bytes: app.runtime.settings.max_plugin_size as usize, setting: "max-plugin-size" })
        .await?;
    app.blocking(move |runtime| {
        let wasm = Some(&bytes[..]).filter(|bytes| !bytes.is_empty() || digest.is_none());
        if wasm.zip(digest.as_ref()).is_some_and(|(wasm, digest)| nodeyard_sandbox::digest(wasm) != *digest) {
            return Err(ApiError::invalid("the body does not have that digest"));
        }
        let upload = Upload { wasm, digest: digest.as_deref().filter(|_| wasm.is_none()), config: config.as_deref() };
        Ok(Json(runtime.put_plugin(name.strip_suffix(".wasm").unwrap_or(&name), upload)?))
    })
    .await
}

/// Replaces a plugin's NAME.toml: its grants, limits and settings. Role: admin.
#[utoipa::path(
    put,
    path = "/v1/plugins/{name}/config",
    params(("name" = String, Path)),
    request_body(content = String, content_type = "application/toml"),
    responses((status = 200, body = PluginReport), (status = "default", body = ApiError))
)]
pub(super) async fn put_plugin_config(
    app: State,
    caller: Caller,
    Name(name): Name,
    body: Body,
) -> Result<Json<PluginReport>, ApiError> {
    caller.require(Role::Admin)?;
    let bytes = app
        .bodies
        .receive(body, Limit { bytes: MAX_CONFIG_BYTES as usize, setting: "fixed for a plugin's .toml" })
        .await?
        .bytes;
    app.blocking(move |runtime| {
        runtime.put_plugin(&name, Upload { config: Some(&bytes), ..Upload::default() }).map(Json)
    })
    .await
}

/// Removes a plugin and its NAME.toml. Topologies that use it stop; their state and cursors stay. Role: admin.
#[utoipa::path(delete, path = "/v1/plugins/{name}", params(("name" = String, Path)), responses((status = 200, body = DeletedPlugin), (status = "default", body = ApiError)))]
pub(super) async fn delete_plugin(
    app: State,
    caller: Caller,
    Name(name): Name,
) -> Result<Json<DeletedPlugin>, ApiError> {
    caller.require(Role::Admin)?;
    app.blocking(move |runtime| runtime.delete_plugin(&name).map(|()| Json(DeletedPlugin { name, deleted: true })))
        .await
}
