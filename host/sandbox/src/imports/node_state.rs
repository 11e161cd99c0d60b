use nodeyard_message::json::excerpt;
use wasmtime::Result;

use super::{entries, page_size};
use crate::bindings::nodeyard::plugin::{node_state, types};
use crate::context::{Context, tell};
use crate::{Failure, HostError, Place};

impl Context {
    fn owns(&self, topology: &String) -> Result<(), HostError> {
        if self.own_topologies.contains(topology) {
            return Ok(());
        }
        Err(HostError::refused("not_granted", format!("this plugin ships no topology {:?}", excerpt(topology, 200))))
    }
}

impl node_state::Host for Context {
    fn partitions(&mut self, topology: String) -> Result<Result<u32, Failure>> {
        tell(self.owns(&topology).and_then(|()| self.host.workers(&topology)))
    }

    fn get(&mut self, place: Place, key: String) -> Result<Result<Option<Vec<u8>>, Failure>> {
        tell(self.owns(&place.topology).and_then(|()| self.host.node_get(&place, &key)))
    }

    fn scan(
        &mut self,
        place: Place,
        prefix: String,
        after: Option<String>,
        limit: u32,
    ) -> Result<Result<Vec<types::Entry>, Failure>> {
        let scan = |()| self.host.node_scan(&place, &prefix, after.as_deref(), page_size(limit));
        tell(self.owns(&place.topology).and_then(scan).map(entries))
    }
}
