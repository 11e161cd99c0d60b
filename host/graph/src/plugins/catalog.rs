//! The plugins in use at one moment. A graph keeps the catalog it was built from.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use nodeyard_message::json;
use nodeyard_message::schema::ServiceInfo;
use nodeyard_sandbox::{Config, Description, Listener, LoadError, Plugin, Sandbox};

use crate::CommandError;
use crate::command::suggestion;
use crate::guest::GuestNode;
use crate::node::{ClassInfo, Made, Making, Shape};
use crate::nodes::BUILTINS;

/// Compiles a plugin that was listed before it was needed.
type Compile = Box<dyn Fn() -> Result<Arc<Plugin>, LoadError> + Send + Sync>;

/// One version of one plugin.
pub(crate) struct Loaded {
    pub name: String,
    pub description: Description,
    pub classes: Vec<Arc<ClassInfo>>,
    /// In the order of the description's.
    pub services: Vec<Arc<ClassInfo>>,
    code: OnceLock<Result<Arc<Plugin>, LoadError>>,
    compile: Option<Compile>,
}

impl Loaded {
    fn new(
        name: &str,
        description: Description,
        code: OnceLock<Result<Arc<Plugin>, LoadError>>,
        compile: Option<Compile>,
    ) -> Arc<Self> {
        let info = |class: &_| {
            Arc::new(ClassInfo {
                class: Clone::clone(class),
                shape: Shape::Step,
                requests: Vec::new(),
                plugin: name.into(),
            })
        };
        let services = description.services.iter().map(|service| crate::services::class_of(service, name)).collect();
        Arc::new(Self {
            name: name.into(),
            classes: description.classes.iter().map(info).collect(),
            services,
            description,
            code,
            compile,
        })
    }

    pub fn ready(plugin: Arc<Plugin>) -> Arc<Self> {
        Self::new(&plugin.name, plugin.description.clone(), Ok(plugin.clone()).into(), None)
    }

    pub fn lazy(
        sandbox: &Arc<Sandbox>,
        name: &'static str,
        wasm: &'static [u8],
        description: Description,
        config: Config,
    ) -> Arc<Self> {
        let sandbox = sandbox.clone();
        Self::new(
            name,
            description,
            OnceLock::new(),
            Some(Box::new(move || Plugin::load(&sandbox, name, wasm, config.clone()))),
        )
    }

    pub fn code(&self) -> Result<Arc<Plugin>, CommandError> {
        let code = self.code.get_or_init(|| self.compile.as_ref().map_or(Err(LoadError::NoRole), |compile| compile()));
        code.clone().map_err(|error| CommandError::new("plugin_failed", format_args!("plugin {}: {error}", self.name)))
    }

    /// `None` if it has not been compiled yet.
    pub fn compiled(&self) -> Option<&Arc<Plugin>> {
        self.code.get()?.as_ref().ok()
    }

    /// The names that it takes, each with what kind of name it is.
    pub fn claims(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let Description { classes, services, topologies, .. } = &self.description;
        let classes = classes.iter().map(|class| ("class", class.name.as_str()));
        let services = services.iter().map(|service| ("service", service.name.as_str()));
        classes.chain(services).chain(topologies.keys().map(|name| ("topology", name.as_str())))
    }
}

#[derive(Default)]
pub(crate) struct Catalog {
    pub plugins: BTreeMap<String, Arc<Loaded>>,
    /// Plugins that are not usable yet, and may have the class that is missing.
    pub compiling: Vec<String>,
    /// For each listener, the plugins that must filter it, in order. They may not be loaded.
    pub filters: Vec<(Listener, String)>,
}

impl Catalog {
    pub fn classes(&self) -> impl Iterator<Item = &Arc<ClassInfo>> {
        BUILTINS.values().map(|builtin| &builtin.info).chain(self.plugins.values().flat_map(|plugin| &plugin.classes))
    }

    pub fn class(&self, name: &str) -> Option<Arc<ClassInfo>> {
        self.classes().find(|info| info.class.name == name).cloned()
    }

    pub fn no_such_class(&self, name: &str) -> CommandError {
        let mut hint = suggestion(name, self.classes().map(|info| info.class.name.as_str()));
        if !self.compiling.is_empty() {
            hint = format!(" yet: {} is still compiling{hint}", self.compiling.join(", "));
        }
        CommandError::new("unknown_class", format_args!("no class {:?}{hint}", json::excerpt(name, 80)))
    }

    pub fn make(&self, info: &ClassInfo, making: &Making) -> Made {
        match self.plugins.get(&info.plugin) {
            Some(plugin) => GuestNode::make(plugin.code()?, making),
            None => (BUILTINS[&info.class.name].make)(making),
        }
    }

    pub fn services(&self) -> impl Iterator<Item = (&Arc<Loaded>, &ServiceInfo)> {
        self.plugins
            .values()
            .flat_map(|plugin| plugin.description.services.iter().map(move |service| (plugin, service)))
    }

    pub fn has_code(&self, code: &Arc<Plugin>) -> bool {
        self.plugins
            .get(&code.name)
            .and_then(|plugin| plugin.compiled())
            .is_some_and(|current| Arc::ptr_eq(current, code))
    }

    /// Whether both have the same version of a plugin.
    pub fn agrees(&self, other: &Self, plugin: &str) -> bool {
        self.plugins.get(plugin).map(Arc::as_ptr) == other.plugins.get(plugin).map(Arc::as_ptr)
    }
}
