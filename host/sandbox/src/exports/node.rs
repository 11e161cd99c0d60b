use std::ops::Range;

use nodeyard_message::Batch;

use super::{brief, exported, refused};
use crate::{Command, Fault, Instance, Setup};

pub struct Filled {
    pub output: Batch,
    /// Indexes into the range, ascending, each with a reason.
    pub rejected: Vec<(usize, String)>,
}

impl Instance {
    pub fn init(&mut self, setup: &Setup) -> Result<(), Fault> {
        self.call(async |exports, store| exported(&exports.node)?.call_init(store, setup).await)?.map_err(refused)
    }

    pub fn fill(&mut self, batch: &Batch, range: Range<usize>) -> Result<Filled, Fault> {
        let lines = batch.lines(range.clone());
        let count = range.len();
        let output = self
            .call(async |exports, store| exported(&exports.node)?.call_fill(store, &lines.into()).await)?
            .map_err(refused)?;
        let mut rejected: Vec<_> =
            output.rejected.iter().map(|rejection| (rejection.index as usize, brief(&rejection.reason))).collect();
        rejected.sort_by_key(|&(index, _)| index);
        rejected.dedup_by_key(|&mut (index, _)| index);
        if let Some((index, _)) = rejected.last().filter(|&&(index, _)| index >= count) {
            return Err(Fault::Broke(format!("invalid output: it rejected message {index} of a batch of {count}")));
        }
        Ok(Filled { output: self.check_echo(batch, range, &output.messages)?, rejected })
    }

    pub fn on_timer(&mut self, name: &str) -> Result<Batch, Fault> {
        let output = self
            .call(async |exports, store| exported(&exports.node)?.call_on_timer(store, name).await)?
            .map_err(refused)?;
        self.check_messages(&output)
    }

    /// The reply's payload, as JSON, and what the node emitted.
    pub fn on_command(&mut self, command: &Command) -> Result<(String, Batch), Fault> {
        let reply = self
            .call(async |exports, store| exported(&exports.node)?.call_on_command(store, command).await)?
            .map_err(refused)?;
        Ok((self.check_payload(&reply.payload)?, self.check_messages(&reply.messages)?))
    }
}
