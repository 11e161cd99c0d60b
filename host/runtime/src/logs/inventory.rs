//! Which logs there are, and how large.

use nodeyard_message::path;
use nodeyard_store::{Result, Segment, Store};

/// The logs that are not internal.
pub(crate) fn data_logs(store: &dyn Store) -> Result<Vec<String>> {
    Ok(store.logs()?.into_iter().filter(|log| path::is_name(log)).collect())
}

/// The segments of each partition. There are no partitions if there is no such log.
pub(crate) fn partitions_of(store: &dyn Store, log: &str) -> Result<Vec<Vec<Segment>>> {
    let count = store.log_config(log)?.map_or(0, |config| config.partitions);
    (0..count).map(|partition| store.segments(log, partition)).collect()
}

pub(crate) fn size_of(segments: &[Segment]) -> u64 {
    segments.iter().map(|segment| segment.size).sum()
}

pub(crate) fn log_size(store: &dyn Store, log: &str) -> Result<u64> {
    Ok(size_of(&partitions_of(store, log)?.concat()))
}
