//! Finding the topologies that serve a webhook, and storing a delivery for them.

use std::sync::Arc;

use http::HeaderMap;
use nodeyard_connectors::web::{Hook, Refusal, hook_log};
use nodeyard_graph::CommandError;
use nodeyard_graph::node::SharedInput;
use nodeyard_sandbox::digest;

use crate::fleet::Fleet;
use crate::logs::{Idempotency, Ingest};
use crate::plugins::Plugins;

pub struct Hooks {
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) plugins: Arc<Plugins>,
    pub(crate) ingest: Arc<Ingest>,
}

/// One topology's `Webhook`.
pub struct Receiver {
    log: String,
    arguments: Vec<String>,
    is_active: bool,
}

pub enum Receipt {
    Stored,
    /// A delivery with the same id was stored before.
    Repeated,
}

impl Hooks {
    fn declared(&self, hook: &str) -> Vec<Receiver> {
        let mut receivers = Vec::new();
        for (name, topology) in self.fleet.topologies.all().iter() {
            for input in topology.plan.iter().flat_map(|plan| plan.shared_inputs.values()) {
                if let SharedInput::Hook { name: own, arguments } = input
                    && own == hook
                {
                    let is_active = topology.is_active() || !topology.spawned.is_empty();
                    receivers.push(Receiver { log: hook_log(name, hook), arguments: arguments.clone(), is_active });
                }
            }
        }
        receivers
    }

    /// Those that run. There is at least one.
    pub fn receivers(&self, hook: &str) -> Result<Vec<Receiver>, CommandError> {
        let mut receivers = self.declared(hook);
        if receivers.is_empty() && self.fleet.peers.is_clustered() {
            // It may have been saved through another server a moment ago.
            self.fleet.catch_up()?;
            receivers = self.declared(hook);
        }
        // A topology that cannot load may be the one, and a sender gives up sooner on 404 than on 503.
        let could_be_meant = |tsl: &str| tsl.contains("Webhook") && tsl.split_whitespace().any(|word| word == hook);
        let is_unloaded = self
            .fleet
            .topologies
            .all()
            .values()
            .any(|topology| topology.plan.is_none() && could_be_meant(&topology.tsl));
        if receivers.is_empty() && !is_unloaded && self.plugins.catalog().compiling.is_empty() {
            return Err(CommandError::not_found("there is no such webhook"));
        }
        receivers.retain(|receiver| receiver.is_active);
        if receivers.is_empty() {
            return Err(CommandError::new("unavailable", "the topology of this webhook is not running"));
        }
        Ok(receivers)
    }

    /// Returns once the delivery is durable for every receiver that accepts its signature.
    pub fn deliver(&self, receivers: &[Receiver], headers: &HeaderMap, body: &[u8]) -> Result<Receipt, CommandError> {
        let mut outcome = Err(String::new());
        for Receiver { log, arguments, .. } in receivers {
            let hook = Hook::new(arguments, &self.fleet.facilities.settings).map_err(|cause| {
                tracing::error!("the webhook {}: {cause}", arguments[0]);
                CommandError::new("unavailable", "the webhook cannot check signatures; see the server's log")
            })?;
            let delivery = match hook.receive(headers, body) {
                Ok(delivery) => delivery,
                Err(Refusal::Signature(cause)) => {
                    outcome = outcome.map_err(|_| cause);
                    continue;
                }
                Err(Refusal::Body(cause)) => return Err(CommandError::new("invalid_input", cause)),
                Err(Refusal::TooLarge(cause)) => return Err(CommandError::new("too_large", cause)),
            };
            // With no digest of the body, a repeat is known by its id alone.
            let idempotency = delivery.id.map(|id| Idempotency { key: digest(id.as_bytes()), digest: String::new() });
            let ingested = self.ingest.append_internally(log, idempotency.as_ref(), &delivery.message)?;
            let is_new = !ingested.is_replay || matches!(outcome, Ok(Receipt::Stored));
            outcome = Ok(if is_new { Receipt::Stored } else { Receipt::Repeated });
        }
        outcome.map_err(|cause| CommandError::new("bad_signature", cause))
    }
}
