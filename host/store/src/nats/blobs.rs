//! Fetching blobs. Each message is asked for by itself, so a read costs NATS the same however long the stream is.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::link::{Api, Source, Stored, StreamLink, Wanted};
use super::manifest::Blob;
use crate::Result;

const BLOBS_AT_ONCE: usize = 16;

impl StreamLink {
    /// The messages of each blob, or `None` where the leader does not have them as they were written.
    pub fn blobs(&self, subject: &str, blobs: Vec<Blob>) -> Result<Vec<Option<Vec<Stored>>>> {
        let subject: Arc<str> = subject.into();
        self.call(|api| {
            let fetches = blobs.into_iter().map(move |blob| fetch(api.clone(), subject.clone(), blob));
            stream::iter(fetches).buffered(BLOBS_AT_ONCE).try_collect()
        })
    }
}

async fn fetch(api: Arc<Api>, subject: Arc<str>, blob: Blob) -> Result<Option<Vec<Stored>>> {
    match fetch_from(&api, &subject, blob, Source::AnyReplica).await {
        Ok(Some(messages)) => Ok(Some(messages)),
        _ => fetch_from(&api, &subject, blob, Source::Leader).await,
    }
}

async fn fetch_from(api: &Api, subject: &str, blob: Blob, source: Source) -> Result<Option<Vec<Stored>>> {
    let mut messages: Vec<Stored> = Vec::new();
    let mut crc = crc32fast::Hasher::new();
    let mut bytes = 0;
    for _ in 0..blob.messages {
        let wanted = messages.last().map_or(Wanted::At(blob.sequence), |last| Wanted::Next(subject, last.sequence + 1));
        let Some(message) = api.get(wanted, source).await?.filter(|found| found.subject == subject) else {
            return Ok(None);
        };
        crc.update(&message.payload);
        bytes += message.payload.len() as u64;
        messages.push(message);
    }
    Ok((bytes == blob.bytes && crc.finalize() == blob.crc).then_some(messages))
}

pub(super) fn joined(messages: &[Stored]) -> Vec<u8> {
    messages.iter().map(|message| &message.payload[..]).collect::<Vec<_>>().concat()
}
