//! Plugins' request filters.

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use nodeyard_sandbox::{Listener, Verdict};

use crate::app::App;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::guest_http::{for_guest, from_guest, header_map};
use crate::request::body::{Limit, Received};
use crate::request::target;

pub(crate) enum Filtered {
    /// The request goes on, as the last filter left it.
    Passed(Request),
    Answered(Response),
}

fn closed(name: &str, why: &str) -> ApiError {
    ApiError::new(503, "filter_unavailable", format_args!("the request filter {name} {why}; see the server's log"))
}

pub(crate) async fn apply(app: &App, listener: Listener, mut request: Request) -> Result<Filtered, ApiError> {
    for filter in
        app.runtime.plugins.request_filters(listener).map_err(|missing| closed(&missing.name, "is not loaded"))?
    {
        let name = filter.name.clone();
        let reads_body = filter.reads_body;
        let (mut parts, body) = request.into_parts();
        let caller = parts.extensions.get::<Caller>().cloned().unwrap_or_default();
        let largest = Limit {
            bytes: app.options.max_body_size.max(app.runtime.settings.max_plugin_size as usize),
            setting: "max-body-size, max-plugin-size",
        };
        let (read, unread) = if reads_body { (body, None) } else { (Body::empty(), Some(body)) };
        let Received { bytes, share: _share } = app.receive_from(&caller, read, largest).await?;
        let shown = for_guest(&parts, bytes);
        let checked = app
            .in_turn(format!("{name}/"), move |runtime| {
                runtime.plugins.call_filter(&filter, &shown).map(|verdict| (verdict, shown.body))
            })
            .await;
        let (verdict, bytes) = checked.map_err(|error| {
            tracing::warn!("the request filter {name} failed: {}", error.message.escape_debug());
            closed(&name, "failed")
        })?;
        request = match verdict {
            Verdict::Answer(answer) => return Ok(Filtered::Answered(from_guest(answer))),
            Verdict::Pass => Request::from_parts(parts, unread.unwrap_or(bytes.into())),
            Verdict::Change(changed) => {
                parts.method = changed.method.parse().unwrap_or(parts.method);
                parts.headers = header_map(&changed.headers);
                let mut request = Request::from_parts(parts, unread.unwrap_or(changed.body.into()));
                target::retarget(&mut request, &changed.path, &changed.query);
                target::normalise(&mut request);
                // A filter that knows a token may vouch for the caller with it.
                let caller = app.gate.identify(&mut request).await.or(caller);
                request.extensions_mut().insert(caller);
                request
            }
        };
    }
    Ok(Filtered::Passed(request))
}
