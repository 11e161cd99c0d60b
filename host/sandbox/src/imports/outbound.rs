//! `wasi:http`, to granted hosts only. Redirects are the guest's to follow, so each is checked too.

use std::sync::Arc;

use http_body_util::BodyExt;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks, default_send_request};

use crate::output::Chatter;
use crate::{Config, Level};

type Pending<T> = Box<dyn Future<Output = Result<T, Error>> + Send>;

pub(crate) struct Outbound {
    pub plugin: String,
    pub config: Arc<Config>,
    pub chatter: Arc<Chatter>,
}

impl WasiHttpHooks for Outbound {
    fn send_request(
        &mut self,
        request: http::Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Pending<()>,
    ) -> Pending<(http::Response<WasiBody>, Pending<()>)> {
        if !self.config.grants.allows_http(request.uri()) {
            let host = request.uri().authority().map_or("", |authority| authority.as_str());
            let advice = format!("HTTP to {host} is not granted; add it to grants.http in {}.toml", self.plugin);
            self.chatter.log(Level::Warn, &advice);
            return Box::new(async { Err(Error::HttpRequestDenied) });
        }
        Box::new(async move {
            let (response, connection) = default_send_request(request, options).await?;
            Ok((response.map(BodyExt::boxed_unsync), Box::new(connection) as Pending<()>))
        })
    }
}
