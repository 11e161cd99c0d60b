//! Appending to a log from outside.

use std::sync::Arc;

use nodeyard_message::{Batch, path};
use nodeyard_store::{Commit, LogConfig, StoreError};
use serde::{Deserialize, Serialize};

use crate::{CommandError, DEAD_LETTERS, Runtime, keys, routing};

/// How long an idempotency key is remembered.
const KEY_LIFE_SECONDS: f64 = 86_400.0;

/// Makes a retry safe.
pub struct Idempotency {
    pub key: String,
    /// Of the request, to tell a retry from a reused key.
    pub digest: String,
}

#[derive(Serialize, Deserialize)]
struct Receipt {
    digest: String,
    appended: usize,
    at: f64,
}

pub struct Ingested {
    pub appended: usize,
    /// An earlier request with the same key did the appending.
    pub is_replay: bool,
}

fn check_log(log: &str) -> Result<(), CommandError> {
    path::check_name("log", log).map_err(CommandError::usage)?;
    if log == DEAD_LETTERS {
        Err(CommandError::usage("only the runtime writes to the log dead-letters"))
    } else {
        Ok(())
    }
}

impl Runtime {
    /// Creates a log, and says whether it is new. One that exists with another count is a conflict.
    pub fn create_log(&self, log: &str, partitions: Option<i64>) -> Result<bool, CommandError> {
        check_log(log)?;
        let wanted =
            partitions.map(|count| self.settings.check_partitions(count)).transpose().map_err(CommandError::usage)?;
        let is_new = self.store.log_config(log)?.is_none();
        let config = self.store.ensure_log(
            log,
            LogConfig { partitions: wanted.unwrap_or(self.settings.log.partitions), ..self.settings.log },
        )?;
        if wanted.is_some_and(|wanted| wanted != config.partitions) {
            return Err(CommandError::new(
                "conflict",
                format_args!("the log {log} exists with {} partitions; a log's count cannot change", config.partitions),
            ));
        }
        Ok(is_new)
    }

    /// Returns once all of the batch is durable; else none of it is stored.
    pub fn ingest(&self, log: &str, batch: Batch, idempotency: Option<Idempotency>) -> Result<Ingested, CommandError> {
        check_log(log)?;
        let (appended, bytes, mut commit) = (batch.len(), batch.text().len(), Commit::default());
        let idempotency = idempotency.map(|given| Idempotency { key: format!("{log}/{}", given.key), ..given });
        let space = keys::ingest(idempotency.as_ref().map_or(0, |given| crc32fast::hash(given.key.as_bytes()) as u8));
        if let Some(Idempotency { key, digest }) = &idempotency {
            let receipt = Receipt { digest: digest.clone(), appended, at: nodeyard_message::now() };
            commit.expect(&space, key, None);
            commit.put(&space, key, serde_json::to_vec(&receipt).expect("plain data serialises"));
        }
        let partitions = self.store.ensure_log(log, self.settings.log)?.partitions;
        routing::append(&mut commit, log, partitions, None, Arc::new(batch), |_, _| ());
        match (self.commit(&commit), idempotency) {
            (Err(StoreError::Conflict { .. }), Some(Idempotency { key, digest })) => {
                let receipt =
                    self.store.get(&space, &key)?.and_then(|bytes| serde_json::from_slice::<Receipt>(&bytes).ok());
                let reused = || {
                    CommandError::new("idempotency_key_reused", "this Idempotency-Key was used for a different request")
                };
                Ok(Ingested {
                    appended: receipt.filter(|receipt| receipt.digest == digest).ok_or_else(reused)?.appended,
                    is_replay: true,
                })
            }
            (committed, _) => {
                committed?;
                self.metrics.count_ingest(log, appended, bytes);
                Ok(Ingested { appended, is_replay: false })
            }
        }
    }

    pub(crate) fn forget_old_idempotency_keys(&self) -> Result<(), StoreError> {
        let oldest = nodeyard_message::now() - KEY_LIFE_SECONDS;
        let is_old =
            |_: &str, value: &[u8]| serde_json::from_slice::<Receipt>(value).is_ok_and(|receipt| receipt.at < oldest);
        (0..=u8::MAX).try_for_each(|shard| keys::delete_where(&*self.store, &keys::ingest(shard), "", is_old).map(drop))
    }
}
