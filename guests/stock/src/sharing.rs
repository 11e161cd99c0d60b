//! Noticing that a group's messages are spread over several workers, each of which then has only a part of its result.

use nodeyard_sdk::prelude::*;

pub struct Sharing {
    worker: u32,
    workers: u32,
    pub is_suspected: bool,
}

impl Sharing {
    pub fn new(setup: &Setup, cx: &Context) -> Self {
        Self { worker: setup.partition, workers: cx.workers(), is_suspected: false }
    }

    /// With one worker, or once it is suspected, there is nothing to look for.
    #[inline]
    pub fn is_watching(&self) -> bool {
        self.workers > 1 && !self.is_suspected
    }

    /// A log that is keyed by the group gives each worker only the groups that hash to it. `None` is the only group.
    pub fn notice(&mut self, group: Option<&str>) {
        let worker_of = |key: &str| {
            let stem = key.split_once('?').map_or(key, |(stem, _)| stem);
            (crc32fast::hash(stem.as_bytes()) & 0x7fff_ffff) % self.workers
        };
        self.is_suspected = group.is_none_or(|key| worker_of(key) != self.worker);
    }
}
