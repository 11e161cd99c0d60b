//! Fetching the manifests that follow a known one, with proof that none is missing between.

use std::time::Duration;

use super::index::Arrived;
use super::link::{Stored, StreamLink};
use super::manifest::{Bracket, FORMAT_1_TAG, Landmark};
use super::subjects::MANIFESTS;
use crate::Result;

/// A replica gets this many tries, about 25 ms in all, to have what the leader has.
const REPLICA_TRIES: u32 = 8;
const LEADER_MESSAGES_AT_ONCE: usize = 64;
/// A leader that has just been replaced can answer from the past, so what seems lost is asked for again after this.
const SECOND_LOOK_AFTER: Duration = Duration::from_millis(300);

pub(super) enum Step {
    Found(Vec<Arrived>),
    /// The stream has nothing more.
    End,
    /// NATS no longer has the manifest that the walk stands on.
    Broken,
}

struct Opening {
    sequence: u64,
    tag: u64,
}

pub(super) struct Walk<'a> {
    link: &'a StreamLink,
    last_manifest: Landmark,
    /// The last opening or manifest that was seen.
    reached: u64,
    opening: Option<Opening>,
}

/// Whether the leader has this manifest, and so all that follow it.
pub(super) fn is_in_stream(link: &StreamLink, manifest: Landmark) -> Result<bool> {
    let look = || {
        if manifest.sequence > 0 {
            return Ok(link.at(manifest.sequence)?.is_some_and(|stored| manifest.is(&stored)));
        }
        // A purge always ends between an opening and its manifest.
        let first = link.next(MANIFESTS, 1)?.map(|first| Bracket::read(&first)).transpose()?;
        Ok(!matches!(first, Some(Bracket::Manifest(_))))
    };
    if look()? {
        return Ok(true);
    }
    std::thread::sleep(SECOND_LOOK_AFTER);
    look()
}

impl<'a> Walk<'a> {
    pub fn after(link: &'a StreamLink, last_manifest: Landmark) -> Self {
        Self { link, last_manifest, reached: last_manifest.sequence, opening: None }
    }

    /// Goes on towards a sequence, and perhaps past it.
    pub fn step(&mut self, target: u64) -> Result<Step> {
        if self.reached >= target {
            return Ok(Step::End);
        }
        let mut fetched = self.ask_replicas();
        if fetched.is_empty() {
            fetched = self.ask_leader(target)?;
            // Only afterwards, since purges take the oldest first.
            if !is_in_stream(self.link, self.last_manifest)? {
                return Ok(Step::Broken);
            } else if fetched.is_empty() {
                return Ok(Step::End);
            }
        }
        let arrived = fetched.iter().filter_map(|stored| self.take_in(stored).transpose());
        arrived.collect::<Result<_>>().map(Step::Found)
    }

    /// Empty if they cannot help.
    fn ask_replicas(&self) -> Vec<Stored> {
        let tries = if self.last_manifest.tag > FORMAT_1_TAG { REPLICA_TRIES } else { 0 };
        for attempt in 0..tries {
            let Ok(mut fetched) = self.link.tail(MANIFESTS, self.last_manifest.sequence) else { break };
            if fetched.first().is_some_and(|first| !self.last_manifest.is(first)) {
                break;
            }
            fetched.retain(|stored| stored.sequence > self.reached);
            if !fetched.is_empty() {
                return fetched;
            }
            std::thread::sleep(Duration::from_micros(100 << attempt));
        }
        Vec::new()
    }

    fn ask_leader(&self, target: u64) -> Result<Vec<Stored>> {
        let mut fetched = Vec::new();
        let mut reached = self.reached;
        while reached < target
            && fetched.len() < LEADER_MESSAGES_AT_ONCE
            && let Some(next) = self.link.next(MANIFESTS, reached + 1)?
        {
            reached = next.sequence;
            fetched.push(next);
        }
        Ok(fetched)
    }

    fn take_in(&mut self, stored: &Stored) -> Result<Option<Arrived>> {
        let sequence = stored.sequence;
        self.reached = sequence;
        match Bracket::read(stored)? {
            Bracket::Opening(tag) => {
                self.opening = Some(Opening { sequence, tag });
                Ok(None)
            }
            Bracket::Manifest(manifest) => {
                self.last_manifest = Landmark { sequence, tag: manifest.tag };
                let opening = self.opening.take().filter(|opening| opening.tag == manifest.tag);
                let opening = opening.map(|opening| opening.sequence);
                Ok(Some(Arrived { manifest, sequence, time: stored.time, opening }))
            }
        }
    }
}
