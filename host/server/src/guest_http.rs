//! Requests and responses in the form that plugins have them.

use std::sync::Arc;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use nodeyard_sandbox::{self as sandbox, Listener};

use crate::connections::Connection;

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
pub(crate) fn header_map(headers: &[(String, String)]) -> HeaderMap {
    headers.iter().filter_map(|(name, value)| Some((name.parse().ok()?, value.parse().ok()?))).collect()
}

pub(crate) fn from_guest(answer: sandbox::Response) -> Response {
    let mut response = Response::new(Body::from(answer.body));
    *response.status_mut() = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    *response.headers_mut() = header_map(&answer.headers);
    for name in NOT_FOR_PLUGINS {
        response.headers_mut().remove(name);
    }
    // A plugin's page would otherwise run with the console's origin, and its cookie.
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    response
}
