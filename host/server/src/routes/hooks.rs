//! `POST /hooks/NAME`

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use nodeyard_runtime::hooks::Receipt;
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::Name;
use crate::request::body::Limit;

#[derive(Serialize, ToSchema)]
pub(super) struct Delivered {
    /// A delivery with the same id was stored before, so this one was dropped.
    repeated: bool,
}

/// Delivers to the `Webhook` of this name, and answers once that is durable. It needs a signature, and no token.
#[utoipa::path(
    post,
    path = "/hooks/{name}",
    params(("name" = String, Path)),
    security(()),
    request_body(content((serde_json::Value = "application/json"), (String = "text/plain"))),
    responses((status = 200, body = Delivered), (status = "default", body = ApiError))
)]
pub(super) async fn deliver(
    app: State,
    caller: Caller,
    Name(hook): Name,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Delivered>, ApiError> {
    let receivers = app.blocking(move |runtime| runtime.hooks.receivers(&hook)).await?;
    let bytes = app.runtime.settings.graph.messages.message_bytes.min(app.options.max_body_size);
    let body = app.receive_from(&caller, body, Limit { bytes, setting: "max-message-size, max-body-size" }).await?;
    let receipt = app.blocking(move |runtime| {
        // Taken whole, so that its share of memory is kept meanwhile.
        let body = body;
        runtime.hooks.deliver(&receivers, &headers, &body.bytes)
    });
    Ok(Json(Delivered { repeated: matches!(receipt.await?, Receipt::Repeated) }))
}
