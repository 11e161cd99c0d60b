use http::{HeaderName, HeaderValue};

use super::{exported, refused};
use crate::{Fault, Instance, Request, Response, Verdict};

const MAX_HEADERS: usize = 100;

fn check_headers(headers: &[(String, String)]) -> Result<(), Fault> {
    let is_valid =
        |(name, value): &&(String, String)| name.parse::<HeaderName>().is_ok() && value.parse::<HeaderValue>().is_ok();
    match headers.iter().find(|header| !is_valid(header)) {
        Some((name, _)) => Err(Fault::Broke(format!("invalid header {:?}", super::brief(name)))),
        None if headers.len() > MAX_HEADERS => Err(Fault::Broke(format!("more than {MAX_HEADERS} headers"))),
        None => Ok(()),
    }
}

impl Instance {
    pub fn handle(&mut self, route: u32, parameters: &[String], request: &Request) -> Result<Response, Fault> {
        let response = self.call(async |exports, store| {
            exported(&exports.routes)?.call_handle(store, route, parameters, request).await
        })?;
        let response = response.map_err(refused)?;
        self.check_response(&response).map(|()| response)
    }

    pub fn filter(&mut self, request: &Request) -> Result<Verdict, Fault> {
        let verdict = self
            .call(async |exports, store| exported(&exports.filter)?.call_check(store, request).await)?
            .map_err(refused)?;
        match &verdict {
            Verdict::Pass => {}
            Verdict::Answer(response) => self.check_response(response)?,
            Verdict::Change(changed) => {
                let target = format!("{}?{}", changed.path, changed.query);
                let is_path = changed.path.starts_with('/') && !changed.path.contains(['?', '#']);
                if !is_path
                    || target.parse::<http::uri::PathAndQuery>().is_err()
                    || changed.method.parse::<http::Method>().is_err()
                {
                    return Err(Fault::Broke("the changed request has an invalid method, path or query".into()));
                }
                self.check_size(changed.body.len()).and(check_headers(&changed.headers))?;
            }
        }
        Ok(verdict)
    }

    fn check_response(&self, response: &Response) -> Result<(), Fault> {
        if !(200..600).contains(&response.status) {
            return Err(Fault::Broke(format!("invalid status {}", response.status)));
        }
        self.check_size(response.body.len()).and(check_headers(&response.headers))
    }
}
