//! Asking a plugin what it offers.

use std::collections::BTreeSet;

use nodeyard_message::schema::{Argument, ArgumentKind, Class, ServiceInfo, Verb};
use nodeyard_message::{json, path};

use super::wit;
use crate::bindings::nodeyard::plugin::types;
use crate::{Description, Fault, Instance, Route};

impl Instance {
    pub(crate) fn describe(&mut self) -> Result<Description, Fault> {
        let (info, classes, services, routes, filters) = self.call(async |exports, store| {
            macro_rules! ask {
                ($role:ident.$function:ident) => {
                    match &exports.$role {
                        Some(role) => Some(role.$function(&mut *store).await?),
                        None => None,
                    }
                };
            }
            Ok((
                ask!(manifest.call_describe),
                ask!(node.call_classes),
                ask!(service.call_services),
                ask!(routes.call_routes),
                ask!(filter.call_filters),
            ))
        })?;
        let mut description = Description {
            classes: classes.into_iter().flatten().map(class).collect::<Result<_, _>>().map_err(Fault::Broke)?,
            services: services.into_iter().flatten().map(service).collect(),
            routes: routes.unwrap_or_default(),
            filters: filters.unwrap_or_default(),
            ..Description::default()
        };
        info.map_or(Ok(()), |info| add_manifest(&mut description, info))
            .and_then(|()| check(&description))
            .map_err(Fault::Broke)?;
        Ok(description)
    }
}

fn add_manifest(description: &mut Description, info: wit::manifest::PluginInfo) -> Result<(), String> {
    check_metadata("the manifest", &info.metadata)?;
    check_unique("topology", info.topologies.iter().map(|topology| &topology.name))?;
    info.topologies.iter().try_for_each(|topology| path::check_name("topology", &topology.name))?;
    description.topologies = info.topologies.into_iter().map(|topology| (topology.name, topology.tsl)).collect();
    description.version = super::brief(&info.version);
    description.summary = super::brief(&info.description);
    Ok(())
}

fn check(description: &Description) -> Result<(), String> {
    description.classes.iter().try_for_each(Class::check)?;
    description.services.iter().try_for_each(ServiceInfo::check)?;
    check_unique("class", description.classes.iter().map(|class| &class.name))?;
    check_unique("service", description.services.iter().map(|service| &service.name))?;
    for Route { method, path, service, .. } in &description.routes {
        if !path.starts_with('/') || method.parse::<http::Method>().is_err() || *method != method.to_uppercase() {
            return Err(format!("route {method} {path}: the method is in capitals, and the path begins with `/`"));
        } else if !service.is_empty() && !description.services.iter().any(|info| info.name == *service) {
            return Err(format!("route {method} {path}: the plugin has no service {service:?}"));
        }
    }
    Ok(())
}

fn check_unique<'a>(what: &str, mut names: impl Iterator<Item = &'a String>) -> Result<(), String> {
    let mut seen = BTreeSet::new();
    names.find(|&name| !seen.insert(name)).map_or(Ok(()), |name| Err(format!("{what} {name:?} is declared twice")))
}

fn check_metadata(owner: &str, metadata: &str) -> Result<(), String> {
    let is_object = metadata.trim_start().starts_with('{') && json::validate(metadata, 128).is_ok();
    if is_object || metadata.is_empty() { Ok(()) } else { Err(format!("{owner}: metadata is not a JSON object")) }
}

fn class(class: wit::node::Class) -> Result<Class, String> {
    check_metadata(&class.name, &class.metadata)?;
    Ok(Class {
        deterministic: json::member(&class.metadata, "deterministic") != Some("false"),
        name: class.name,
        description: class.description,
        category: class.category,
        arguments: class.arguments.into_iter().map(argument).collect(),
        verbs: class.verbs.into_iter().map(verb).collect(),
    })
}

fn service(info: wit::service::ServiceInfo) -> ServiceInfo {
    ServiceInfo { name: info.name, description: info.description, verbs: info.verbs.into_iter().map(verb).collect() }
}

fn verb(verb: types::Verb) -> Verb {
    Verb { arguments: verb.arguments.into_iter().map(argument).collect(), ..Verb::new(&verb.name, &verb.description) }
}

fn argument(argument: types::Argument) -> Argument {
    let types::Argument { name, description, kind, required, default, choices, repeated } = argument;
    let kind = match kind {
        types::ArgumentKind::Text => ArgumentKind::Text,
        types::ArgumentKind::Integer => ArgumentKind::Integer,
        types::ArgumentKind::Number => ArgumentKind::Number,
        types::ArgumentKind::Boolean => ArgumentKind::Boolean,
        types::ArgumentKind::Json => ArgumentKind::Json,
    };
    Argument { name, description, kind, required, default, choices, repeated }
}
