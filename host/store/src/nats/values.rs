//! Reading keyed values: bringing a copy up to the version that the index has.

use std::time::Instant;

use super::blobs::joined;
use super::manifest::Blob;
use super::spaces::Copy;
use super::{Shared, damaged, format_1, subjects};
use crate::change::Change;
use crate::local::LOGS;
use crate::{Changes, LogConfig, Loss, Result};

const FETCH_BYTES: u64 = 8 << 20;
/// A space this small is fetched for anyone who asks.
const SMALL_SPACE_BYTES: u64 = 1 << 20;

/// What a copy lacks.
struct Backlog {
    version: u64,
    rebuilds: u64,
    /// The copy must be emptied first.
    is_from_start: bool,
    format_1_end: Option<u64>,
    blobs: Vec<Blob>,
}

fn decode(mut bytes: &[u8]) -> Result<Changes> {
    let mut changes = Changes::new();
    while !bytes.is_empty() {
        match Change::take(&mut bytes) {
            Some(Change::Put { key, value }) => changes.insert(key.into(), Some(value.into())),
            Some(Change::Delete { key }) => changes.insert(key.into(), None),
            _ => return Err(damaged("a change cannot be read")),
        };
    }
    Ok(changes)
}

impl Shared {
    pub fn reading<T>(&self, space: &str, read: impl FnOnce(&Copy) -> Result<T>) -> Result<T> {
        let copy = self.spaces.copy(space);
        let mut copy = copy.lock();
        self.bring_up(&mut copy).and_then(|()| read(&copy))
    }

    pub fn log_config(&self, log: &str) -> Result<Option<LogConfig>> {
        // This comes first, so that it is never that of a later log than the settings are.
        let first_segment = self.follower.view.read().index.first_segment(log);
        let Some(stored) = self.reading(LOGS, |copy| self.spaces.get(copy, log))? else { return Ok(None) };
        Ok(Some(LogConfig { first_segment, ..serde_json::from_slice(&stored).map_err(damaged)? }))
    }

    pub fn is_at_hand(&self, space: &str) -> bool {
        let view = self.follower.view.read();
        let chain = view.index.spaces.get(space);
        let is_small = chain.is_none_or(|chain| chain.weight <= SMALL_SPACE_BYTES && chain.format_1_end.is_none());
        drop(view);
        is_small || self.spaces.has_copy(space)
    }

    pub fn bring_up(&self, copy: &mut Copy) -> Result<()> {
        copy.last_used = Instant::now();
        let mut missed_before = None;
        while let Some(backlog) = self.backlog(copy) {
            let missed = self.play_backlog(copy, &backlog)?;
            if missed.is_some() {
                // A purge that this server has not heard of is likelier than a loss, so the index gets a second look.
                self.catch_up()?;
                if missed != missed_before {
                    missed_before = missed;
                    copy.version = None;
                    continue;
                }
                self.follower.losses.lock().push(Loss::Changes { space: copy.name.clone() });
                self.schedule_compaction(&copy.name);
            }
            copy.version = Some(backlog.version);
            copy.rebuilds = backlog.rebuilds;
            break;
        }
        Ok(())
    }

    /// `None` if the copy is up to date.
    fn backlog(&self, copy: &Copy) -> Option<Backlog> {
        let view = self.follower.view.read();
        let version = view.index.version_of(&copy.name);
        let held = copy.version.filter(|_| copy.rebuilds == view.rebuilds);
        if held == Some(version) {
            return None;
        }
        let chain = view.index.spaces.get(&copy.name);
        let held = held.filter(|&held| chain.is_some_and(|chain| held >= chain.floor));
        let links = chain.map_or(&[][..], |chain| &chain.links);
        let played = links.partition_point(|link| Some(link.version) <= held);
        Some(Backlog {
            version,
            rebuilds: view.rebuilds,
            is_from_start: held.is_none(),
            format_1_end: chain.and_then(|chain| chain.format_1_end).filter(|_| held.is_none()),
            blobs: links[played..].iter().map(|link| link.blob).collect(),
        })
    }

    /// Plays all that NATS has of it, and gives the sequence of the first change that it does not have.
    fn play_backlog(&self, copy: &mut Copy, backlog: &Backlog) -> Result<Option<u64>> {
        let subject = subjects::of_space(&copy.name);
        let mut missed = None;
        let mut blobs = Vec::new();
        if backlog.is_from_start {
            self.spaces.empty(copy)?;
        }
        if let Some(end) = backlog.format_1_end {
            blobs = format_1::chain(&self.link, &subject, end)?;
            missed = blobs.is_empty().then_some(end);
        }
        blobs.extend(&backlog.blobs);
        let mut rest = &blobs[..];
        while !rest.is_empty() {
            let mut bytes = 0;
            let fits = |blob: &&Blob| {
                bytes += blob.bytes;
                bytes <= FETCH_BYTES
            };
            let (wanted, later) = rest.split_at(rest.iter().take_while(fits).count().max(1));
            for (blob, fetched) in wanted.iter().zip(self.link.blobs(&subject, wanted.to_vec())?) {
                match fetched {
                    Some(messages) => self.spaces.play(copy, &decode(&joined(&messages))?)?,
                    None => missed = missed.or(Some(blob.sequence)),
                }
            }
            rest = later;
        }
        Ok(missed)
    }
}
