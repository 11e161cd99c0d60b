//! Appending to a log from outside.

use std::collections::BTreeMap;
use std::sync::Arc;

use nodeyard_graph::{CommandError, DEAD_LETTERS, Facilities, partitioning};
use nodeyard_message::{Batch, path};
use nodeyard_store::{Commit, StoreError};
use parking_lot::Mutex;

use super::idempotency::Receipt;
use crate::keys;

/// An ingest is tried again if the log is deleted under it, or if its key turns out to have a receipt.
const TRIES: usize = 4;

/// Makes a retry safe.
pub struct Idempotency {
    pub key: String,
    /// A digest of the request, to tell a retry from a reused key.
    pub digest: String,
}

pub struct Ingested {
    pub appended: usize,
    /// An earlier request with the same key did the appending.
    pub is_replay: bool,
}

/// What has been appended to one log since the server started.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub messages: u64,
    pub bytes: u64,
}

pub struct Ingest {
    facilities: Arc<Facilities>,
    totals: Mutex<BTreeMap<String, Totals>>,
}

impl Ingest {
    pub(crate) fn new(facilities: Arc<Facilities>) -> Self {
        Self { facilities, totals: Mutex::default() }
    }

    /// Logs that are gone are left out, since another server may have deleted one.
    pub(crate) fn totals(&self) -> BTreeMap<String, Totals> {
        let mut totals = self.totals.lock().clone();
        for (log, _) in totals.extract_if(.., |log, _| self.facilities.store.log_config(log) == Ok(None)) {
            self.forget_totals(&log);
        }
        totals
    }

    pub(super) fn forget_totals(&self, log: &str) {
        self.totals.lock().remove(log);
    }

    fn count(&self, log: &str, batch: &Batch) {
        let mut totals = self.totals.lock();
        let total = totals.entry(log.into()).or_default();
        total.messages += batch.len() as u64;
        total.bytes += batch.text().len() as u64;
    }

    /// Returns once all of the batch is durable; else none of it is stored.
    pub fn append(&self, log: &str, batch: Batch, idempotency: Option<Idempotency>) -> Result<Ingested, CommandError> {
        path::check_name("log", log).map_err(CommandError::usage)?;
        if log == DEAD_LETTERS {
            return Err(CommandError::usage("only the runtime writes to the log dead-letters"));
        }
        let batch = Arc::new(batch);
        let mut tries = 0;
        loop {
            tries += 1;
            let config = self.facilities.store.ensure_log(log, self.facilities.settings.log)?;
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
            partitioning::append(&mut commit, log, config.partitions, None, batch.clone(), |_, _| ());
            match self.facilities.commit(&commit) {
                Err(StoreError::Conflict { .. } | StoreError::NoPartition { .. }) if tries < TRIES => {}
                committed => {
                    committed?;
                    self.count(log, &batch);
                    return Ok(Ingested { appended: batch.len(), is_replay: false });
                }
            }
        }
    }

    /// Adds the receipt to the commit. If the key has one already, gives how many messages that request appended.
    fn claim_key(&self, key: &str, receipt: &Receipt, commit: &mut Commit) -> Result<Option<usize>, CommandError> {
        let space = keys::ingest(crc32fast::hash(key.as_bytes()) as u8);
        let mut stored = self.facilities.store.get(&space, key)?;
        if stored.is_some() {
            // A replay commits nothing, so nothing else would show that the store has lost the first request.
            self.facilities.store.refresh()?;
            stored = self.facilities.store.get(&space, key)?;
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
