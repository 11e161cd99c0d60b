//! Instances that answer callers: services, routes and filters.

use std::collections::HashMap;
use std::sync::Arc;

use nodeyard_graph::guest::Scope;
use nodeyard_graph::{Catalog, CommandError, Facilities, GraphContext};
use nodeyard_sandbox::{Fault, Instance, Level, Plugin};
use nodeyard_store::StoreError;
use parking_lot::Mutex;

use crate::keys;

/// In a mount's space, this number rises with each commit. Where servers share a store, it
/// shows that another has changed the state under this one's instance.
const VERSION: &str = "version";
const TRIES: usize = 50;
const MAX_WAITING: usize = 128;

struct Mounted {
    plugin: Arc<Plugin>,
    instance: Instance,
    scope: Arc<Scope>,
    context: Arc<GraphContext>,
    version: Version,
}

/// The state that an instance has seen. After the store has lost commits, the same number can stand for another.
#[derive(PartialEq, Eq)]
struct Version {
    stored: Option<Vec<u8>>,
    rebuilds: u64,
}

/// Callers take turns at an instance by locking its slot.
type MountSlot = Arc<Mutex<Option<Mounted>>>;

pub(crate) struct Mounts {
    facilities: Arc<Facilities>,
    /// They go by the space of their state, so that a plugin and its replacement never run side by side.
    slots: Mutex<HashMap<String, MountSlot>>,
}

impl Mounts {
    pub fn new(facilities: Arc<Facilities>) -> Self {
        Self { facilities, slots: Mutex::default() }
    }

    /// Runs one call, and commits what it did before returning. An empty `service` is the plugin's own state.
    pub fn call<T>(
        &self,
        plugin: &Arc<Plugin>,
        service: &str,
        work: impl Fn(&mut Instance) -> Result<T, Fault>,
    ) -> Result<T, CommandError> {
        let space = if service.is_empty() { keys::plugin(&plugin.name) } else { keys::service(service) };
        let slot = self.slots.lock().entry(space.clone()).or_default().clone();
        // Each caller that waits holds a thread, and a slow plugin must not get them all.
        if Arc::strong_count(&slot) > MAX_WAITING {
            return Err(CommandError::new(
                "unavailable",
                format_args!("{space} is busy: {MAX_WAITING} calls are waiting for it"),
            ));
        }
        let mut slot = slot.lock();
        let store = &self.facilities.store;
        for tries in 1.. {
            store.refresh()?;
            let rebuilds = store.rebuilds();
            let version = Version { stored: store.get(&space, VERSION)?, rebuilds };
            // Taken out, so that any failure below leaves no instance behind.
            let current =
                slot.take().filter(|mounted| Arc::ptr_eq(&mounted.plugin, plugin) && mounted.version == version);
            let mut mounted = current.map_or_else(|| Mounted::new(&self.facilities, plugin, &space, version), Ok)?;
            let value = work(&mut mounted.instance).and_then(|value| mounted.scope.keep().map(|_| value));
            let value = value.inspect_err(|fault| {
                if !matches!(fault, Fault::Refused(_)) {
                    mounted.context.report(Level::Error, "", &fault.to_string());
                }
            })?;
            match mounted.commit() {
                Err(StoreError::Conflict { .. } | StoreError::Rebuilt) if tries < TRIES => {
                    std::thread::sleep(std::time::Duration::from_millis(fastrand::u64(..5 * tries as u64)))
                }
                committed => {
                    committed?;
                    *slot = Some(mounted);
                    return Ok(value);
                }
            }
        }
        unreachable!("the last try returns")
    }

    /// Frees the instances of plugins that are gone.
    pub fn prune(&self, catalog: &Catalog) {
        for mut slot in self.slots.lock().values().filter_map(|slot| slot.try_lock()) {
            slot.take_if(|mounted| !catalog.has_code(&mounted.plugin));
        }
    }
}

impl Mounted {
    fn new(facilities: &Arc<Facilities>, plugin: &Arc<Plugin>, space: &str, version: Version) -> Result<Self, Fault> {
        let context = Arc::new(GraphContext::loose(facilities, space, space));
        let scope = Arc::new(Scope::new(&context, plugin, ""));
        Ok(Self { plugin: plugin.clone(), instance: scope.start(plugin, None)?, scope, context, version })
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        let mut pending = self.context.pending.lock();
        if pending.is_empty() {
            return Ok(());
        }
        let next = keys::incremented(self.version.stored.clone());
        pending.expect(&self.context.space, VERSION, self.version.stored.replace(next.clone()));
        pending.rebuilds = Some(self.version.rebuilds);
        pending.put(&self.context.space, VERSION, next);
        drop(pending);
        self.context.commit_loose()
    }
}
