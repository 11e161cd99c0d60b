use super::{exported, refused};
use crate::{Command, Fault, Instance};

impl Instance {
    /// The reply's payload, as JSON.
    pub fn call_service(&mut self, service: &str, command: &Command) -> Result<String, Fault> {
        let payload =
            self.call(async |exports, store| exported(&exports.service)?.call_call(store, service, command).await)?;
        self.check_payload(&payload.map_err(refused)?)
    }
}
