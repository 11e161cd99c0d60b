//! A plugin as `/v1/plugins` shows it.

use std::sync::atomic::Ordering::Relaxed;

use nodeyard_graph::ShippedTouch;
use nodeyard_graph::node::Access;
use nodeyard_sandbox::{Description, Grants, GuestLimits, Route, digest};
use serde::Serialize;
use utoipa::ToSchema;

use super::entry::PluginEntry;

#[derive(Serialize, ToSchema)]
pub struct PluginReport {
    name: String,
    source: PluginSource,
    /// The SHA-256 of the newest component, loaded or not.
    digest: String,
    /// The SHA-256 of its `.toml`.
    config_digest: Option<String>,
    status: PluginStatus,
    /// Why the newest files do not load.
    error: Option<String>,
    /// The digest of the version in use, which the members below describe.
    active_digest: Option<String>,
    version: String,
    description: String,
    exports: PluginExports,
    grants: Grants,
    /// What the topologies that it ships reach. A topology that a user's file has replaced is left out.
    touches: Vec<TopologyTouch>,
    /// There is one for each of those that is not granted.
    warnings: Vec<String>,
    limits: Option<GuestLimits>,
    /// The bytes that its instances hold now.
    memory: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum PluginSource {
    Embedded,
    Folder,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum PluginStatus {
    Compiling,
    Failed,
    Ready,
}

#[derive(Serialize, ToSchema)]
struct TopologyTouch {
    topology: String,
    access: Access,
    /// The log, the file or folder, the host, or the variable.
    name: String,
    /// The two in words, such as "reads the log orders".
    summary: String,
    granted: bool,
}

#[derive(Serialize, ToSchema)]
struct PluginExports {
    classes: Vec<String>,
    services: Vec<String>,
    topologies: Vec<String>,
    routes: Vec<PluginRoute>,
    /// The listeners that it can filter.
    filters: Vec<&'static str>,
    /// Whether it is a `wasi:cli` command.
    command: bool,
}

#[derive(Serialize, ToSchema)]
struct PluginRoute {
    method: String,
    path: String,
    listener: &'static str,
    role: &'static str,
    description: String,
}

impl From<Route> for PluginRoute {
    fn from(Route { method, path, listener, role, description, .. }: Route) -> Self {
        Self { method, path, listener: listener.name(), role: role.name(), description }
    }
}

impl From<Description> for PluginExports {
    fn from(description: Description) -> Self {
        Self {
            classes: description.classes.into_iter().map(|class| class.name).collect(),
            services: description.services.into_iter().map(|service| service.name).collect(),
            topologies: description.topologies.into_keys().collect(),
            routes: description.routes.into_iter().map(PluginRoute::from).collect(),
            filters: description.filters.iter().map(|filter| filter.listener.name()).collect(),
            command: description.is_command,
        }
    }
}

impl PluginReport {
    /// Adds what a topology reaches, if this plugin's script has it do that.
    pub(crate) fn add_touch(&mut self, topology: &str, shipped: &ShippedTouch) {
        if shipped.plugin != self.name {
            return;
        }
        if !shipped.is_granted {
            self.warnings.push(format!("the topology {topology} {}", shipped.complaint()));
        }
        self.touches.push(TopologyTouch {
            topology: topology.into(),
            access: shipped.touch.access,
            name: shipped.touch.name.clone(),
            summary: shipped.touch.to_string(),
            granted: shipped.is_granted,
        });
    }

    pub(super) fn of(name: &str, entry: &PluginEntry) -> Self {
        let description = entry.version().map(|version| version.description.clone()).unwrap_or_default();
        let code = entry.version().and_then(|version| version.compiled());
        Self {
            name: name.into(),
            source: if entry.is_embedded { PluginSource::Embedded } else { PluginSource::Folder },
            digest: entry.content.digest.clone(),
            config_digest: entry.content.toml.as_deref().map(digest),
            status: match entry {
                PluginEntry { is_compiling: true, .. } => PluginStatus::Compiling,
                PluginEntry { error: Some(_), .. } => PluginStatus::Failed,
                _ => PluginStatus::Ready,
            },
            error: entry.error.clone(),
            active_digest: entry.active.as_ref().map(|active| active.digest.clone()),
            version: description.version.clone(),
            description: description.summary.clone(),
            exports: description.into(),
            grants: entry.version().map(|version| version.grants.clone()).unwrap_or_default(),
            touches: Vec::new(),
            warnings: Vec::new(),
            limits: code.map(|code| code.config.limits),
            memory: code.map_or(0, |code| code.memory.load(Relaxed)),
        }
    }
}
