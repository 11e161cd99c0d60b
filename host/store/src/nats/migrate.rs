//! Copying a local data folder into NATS. Positions stay the same, so cursors
//! and anything else that holds one are copied as they are.

use std::path::Path;

use bytes::Bytes;

use super::manifest::{Entry, Origin};
use super::subjects::partition_name;
use super::write::{Extras, Lines};
use super::{NatsOptions, NatsStore};
use crate::local::{Arrival, LocalStore, folder};
use crate::{Chunk, Commit, Gap, Read, Result, Start, Store, StoreError};

/// While this key is set the stream holds only a part, and no server starts on it.
const UNFINISHED: (&str, &str) = ("#migration", "unfinished");
const PART_BYTES: usize = 8 << 20;

#[derive(Debug, Default)]
pub struct Migrated {
    pub logs: usize,
    pub bytes: u64,
    pub values: usize,
    pub documents: usize,
    /// Stretches that could not be read in the folder either, by partition.
    pub gaps: Vec<(String, Gap)>,
}

pub(super) fn refuse_if_unfinished(store: &NatsStore) -> Result<()> {
    let refusal = || {
        StoreError::Refused("a migration into this NATS stream has not finished; run `nodeyard migrate` again".into())
    };
    store.get(UNFINISHED.0, UNFINISHED.1)?.map_or(Ok(()), |_| Err(refusal()))
}

/// `documents` names the folders of documents. `scratch` is an empty folder. A migration that was cut short goes on where it stopped.
pub fn migrate(root: &Path, options: &NatsOptions, documents: &[&str], scratch: &Path) -> Result<Migrated> {
    folder::require_existing(root)?;
    let source = LocalStore::open(root)?;
    let migrated = NatsStore::connect(options, scratch).and_then(|target| copy(&source, &target, documents));
    source.close().and(migrated)
}

/// Tells one folder, as it is now, from any other.
fn fingerprint(source: &LocalStore) -> Result<Vec<u8>> {
    let mut ends = crc32fast::Hasher::new();
    for log in source.logs()? {
        for partition in 0..source.log_config(&log)?.map_or(0, |config| config.partitions) {
            ends.update(format!("{log} {partition} {};", source.locate(&log, partition, Start::End)?).as_bytes());
        }
    }
    Ok(ends.finalize().to_le_bytes().into())
}

fn copy(source: &LocalStore, target: &NatsStore, documents: &[&str]) -> Result<Migrated> {
    let mut migrated = Migrated::default();
    let mut mark = Commit::default();
    let own = fingerprint(source)?;
    let is_empty = target.shared.follower.view.read().index.manifests == 0;
    if !is_empty && target.get(UNFINISHED.0, UNFINISHED.1)? != Some(own.clone()) {
        return Err(StoreError::Refused(
            "that NATS stream holds data already; migrate into a new one, with --nats-stream".into(),
        ));
    }
    mark.put(UNFINISHED.0, UNFINISHED.1, own);
    target.commit(&mark)?;
    copy_first_segments(source, target)?;
    for log in source.logs()? {
        let config = target.ensure_log(&log, source.log_config(&log)?.unwrap_or_default())?;
        (0..config.partitions)
            .try_for_each(|partition| copy_partition(source, target, &log, partition, &mut migrated))?;
        migrated.logs += usize::from(nodeyard_message::path::is_name(&log));
    }
    for space in source.spaces()? {
        let mut after = None;
        while let page = source.scan(&space, "", after.as_deref(), 1 << 16)?
            && let Some((last, _)) = page.last()
        {
            after = Some(last.clone());
            migrated.values += page.len();
            let mut commit = Commit::default();
            commit.space(&space).extend(page.into_iter().map(|(key, value)| (key, Some(value))));
            target.commit(&commit)?;
        }
    }
    for folder in documents {
        for name in source.documents(folder)? {
            target.put_document(folder, &name, source.document(folder, &name)?.as_deref())?;
            migrated.documents += 1;
        }
    }
    mark.delete(UNFINISHED.0, UNFINISHED.1);
    target.commit(&mark).map(|()| migrated)
}

/// Positions in deleted logs must not become positions in later ones here either.
fn copy_first_segments(source: &LocalStore, target: &NatsStore) -> Result<()> {
    let mut first_segments = source.deleted_logs()?;
    for log in source.logs()? {
        let first_segment = source.log_config(&log)?.map_or(0, |config| config.first_segment);
        if first_segment > 0 && target.log_config(&log)?.is_none() {
            first_segments.push((log, first_segment));
        }
    }
    let entries = first_segments.into_iter().map(|(log, next_segment)| Entry::DeleteLog { log, next_segment });
    target.shared.write_entries(entries.collect())
}

fn copy_partition(
    source: &LocalStore,
    target: &NatsStore,
    log: &str,
    partition: u32,
    migrated: &mut Migrated,
) -> Result<()> {
    let mut from = source.locate(log, partition, Start::Oldest)?.max(target.locate(log, partition, Start::End)?);
    loop {
        let chunk = match source.read(log, partition, from, PART_BYTES)? {
            Read::End => return Ok(()),
            Read::Records(chunk) => {
                from = chunk.end();
                chunk
            }
            Read::Gap(gap) => {
                from = gap.to;
                migrated.gaps.push((partition_name(log, partition), gap.clone()));
                blank_line_for(&gap)
            }
        };
        migrated.bytes += chunk.text.len() as u64;
        let arrivals = source.arrivals_in(log, partition, &chunk)?;
        let lines = by_arrival(chunk, &arrivals).into_iter();
        let lines = lines.map(|(origin, bytes)| Lines { log: log.into(), partition, bytes, origin: Some(origin) });
        target.shared.write(&Commit::default(), &Extras { lines: lines.collect(), ..Extras::default() })?;
    }
}

/// Within a segment a blank line takes the place of what is gone, to keep the positions after it.
fn blank_line_for(gap: &Gap) -> Chunk {
    let length = if gap.to.seg == gap.from.seg { gap.to.off.saturating_sub(gap.from.off) } else { 0 };
    let text = (0..length).map(|index| if index + 1 < length { ' ' } else { '\n' }).collect();
    Chunk { start: gap.from, text }
}

/// Cuts a chunk where the time of arrival changes. Lines whose time is not known count as arriving now.
fn by_arrival(chunk: Chunk, arrivals: &[Arrival]) -> Vec<(Origin, Bytes)> {
    let origin = |arrived| Origin { segment: chunk.start.seg, arrived };
    let mut rest = Bytes::from(chunk.text);
    let mut runs = Vec::new();
    for arrival in arrivals.iter().skip(1).rev() {
        let offset = (arrival.start.off - chunk.start.off) as usize;
        runs.push((origin(arrival.time), rest.split_off(offset.min(rest.len()))));
    }
    runs.push((origin(arrivals.first().map_or(nodeyard_message::now() as u64, |first| first.time)), rest));
    runs.reverse();
    runs
}
