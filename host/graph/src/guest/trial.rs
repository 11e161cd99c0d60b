//! An instance that is called exactly as asked: no retry, no narrowing, and nothing committed.

use std::sync::Arc;

use nodeyard_sandbox::{Fault, Instance, Plugin, Setup};

use super::scope::Scope;
use crate::context::{GraphContext, Mode};
use crate::facilities::Facilities;
use crate::keys;

pub struct Trial {
    plugin: Arc<Plugin>,
    /// A service has none.
    setup: Option<Setup>,
    scope: Arc<Scope>,
    instance: Option<Instance>,
}

impl Trial {
    /// A node of the class with these checked arguments, or with `None` the plugin's services.
    pub fn new(
        facilities: &Arc<Facilities>,
        plugin: &Arc<Plugin>,
        node: Option<(&str, &[String])>,
    ) -> Result<Self, Fault> {
        let graph =
            Arc::new(GraphContext { mode: Mode::Check, ..GraphContext::loose(facilities, "trial", keys::SCRATCH) });
        let scope = Scope::new(&graph, plugin, "node");
        let scope =
            if node.is_some() { scope.with_timers().map_err(|error| Fault::Host(error.to_string()))? } else { scope };
        let setup = node.map(|(class, arguments)| Setup {
            class: class.into(),
            name: "node".into(),
            arguments: arguments.into(),
            topology: String::new(),
            partition: 0,
        });
        let mut trial = Self { plugin: plugin.clone(), setup, scope: Arc::new(scope), instance: None };
        trial.call(|_| Ok(())).map(|()| trial)
    }

    pub fn call<T>(&mut self, work: impl FnOnce(&mut Instance) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut instance =
            self.instance.take().map_or_else(|| self.scope.start(&self.plugin, self.setup.as_ref()), Ok)?;
        let value = work(&mut instance)?;
        self.scope.keep()?;
        self.instance = Some(instance);
        Ok(value)
    }

    /// The next call goes to a new instance, over the same state.
    pub fn restart(&mut self) {
        self.instance = None;
    }

    pub fn timers(&self) -> Vec<String> {
        self.scope.timers.iter().flat_map(|timers| timers.lock().names()).collect()
    }
}
