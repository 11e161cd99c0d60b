//! The console's files, which are built from `host/console`.

use axum::http::Uri;
use axum::response::IntoResponse;
use include_dir::{Dir, include_dir};

use crate::error::ApiError;

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/console");

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; font-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub(super) async fn file(uri: Uri) -> Result<impl IntoResponse, ApiError> {
    let name = Some(&uri.path()[1..]).filter(|name| !name.is_empty()).unwrap_or("index.html");
    let file = FILES.get_file(name).ok_or_else(ApiError::no_route)?;
    let media = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("woff2") => "font/woff2",
        Some("txt") => "text/plain; charset=utf-8",
        _ => "application/octet-stream",
    };
    // The name of any other asset has a hash of its content.
    let caching =
        if name.starts_with("assets/") && !name.ends_with(".txt") { "max-age=31536000, immutable" } else { "no-cache" };
    Ok((
        [
            ("content-type", media),
            ("cache-control", caching),
            ("content-security-policy", POLICY),
            ("referrer-policy", "no-referrer"),
        ],
        file.contents(),
    ))
}
