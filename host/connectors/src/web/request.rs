//! Making a request of a parcel.

use std::io::Write;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use http::header::{
    AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HOST, TRANSFER_ENCODING, USER_AGENT,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri};
use nodeyard_graph::held::Parcel;
use nodeyard_message::{Batch, Packed, json, kind};
use nodeyard_sandbox::Grants;
use nodeyard_sandbox::secrets::Secrets;
use percent_encoding::percent_decode_str;

use crate::template::{Template, Unfit};

const IDEMPOTENCY_KEY: HeaderName = HeaderName::from_static("idempotency-key");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BodyFormat {
    /// One message's VALUE.
    Value,
    Ndjson,
    Array,
}

pub(super) struct Header {
    name: HeaderName,
    value: Template,
}

impl Header {
    pub fn parse(word: &str) -> Result<Self, String> {
        let (name, value) = word.split_once(':').ok_or(r#"write a header as header="Name: value""#)?;
        let name: HeaderName = name.trim().parse().map_err(|_| format!("{name:?} cannot be a header's name"))?;
        if [CONTENT_LENGTH, TRANSFER_ENCODING].contains(&name) {
            return Err(format!("the header {name} follows from the body, and cannot be set"));
        }
        Ok(Self { name, value: Template::parse(value.trim())? })
    }
}

pub(super) struct Recipe {
    pub url: Template,
    pub method: Method,
    pub headers: Vec<Header>,
    pub format: BodyFormat,
    pub is_gzipped: bool,
    pub secrets: Arc<Secrets>,
    /// The URL must keep to these, whatever its secrets become.
    pub held_to: Option<Grants>,
}

fn is_text(message: &Packed) -> bool {
    message.kind & kind::STRUCT == 0 && message.value.starts_with('"')
}

/// In a batch, a line of text is a JSON string without its newline.
fn element(message: Packed) -> String {
    match is_text(&message) {
        true => json::quote(json::text(message.value).trim_end_matches('\n')),
        false => message.value.into(),
    }
}

impl Recipe {
    pub fn has_fields(&self) -> bool {
        self.url.has_fields() || self.headers.iter().any(|header| header.value.has_fields())
    }

    /// A request with no body. With no `value`, the recipe is only being tried out.
    pub fn head(&self, value: Option<&str>) -> Result<Request<Bytes>, Unfit> {
        let url = self.url.url(value, &self.secrets)?;
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (credentials, host) =
            authority.rsplit_once('@').map_or((None, authority), |(user, host)| (Some(user), host));
        let scheme = scheme.to_lowercase();
        let origin = format!("{scheme}://{host}/").parse::<Uri>().ok().filter(|origin| {
            let has_valid_port = origin.port_u16().is_some() || origin.host() == Some(host);
            ["http", "https"].contains(&scheme.as_str())
                && has_valid_port
                && origin.host().is_some_and(|name| !name.is_empty())
        });
        let origin = origin.ok_or_else(|| Unfit::Settings("the URL must be like https://HOST[:PORT]/PATH".into()))?;
        if self.held_to.as_ref().is_some_and(|grants| !grants.allows_http(&origin)) {
            return Err(Unfit::Settings(
                "the URL's host is not granted to this topology's plugin; add it to grants.http".into(),
            ));
        }
        let mut request = Request::new(Bytes::new());
        *request.method_mut() = self.method.clone();
        let uri = format!("{origin}{}", path.strip_prefix('/').unwrap_or(path)).parse();
        *request.uri_mut() = uri.map_err(|error| Unfit::Message(format!("the URL is not valid: {error}")))?;

        let headers = request.headers_mut();
        for Header { name, value: template } in &self.headers {
            let text = template.header(value, &self.secrets)?;
            let invalid =
                |_| Unfit::Settings(format!("the header {name} has a line break or another control character"));
            headers.append(name, HeaderValue::from_bytes(text.as_bytes()).map_err(invalid)?);
        }
        set_unless_given(headers, HOST, host);
        set_unless_given(headers, USER_AGENT, concat!("nodeyard/", env!("CARGO_PKG_VERSION")));
        if let Some(credentials) = credentials {
            let mut plain: Vec<u8> = percent_decode_str(credentials).collect();
            plain.extend((!credentials.contains(':')).then_some(b':'));
            set_unless_given(headers, AUTHORIZATION, &format!("Basic {}", BASE64_STANDARD.encode(plain)));
        }
        Ok(request)
    }

    pub fn request(&self, parcel: &Parcel) -> Result<Request<Bytes>, Unfit> {
        let mut request = self.head(parcel.batch.get(0).map(|first| first.value))?;
        set_unless_given(request.headers_mut(), IDEMPOTENCY_KEY, &parcel.identity());
        if [Method::GET, Method::HEAD].contains(&self.method) {
            return Ok(request);
        }
        let (media, text) = self.body(&parcel.batch);
        set_unless_given(request.headers_mut(), CONTENT_TYPE, media);
        let mut body = text.into_bytes();
        if self.is_gzipped {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            body = encoder.write_all(&body).and_then(|()| encoder.finish()).expect("memory takes any write");
            set_unless_given(request.headers_mut(), CONTENT_ENCODING, "gzip");
        }
        request.headers_mut().insert(CONTENT_LENGTH, body.len().into());
        *request.body_mut() = body.into();
        Ok(request)
    }

    fn body(&self, batch: &Batch) -> (&'static str, String) {
        let elements = batch.iter().map(element);
        match (self.format, batch.get(0).filter(is_text)) {
            (BodyFormat::Value, Some(line)) => ("text/plain; charset=utf-8", json::text(line.value).into_owned()),
            (BodyFormat::Value, None) => ("application/json", elements.collect()),
            (BodyFormat::Ndjson, _) => ("application/x-ndjson", elements.map(|element| element + "\n").collect()),
            (BodyFormat::Array, _) => ("application/json", format!("[{}]", elements.collect::<Vec<_>>().join(","))),
        }
    }
}

fn set_unless_given(headers: &mut HeaderMap, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        headers.entry(name).or_insert(value);
    }
}
