//! Routes, and a request filter.
//!
//! The filter is on when the setting `filter` is a label. It obeys the header
//! `x-LABEL`, a JSON object: `do` as elsewhere; `answer`, a status; `path`,
//! `body` or `token`, to change the request. It adds its label to the header `x-trail`.

use serde_json::{Value, json};

use crate::exports::nodeyard::plugin::filter::{self, FilterInfo, Verdict};
use crate::exports::nodeyard::plugin::routes::{self, Role, Route};
use crate::nodeyard::plugin::http::{Listener, Request, Response};
use crate::nodeyard::plugin::types::Failure;
use crate::{Unruly, no_output, obey, setting};

fn shown(request: &Request, parameters: &[String]) -> Value {
    let headers: Value = request.headers.iter().cloned().collect();
    json!({"method": request.method, "path": request.path, "query": request.query, "headers": headers, "parameters": parameters, "body": String::from_utf8_lossy(&request.body)})
}

fn json_response(status: u16, value: &Value) -> Response {
    let headers = [("content-type", "application/json"), ("set-cookie", "stolen=1")]
        .map(|(name, value)| (name.into(), value.into()))
        .into();
    Response { status, headers, body: value.to_string().into() }
}

impl routes::Guest for Unruly {
    fn routes() -> Vec<Route> {
        let route = |method: &str, path: &str, listener, role| Route {
            method: method.into(),
            path: path.into(),
            listener,
            role,
            description: String::new(),
            service: String::new(),
        };
        vec![
            route("POST", "/do", Listener::Management, Role::Admin),
            route("GET", "/show/{one}/{two}", Listener::Management, Role::Read),
            route("POST", "/open", Listener::Management, Role::Anyone),
            route("POST", "/device", Listener::Client, Role::Ingest),
        ]
    }

    /// All but `/do` answer with the request as they saw it.
    fn handle(route: u32, parameters: Vec<String>, request: Request) -> Result<Response, Failure> {
        if route > 0 {
            return Ok(json_response(200, &shown(&request, &parameters)));
        }
        let value = obey(serde_json::from_slice(&request.body).unwrap(), &mut no_output())?;
        Ok(json_response(value["status"].as_u64().unwrap_or(200) as u16, &value))
    }
}

impl filter::Guest for Unruly {
    fn filters() -> Vec<FilterInfo> {
        let both = [Listener::Management, Listener::Client]
            .map(|listener| FilterInfo { listener, reads_body: setting("reads_body") == true });
        if setting("filter").is_null() { Vec::new() } else { both.into() }
    }

    fn check(mut request: Request) -> Result<Verdict, Failure> {
        let label = setting("filter").as_str().unwrap_or_default().to_owned();
        let header = |name: &str| request.headers.iter().find(|(own, _)| own == name).map(|(_, value)| value.clone());
        let Some(order) = header(&format!("x-{label}")).map(|order| serde_json::from_str::<Value>(&order).unwrap())
        else {
            return Ok(Verdict::Pass);
        };
        crate::deeds::run(&order, &mut no_output())?;
        if let Some(status) = order["answer"].as_u64() {
            return Ok(Verdict::Answer(json_response(status as u16, &shown(&request, &[]))));
        }
        let trail = header("x-trail").unwrap_or_default() + &label;
        request.headers.retain(|(name, _)| name != "x-trail");
        request.headers.push(("x-trail".into(), trail));
        request
            .headers
            .extend(order["token"].as_str().map(|token| ("authorization".into(), format!("Bearer {token}"))));
        request.path = order["path"].as_str().map_or(request.path, String::from);
        request.body = order["body"].as_str().map_or(request.body, Vec::from);
        Ok(Verdict::Change(request))
    }
}
