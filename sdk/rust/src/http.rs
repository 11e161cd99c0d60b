//! HTTP routes under `/x/PLUGIN/`, and request filters.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Context, Error, Result};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Listener {
    /// `--listen`
    #[default]
    Management,
    /// `--client-listen`
    Client,
}

/// The token that a caller needs. The admin's will always do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Anyone,
    Read,
    Ingest,
    Admin,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    pub listener: Listener,
    /// The address of the connection's other end.
    pub peer: String,
    pub method: String,
    /// Still percent-encoded, as is the query.
    pub path: String,
    pub query: String,
    /// Names are in lower case.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    /// The decoded segments that the route has in braces, in order.
    pub parameters: Vec<String>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// The decoded value of a query parameter.
    pub fn query(&self, name: &str) -> Option<String> {
        form_urlencoded::parse(self.query.as_bytes())
            .find(|(other, _)| other == name)
            .map(|(_, value)| value.into_owned())
    }

    /// The body as JSON. An error here answers 400.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let body = self.body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.body);
        serde_json::from_slice(body)
            .map_err(|cause| Error::with_code("bad_arguments", format_args!("the body: {cause}")))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Response {
    pub fn empty(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new() }
    }

    pub fn json(status: u16, value: &impl Serialize) -> Result<Self> {
        Ok(Self { body: serde_json::to_vec(value)?, ..Self::empty(status) }.header("content-type", "application/json"))
    }

    pub fn text(status: u16, text: &str) -> Self {
        Self { body: text.into(), ..Self::empty(status) }.header("content-type", "text/plain; charset=utf-8")
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }
}

/// An error answers 400 if its code is `bad_arguments`, 403 `forbidden`, 404
/// `not_found`, 409 `conflict`, else 500; and commits nothing.
pub type Handler = fn(&Request, &mut Context) -> Result<Response>;

/// A route of a [`Service`](crate::Service). It begins on the management listener, for the admin only.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Route {
    pub method: String,
    pub path: String,
    pub description: String,
    pub listener: Listener,
    pub role: Role,
    pub handler: Handler,
}

impl Route {
    /// `path` is below `/x/PLUGIN`, such as `/jobs/{id}`.
    pub fn new(method: &str, path: &str, description: &str, handler: Handler) -> Self {
        let method = method.into();
        let path = path.into();
        let description = description.into();
        Self { method, path, description, listener: Listener::Management, role: Role::Admin, handler }
    }

    pub fn listener(self, listener: Listener) -> Self {
        Self { listener, ..self }
    }

    pub fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Pass,
    Change(Request),
    Answer(Response),
}

/// Sees every request before the server does, on the listeners that `grants.filter` names.
pub trait Filter: 'static {
    /// The listeners it can be granted.
    const LISTENERS: &'static [Listener] = &[Listener::Management, Listener::Client];

    /// If false, `check` gets an empty body and cannot change the real one.
    const READS_BODY: bool = false;

    /// An error answers 503.
    fn check(request: Request, cx: &mut Context) -> Result<Verdict>;
}
