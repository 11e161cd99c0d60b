//! The WIT exports `routes` and `filter`.

use super::bindings::exports::nodeyard::plugin::{filter, routes};
use super::bindings::nodeyard::plugin::http as wit;
use super::bindings::nodeyard::plugin::types::Failure;
use super::exports::{Exports, PLUGIN, call};
use crate::Error;
use crate::http::{Listener, Request, Response, Role, Verdict};

impl From<Listener> for wit::Listener {
    fn from(listener: Listener) -> Self {
        if listener == Listener::Client { Self::Client } else { Self::Management }
    }
}

impl From<Response> for wit::Response {
    fn from(Response { status, headers, body }: Response) -> Self {
        Self { status, headers, body }
    }
}

fn incoming(request: wit::Request, parameters: Vec<String>) -> Request {
    let wit::Request { listener, peer, method, path, query, headers, body } = request;
    let listener = if listener == wit::Listener::Client { Listener::Client } else { Listener::Management };
    Request { listener, peer, method, path, query, headers, body, parameters }
}

impl routes::Guest for Exports {
    fn routes() -> Vec<routes::Route> {
        let convert = |(service, route): (String, crate::http::Route)| routes::Route {
            method: route.method,
            path: route.path,
            listener: route.listener.into(),
            role: match route.role {
                Role::Anyone => routes::Role::Anyone,
                Role::Read => routes::Role::Read,
                Role::Ingest => routes::Role::Ingest,
                Role::Admin => routes::Role::Admin,
            },
            description: route.description,
            service,
        };
        PLUGIN.with(|plugin| plugin.routes.iter().cloned().map(convert).collect())
    }

    fn handle(route: u32, parameters: Vec<String>, request: wit::Request) -> Result<wit::Response, Failure> {
        let (response, _) = call(|runtime| {
            let handler = PLUGIN.with(|plugin| plugin.routes.get(route as usize).map(|(_, route)| route.handler));
            let handler = handler.ok_or_else(|| Error::new("no such route"))?;
            runtime.attempt(None, |cx| handler(&incoming(request, parameters), cx))
        })?;
        Ok(response.into())
    }
}

impl filter::Guest for Exports {
    fn filters() -> Vec<filter::FilterInfo> {
        let Some(filter) = PLUGIN.with(|plugin| plugin.filter) else { return Vec::new() };
        let info =
            |&listener: &Listener| filter::FilterInfo { listener: listener.into(), reads_body: filter.reads_body };
        filter.listeners.iter().map(info).collect()
    }

    fn check(request: wit::Request) -> Result<filter::Verdict, Failure> {
        let (verdict, _) = call(|runtime| {
            let filter = PLUGIN.with(|plugin| plugin.filter).ok_or_else(|| Error::new("no filter"))?;
            runtime.attempt(None, |cx| (filter.check)(incoming(request, Vec::new()), cx))
        })?;
        Ok(match verdict {
            Verdict::Pass => filter::Verdict::Pass,
            Verdict::Answer(response) => filter::Verdict::Answer(response.into()),
            Verdict::Change(Request { listener, peer, method, path, query, headers, body, .. }) => {
                filter::Verdict::Change(wit::Request {
                    listener: listener.into(),
                    peer,
                    method,
                    path,
                    query,
                    headers,
                    body,
                })
            }
        })
    }
}
