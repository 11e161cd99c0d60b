//! Waking readers when a log grows.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

pub type Wake = Arc<dyn Fn() + Send + Sync>;

#[derive(Default, Clone)]
pub(crate) struct Watchers(Arc<RwLock<HashMap<String, Vec<Wake>>>>);

impl Watchers {
    pub fn watch(&self, log: &str, wake: Wake) -> Watch {
        self.0.write().entry(log.into()).or_default().push(wake.clone());
        Watch { watchers: self.clone(), log: log.into(), wake }
    }

    pub fn wake(&self, log: &str) {
        for wake in self.0.read().get(log).into_iter().flatten() {
            wake();
        }
    }

    pub fn wake_all(&self) {
        for wake in self.0.read().values().flatten() {
            wake();
        }
    }
}

/// Stops the waking when dropped.
#[must_use]
pub struct Watch {
    watchers: Watchers,
    log: String,
    wake: Wake,
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut logs = self.watchers.0.write();
        let Some(wakes) = logs.get_mut(&self.log) else { return };
        if let Some(index) = wakes.iter().position(|wake| Arc::ptr_eq(wake, &self.wake)) {
            wakes.swap_remove(index);
        }
        if wakes.is_empty() {
            logs.remove(&self.log);
        }
    }
}
