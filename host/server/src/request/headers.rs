use axum::http::HeaderMap;
use nodeyard_message::input::Charset;

use crate::error::ApiError;

/// A header's value, if it is there and is text.
pub(crate) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

pub(crate) struct ContentType {
    /// The media type, in lower case.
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
    let value = text(headers, "content-type").unwrap_or_default().to_lowercase();
    let mut parts = value.split(';').map(str::trim);
    let media = parts.next().unwrap_or_default().into();
    let charset = parts
        .find_map(|part| part.strip_prefix("charset="))
        .map(|name| Charset::named(name.trim_matches('"')))
        .transpose();
    let charset = charset.map_err(|error| ApiError::new(415, "unsupported_charset", error))?;
    Ok(ContentType { media, charset })
}
