use std::ops::Range;

use nodeyard_message::Batch;

use super::{exported, refused};
use crate::output::brief;
use crate::{Command, Failure, Fault, Instance, Postponed, Setup};

const RETRY_LATER: &str = "retry_later";

pub struct Filled {
    pub output: Batch,
    /// Indexes into the range, ascending, each with a reason.
    pub rejected: Vec<(usize, String)>,
    /// How many messages of the range it took. That is all of them, unless the rest is `postponed`.
    pub taken: usize,
    pub postponed: Option<Postponed>,
}

impl Instance {
    /// For a call that can be made again later.
    fn refused_or_postponed(&self, failure: Failure) -> Fault {
        if failure.code != RETRY_LATER {
            return refused(failure);
        }
        Fault::Postponed(Postponed { cause: brief(&failure.message), delay: self.store.data().retry.delay })
    }

    pub fn init(&mut self, setup: &Setup) -> Result<(), Fault> {
        self.call(async |exports, store| exported(&exports.node)?.call_init(store, setup).await)?
            .map_err(|failure| self.refused_or_postponed(failure))
    }

    pub fn fill(&mut self, batch: &Batch, range: Range<usize>) -> Result<Filled, Fault> {
        let lines = batch.lines_as_string(range.clone());
        let count = range.len();
        let output = self
            .call_for_many(count, async |exports, store| exported(&exports.node)?.call_fill(store, &lines).await)?
            .map_err(|failure| self.refused_or_postponed(failure))?;
        let wishes = std::mem::take(&mut self.store.data_mut().retry);
        let (taken, postponed) = match wishes.stop {
            Some((index, cause)) if index < count => (index, Some(Postponed { cause, delay: wishes.delay })),
            Some((index, _)) => {
                return Err(Fault::Broke(format!(
                    "invalid output: it stopped at message {index} of a batch of {count}"
                )));
            }
            None => (count, None),
        };
        let mut rejected: Vec<_> =
            output.rejected.iter().map(|rejection| (rejection.index as usize, brief(&rejection.reason))).collect();
        rejected.sort_by_key(|&(index, _)| index);
        rejected.dedup_by_key(|&mut (index, _)| index);
        if let Some((index, _)) = rejected.last().filter(|&&(index, _)| index >= taken) {
            return Err(Fault::Broke(format!("invalid output: it rejected message {index} of a batch of {taken}")));
        }
        Ok(Filled { output: self.check_echo(batch, range, output.messages)?, rejected, taken, postponed })
    }

    pub fn on_timer(&mut self, name: &str) -> Result<Batch, Fault> {
        let output = self
            .call(async |exports, store| exported(&exports.node)?.call_on_timer(store, name).await)?
            .map_err(|failure| self.refused_or_postponed(failure))?;
        self.check_messages(output)
    }

    /// The reply's payload, as JSON, and what the node emitted.
    pub fn on_command(&mut self, command: &Command) -> Result<(String, Batch), Fault> {
        let reply = self
            .call(async |exports, store| exported(&exports.node)?.call_on_command(store, command).await)?
            .map_err(refused)?;
        Ok((self.check_payload(&reply.payload)?, self.check_messages(reply.messages)?))
    }
}
