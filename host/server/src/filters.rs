//! Plugins' request filters, and requests and responses in the form that plugins have them.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use nodeyard_graph::sandbox::{self, Listener, Verdict};

use crate::auth::Caller;
use crate::body::Limit;
use crate::connections::Connection;
use crate::error::ApiError;
use crate::{App, front};

/// Headers that belong to the connection, or would act on the console's origin.
const NOT_FOR_PLUGINS: [&str; 8] = [
    "connection",
    "content-length",
    "transfer-encoding",
    "upgrade",
    "keep-alive",
    "set-cookie",
    "clear-site-data",
    "service-worker-allowed",
];

pub(crate) fn for_guest(parts: &Parts, body: Vec<u8>) -> sandbox::Request {
    sandbox::Request {
        listener: parts.extensions.get().copied().unwrap_or(Listener::Management),
        peer: parts
            .extensions
            .get::<Arc<Connection>>()
            .map(|connection| connection.peer.to_string())
            .unwrap_or_default(),
        method: parts.method.to_string(),
        path: parts.uri.path().into(),
        query: parts.uri.query().unwrap_or_default().into(),
        headers: parts
            .headers
            .iter()
            .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()))
            .collect(),
        body,
    }
}

/// The sandbox has checked that they are valid.
fn header_map(headers: &[(String, String)]) -> HeaderMap {
    headers.iter().filter_map(|(name, value)| Some((name.parse().ok()?, value.parse().ok()?))).collect()
}

pub(crate) fn from_guest(answer: sandbox::Response) -> Response {
    let mut response = Response::new(Body::from(answer.body));
    *response.status_mut() = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    *response.headers_mut() = header_map(&answer.headers);
    NOT_FOR_PLUGINS.iter().for_each(|&name| drop(response.headers_mut().remove(name)));
    // A plugin's page would otherwise run with the console's origin, and its cookie.
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    response
}

fn closed(name: &str, why: &str) -> ApiError {
    ApiError::new(503, "filter_unavailable", format_args!("the request filter {name} {why}; see the server's log"))
}

/// The request as the last filter left it, or the answer that one gave.
pub(crate) async fn apply(
    app: &App,
    listener: Listener,
    mut request: Request,
) -> Result<Result<Request, Response>, ApiError> {
    for filter in app.runtime.request_filters(listener).map_err(|name| closed(&name, "is not loaded"))? {
        let (name, reads_body, (mut parts, body)) = (filter.name.clone(), filter.reads_body, request.into_parts());
        let caller = parts.extensions.get::<Caller>().copied().unwrap_or_default();
        let largest = Limit(
            app.options.max_body_size.max(app.runtime.settings.max_plugin_size as usize),
            "max-body-size, max-plugin-size",
        );
        let (bytes, unread) = if reads_body {
            (app.receive_from(caller, body, largest).await?.bytes, None)
        } else {
            (Vec::new(), Some(body))
        };
        let shown = for_guest(&parts, bytes);
        let checked = app
            .in_turn(format!("{name}/"), move |runtime| {
                runtime.call_filter(&filter, &shown).map(|verdict| (verdict, shown.body))
            })
            .await;
        let (verdict, bytes) = checked.map_err(|error| {
            tracing::warn!("the request filter {name} failed: {}", error.message.escape_debug());
            closed(&name, "failed")
        })?;
        request = match verdict {
            Verdict::Answer(answer) => return Ok(Err(from_guest(answer))),
            Verdict::Pass => Request::from_parts(parts, unread.unwrap_or(bytes.into())),
            Verdict::Change(changed) => {
                (parts.method, parts.headers) =
                    (changed.method.parse().unwrap_or(parts.method), header_map(&changed.headers));
                let mut request = Request::from_parts(parts, unread.unwrap_or(changed.body.into()));
                front::retarget(&mut request, &changed.path, &changed.query);
                front::normalise(&mut request);
                // A filter that knows a token may vouch for the caller with it.
                let caller = app.options.secrets.take_credentials(&mut request).or(caller);
                request.extensions_mut().insert(caller);
                request
            }
        };
    }
    Ok(Ok(request))
}
