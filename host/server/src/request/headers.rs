use axum::http::HeaderMap;
use nodeyard_message::input::Charset;

use crate::error::ApiError;

/// A header's value, if it is there and is text.
pub(crate) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

/// Content-Type without its parameters, in lower case. It is empty if there is none.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    let value = text(headers, "content-type").unwrap_or_default();
    value.split(';').next().unwrap_or_default().trim().to_lowercase()
}

pub(crate) struct ContentType {
    /// See [`media_type`].
    pub media: String,
    pub charset: Option<Charset>,
}

/// This also refuses a Content-Encoding that cannot be read.
pub(crate) fn content_type(headers: &HeaderMap) -> Result<ContentType, ApiError> {
    if let Some(encoding) = text(headers, "content-encoding")
        .filter(|encoding| !["gzip", "x-gzip", "identity"].contains(&encoding.to_lowercase().trim()))
    {
        return Err(ApiError::new(
            415,
            "unsupported_encoding",
            format_args!("Content-Encoding {encoding:?} is not supported; use gzip or none"),
        ));
    }
    let (_, parameters) = text(headers, "content-type").and_then(|value| value.split_once(';')).unwrap_or_default();
    let charset =
        Charset::of_content_type(parameters).map_err(|error| ApiError::new(415, "unsupported_charset", error))?;
    Ok(ContentType { media: media_type(headers), charset })
}
