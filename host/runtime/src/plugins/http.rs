//! Plugins' routes and request filters, for the server to call.

use std::sync::Arc;

use nodeyard_graph::CommandError;
use nodeyard_sandbox::{Listener, Plugin, Request, Response, Role, Route, Verdict};

use super::{InUse, Plugins};

pub struct FoundRoute {
    pub role: Role,
    /// Calls with the same name wait for each other.
    pub queue: String,
    plugin: Arc<Plugin>,
    index: usize,
    parameters: Vec<String>,
}

/// A plugin has no route for a request.
#[derive(Default)]
pub struct NoRoute {
    /// The methods that the path does have.
    pub allowed: Vec<String>,
}

/// A listener must have a filter that is not loaded.
pub struct MissingFilter {
    pub name: String,
}

pub struct RequestFilter {
    pub name: String,
    pub reads_body: bool,
    plugin: Arc<Plugin>,
}

/// The segments that stand where the route has braces, if it matches.
fn parameters(route: &Route, segments: &[String]) -> Option<Vec<String>> {
    let pattern: Vec<&str> = route.path[1..].split('/').collect();
    let is_parameter = |part: &str| part.starts_with('{') && part.ends_with('}');
    let fits =
        |(part, segment): (&&str, &String)| if is_parameter(part) { !segment.is_empty() } else { part == segment };
    let matches = pattern.len() == segments.len() && pattern.iter().zip(segments).all(fits);
    matches.then(|| {
        pattern
            .iter()
            .zip(segments)
            .filter(|(part, _)| is_parameter(part))
            .map(|(_, segment)| segment.clone())
            .collect()
    })
}

impl Plugins {
    /// `segments` are the decoded path below `/x/PLUGIN/`.
    pub fn find_route(
        &self,
        plugin: &str,
        listener: Listener,
        method: &str,
        segments: &[String],
    ) -> Result<FoundRoute, NoRoute> {
        let catalog = self.catalog();
        let plugin = catalog.plugins.get(plugin).and_then(|loaded| loaded.compiled()).ok_or_else(NoRoute::default)?;
        let mut allowed = Vec::new();
        for (index, route) in
            plugin.description.routes.iter().enumerate().filter(|(_, route)| route.listener == listener)
        {
            match parameters(route, segments) {
                Some(parameters) if route.method == method => {
                    return Ok(FoundRoute {
                        role: route.role,
                        queue: format!("{}/{}", plugin.name, route.service),
                        plugin: plugin.clone(),
                        index,
                        parameters,
                    });
                }
                Some(_) => allowed.push(route.method.clone()),
                None => {}
            }
        }
        Err(NoRoute { allowed })
    }

    pub fn call_route(&self, route: &FoundRoute, request: &Request) -> Result<Response, CommandError> {
        let service = &route.plugin.description.routes[route.index].service;
        self.mounts
            .call(&route.plugin, service, |instance| instance.handle(route.index as u32, &route.parameters, request))
    }

    /// A listener's filters in order.
    pub fn request_filters(&self, listener: Listener) -> Result<Vec<RequestFilter>, MissingFilter> {
        let InUse { catalog, filters } = self.in_use.read().clone();
        let filter = |name: &String| {
            let plugin = catalog.plugins.get(name)?.compiled()?.clone();
            let info = plugin.description.filters.iter().find(|info| info.listener == listener)?;
            Some(RequestFilter { name: name.clone(), reads_body: info.reads_body, plugin })
        };
        let names = filters.iter().filter(|required| required.listener == listener).map(|required| &required.plugin);
        names.map(|name| filter(name).ok_or_else(|| MissingFilter { name: name.clone() })).collect()
    }

    pub fn call_filter(&self, filter: &RequestFilter, request: &Request) -> Result<Verdict, CommandError> {
        self.mounts.call(&filter.plugin, "", |instance| instance.filter(request))
    }
}
