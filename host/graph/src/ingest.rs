//! Appending to a log from outside.

use std::sync::Arc;

use nodeyard_message::{Batch, path};
use nodeyard_store::{Commit, StoreError};

use crate::idempotency::Receipt;
use crate::{CommandError, DEAD_LETTERS, Runtime, keys, routing};

/// An ingest is tried again if the log is deleted under it, or if its key turns out to have a receipt.
const TRIES: usize = 4;

/// Makes a retry safe.
pub struct Idempotency {
    pub key: String,
    /// Of the request, to tell a retry from a reused key.
    pub digest: String,
}

pub struct Ingested {
    pub appended: usize,
    /// An earlier request with the same key did the appending.
    pub is_replay: bool,
}

impl Runtime {
    /// Returns once all of the batch is durable; else none of it is stored.
    pub fn ingest(&self, log: &str, batch: Batch, idempotency: Option<Idempotency>) -> Result<Ingested, CommandError> {
        path::check_name("log", log).map_err(CommandError::usage)?;
        if log == DEAD_LETTERS {
            return Err(CommandError::usage("only the runtime writes to the log dead-letters"));
        }
        let batch = Arc::new(batch);
        let mut tries = 0;
        loop {
            tries += 1;
            let config = self.store.ensure_log(log, self.settings.log)?;
            let mut commit = Commit::default();
            if let Some(given) = &idempotency {
                let receipt = Receipt {
                    digest: given.digest.clone(),
                    appended: batch.len(),
                    at: nodeyard_message::now(),
                    first_segment: config.first_segment,
                };
                if let Some(appended) = self.claim_key(&format!("{log}/{}", given.key), &receipt, &mut commit)? {
                    return Ok(Ingested { appended, is_replay: true });
                }
            }
            routing::append(&mut commit, log, config.partitions, None, batch.clone(), |_, _| ());
            match self.commit(&commit) {
                Err(StoreError::Conflict { .. } | StoreError::NoPartition { .. }) if tries < TRIES => {}
                committed => {
                    committed?;
                    self.metrics.count_ingest(log, batch.len(), batch.text().len());
                    return Ok(Ingested { appended: batch.len(), is_replay: false });
                }
            }
        }
    }

    /// Adds the receipt to the commit. If the key has one already, gives how many messages that request appended.
    fn claim_key(&self, key: &str, receipt: &Receipt, commit: &mut Commit) -> Result<Option<usize>, CommandError> {
        let space = keys::ingest(crc32fast::hash(key.as_bytes()) as u8);
        let mut stored = self.store.get(&space, key)?;
        if stored.is_some() {
            // A replay commits nothing, so nothing else would show that the store has lost the first request.
            self.store.refresh()?;
            stored = self.store.get(&space, key)?;
        }
        let earlier = stored.as_deref().and_then(Receipt::read);
        match earlier.filter(|earlier| earlier.first_segment == receipt.first_segment) {
            Some(earlier) if earlier.digest == receipt.digest => Ok(Some(earlier.appended)),
            Some(_) => Err(CommandError::new(
                "idempotency_key_reused",
                "this Idempotency-Key was used for a different request",
            )),
            None => {
                commit.expect(&space, key, stored);
                commit.put(&space, key, serde_json::to_vec(receipt).expect("plain data serialises"));
                Ok(None)
            }
        }
    }
}
