//! `/x/PLUGIN/…`

use axum::Extension;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use nodeyard_runtime::plugins::NoRoute;
use nodeyard_sandbox::Listener;
use percent_encoding::percent_decode_str;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::guest_http;
use crate::request::body::Received;

pub(super) async fn call(
    app: State,
    caller: Caller,
    Extension(listener): Extension<Listener>,
    request: Request,
) -> Result<Response, ApiError> {
    let (parts, body) = request.into_parts();
    let (plugin, rest) = nodeyard_message::path::split(parts.uri.path().strip_prefix("/x/").unwrap_or_default());
    let segments = rest
        .split('/')
        .map(|segment| percent_decode_str(segment).decode_utf8().map(String::from))
        .collect::<Result<Vec<_>, _>>();
    let segments = segments.map_err(|_| ApiError::invalid("the path is not UTF-8"))?;
    let route = match app.runtime.plugins.find_route(plugin, listener, parts.method.as_str(), &segments) {
        Ok(route) => route,
        Err(NoRoute { allowed }) if allowed.is_empty() => return Err(ApiError::no_route()),
        Err(NoRoute { allowed }) => {
            return Ok(([("allow", allowed.join(", "))], ApiError::wrong_method()).into_response());
        }
    };
    caller.require(route.role)?;
    let Received { bytes, share: _share } = app.receive_from(&caller, body, app.options.body_limit()).await?;
    let request = guest_http::for_guest(&parts, bytes);
    match app.in_turn(route.queue.clone(), move |runtime| runtime.plugins.call_route(&route, &request)).await {
        // A panic's text and place are for the operator, who has them in the log.
        Err(error) if error.code == "plugin_failed" && !caller.is_known() => {
            Err(ApiError::new(500, &error.code, "the plugin failed"))
        }
        // The JavaScript and Go SDKs catch theirs, and give the stack as the message.
        Err(error) if ["exception", "panic"].contains(&error.code.as_str()) && !caller.is_known() => {
            tracing::warn!("a route of the plugin {plugin} failed: {:?}", error.message);
            Err(ApiError::new(500, &error.code, "the plugin failed"))
        }
        answer => answer.map(guest_http::from_guest),
    }
}
