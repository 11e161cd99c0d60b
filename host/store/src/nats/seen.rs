//! How far a server has seen the stream reach. It keeps this on its own disk, to notice a loss across a restart too.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::follower::View;
use super::index::Index;
use super::manifest::Landmark;
use super::subjects::split_partition;
use crate::error::At;
use crate::local::to_json;
use crate::{LostRecords, Position, Result};

const SEEN_FILE: &str = "nats-seen.json";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Seen {
    stream_id: String,
    pub last: Landmark,
    pub time: u64,
    /// By partition.
    ends: BTreeMap<String, Position>,
}

impl Seen {
    pub fn of(view: &View) -> Self {
        let partitions = view.index.partitions.iter();
        let mut ends: BTreeMap<_, _> =
            partitions.filter_map(|(name, partition)| Some((name.clone(), partition.end()?))).collect();
        for (name, unmarked) in &view.unmarked_ends {
            let end = ends.entry(name.clone()).or_default();
            *end = (*end).max(*unmarked);
        }
        Self { stream_id: view.stream_id.clone(), last: view.index.last(), time: view.index.time, ends }
    }

    /// A file that is missing, cut short or about another stream tells nothing.
    pub fn load(folder: &Path, stream_id: &str) -> Self {
        let saved = std::fs::read(folder.join(SEEN_FILE)).ok().and_then(|json| serde_json::from_slice(&json).ok());
        saved.filter(|seen: &Self| seen.stream_id == stream_id).unwrap_or_default()
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        let path = folder.join(SEEN_FILE);
        let temporary = path.with_added_extension("new");
        std::fs::write(&temporary, to_json(self)).and_then(|()| std::fs::rename(&temporary, &path)).at(&path)
    }

    /// The ends that `index` has not come to.
    pub fn ends_past(&self, index: &Index) -> BTreeMap<String, Position> {
        let past = self.ends.iter().filter(|(name, end)| index.end_of(name) < **end);
        past.map(|(name, end)| (name.clone(), *end)).collect()
    }

    pub fn records_missing_from(&self, index: &Index) -> Vec<LostRecords> {
        let missing = self.ends.iter().filter_map(|(name, &to)| {
            // Another server may have marked the loss already, which moves the end past it.
            let mut marked = index.partitions.get(name).into_iter().flat_map(|partition| &partition.lost);
            let from = marked.find(|lost| lost.from < to && to < lost.to).map_or(index.end_of(name), |lost| lost.from);
            let (log, partition) = split_partition(name);
            (from < to).then(|| LostRecords { log: log.into(), partition, from, to })
        });
        missing.collect()
    }
}
