//! A request's path and query.

use axum::extract::Request;
use axum::http::Uri;

const WORDPRESS_PREFIX: &str = "/wp-json/newspack-nodes";

/// Sets the path and query, if they make a valid target.
pub(crate) fn retarget(request: &mut Request, path: &str, query: &str) {
    let mut parts = request.uri().clone().into_parts();
    parts.path_and_query = if query.is_empty() { path.parse().ok() } else { format!("{path}?{query}").parse().ok() };
    if let Ok(uri) = Uri::from_parts(parts) {
        *request.uri_mut() = uri;
    }
}

/// Takes off the WordPress prefix and needless escapes, so that no second spelling of a path gets past a filter.
pub(crate) fn normalise(request: &mut Request) {
    let path = request.uri().path();
    if !path.contains('%') && !path.starts_with(WORDPRESS_PREFIX) {
        return;
    }
    let mut pieces = path.split('%');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let is_hex = |digits: &&str| digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        match piece.get(..2).filter(is_hex).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) => {
                plain += &format!("{}{}", byte as char, &piece[2..])
            }
            Some(byte) => plain += &format!("%{byte:02X}{}", &piece[2..]),
            None => plain += &format!("%25{piece}"),
        }
    }
    let query = request.uri().query().unwrap_or_default().to_owned();
    retarget(
        request,
        plain.strip_prefix(WORDPRESS_PREFIX).filter(|rest| rest.starts_with("/v1/")).unwrap_or(&plain),
        &query,
    );
}
