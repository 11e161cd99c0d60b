//! Exchanging the admin's token for the console's cookie.

use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use nodeyard_sandbox::Role;

use crate::app::{App, State};
use crate::auth::Caller;
use crate::auth::cookie::{self, SESSION_SECONDS};
use crate::error::ApiError;
use crate::request::headers;

fn set_cookie(app: &App, headers: &HeaderMap, value: &str, seconds: u64) -> impl IntoResponse + use<> {
    let is_secure = app.options.tls.is_some() || headers::text(headers, "x-forwarded-proto") == Some("https");
    let name = cookie::name(&app.gate.secrets());
    let secure = if is_secure { "; Secure" } else { "" };
    (
        StatusCode::NO_CONTENT,
        [("set-cookie", format!("{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Strict{secure}"))],
    )
}

/// Whether the caller is signed in, or has the admin's token.
#[utoipa::path(get, path = "/v1/session", responses((status = 204), (status = "default", body = ApiError)))]
pub(super) async fn show_session(caller: Caller) -> Result<StatusCode, ApiError> {
    caller.require(Role::Admin).map(|()| StatusCode::NO_CONTENT)
}

/// Sets a cookie that stands for the admin's token for a week, in requests from this origin only. Role: admin.
#[utoipa::path(post, path = "/v1/session", responses((status = 204), (status = "default", body = ApiError)))]
pub(super) async fn sign_in(app: State, caller: Caller, headers: HeaderMap) -> Result<impl IntoResponse, ApiError> {
    caller.require(Role::Admin)?;
    let session = cookie::new_value(&app.gate.secrets()).map_err(ApiError::internal)?;
    Ok(set_cookie(&app, &headers, &session, SESSION_SECONDS))
}

/// Ends the session, so that no copy of its cookie works, and clears the cookie. Role: admin.
#[utoipa::path(delete, path = "/v1/session", responses((status = 204), (status = "default", body = ApiError)))]
pub(super) async fn sign_out(app: State, caller: Caller, headers: HeaderMap) -> Result<impl IntoResponse, ApiError> {
    caller.require(Role::Admin)?;
    let gate = app.gate.clone();
    app.blocking(move |_| gate.sign_out(&caller)).await?;
    Ok(set_cookie(&app, &headers, "", 0))
}
