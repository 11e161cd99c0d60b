//! Keeping the [`Index`] up with the stream, and building it anew when the two have parted.

use std::collections::{BTreeMap, HashMap};

use parking_lot::{Mutex, RwLock};

use super::index::{Arrived, Index, Verdict};
use super::link::StreamLink;
use super::manifest::Landmark;
use super::seen::Seen;
use super::subjects::MANIFESTS;
use super::walk::{Step, Walk, is_in_stream};
use super::{damaged, format_1, snapshot};
use crate::watch::Watchers;
use crate::{Loss, Position, Result};

/// A rebuild begins again if its snapshot is replaced and purged meanwhile.
const REBUILD_TRIES: usize = 3;

/// What this server knows of the stream.
#[derive(Default)]
pub(super) struct View {
    pub index: Index,
    pub stream_id: String,
    /// See [`Store::rebuilds`](crate::Store::rebuilds).
    pub rebuilds: u64,
    /// How far partitions reached before a loss, where no commit says so yet. That must be the next commit.
    pub unmarked_ends: BTreeMap<String, Position>,
}

#[derive(Default)]
pub(super) struct Follower {
    pub view: RwLock<View>,
    pub watchers: Watchers,
    pub losses: Mutex<Vec<Loss>>,
    /// By tag, for this server's batches that are under way.
    verdicts: Mutex<HashMap<u64, Option<Verdict>>>,
    /// Held while fetching.
    following: Mutex<()>,
}

/// A batch whose verdict the follower keeps for its writer.
pub(super) struct Awaited<'a> {
    follower: &'a Follower,
    tag: u64,
}

impl Awaited<'_> {
    pub fn verdict(&self) -> Option<Verdict> {
        self.follower.verdicts.lock().get(&self.tag).copied().flatten()
    }
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        self.follower.verdicts.lock().remove(&self.tag);
    }
}

/// An index made from the stream alone.
struct Replayed {
    index: Index,
    verdicts: Vec<(u64, Verdict)>,
    /// Whether the last manifest that was seen before is among those that led to it; `None` if that cannot be told.
    has_seen: Option<bool>,
    /// The time of the last manifest that may be from before the loss.
    kept_until: u64,
}

impl Follower {
    pub fn await_verdict(&self, tag: u64) -> Awaited<'_> {
        self.verdicts.lock().insert(tag, None);
        Awaited { follower: self, tag }
    }

    pub fn forget_marked_ends(&self) {
        let View { index, unmarked_ends, .. } = &mut *self.view.write();
        unmarked_ends.retain(|partition, end| index.end_of(partition) < *end);
    }

    fn last(&self) -> Landmark {
        self.view.read().index.last()
    }

    /// Applies all that the stream's leader has, and makes sure that it still has what was applied before.
    pub fn catch_up(&self, link: &StreamLink) -> Result<()> {
        let applied = self.last();
        match link.last(MANIFESTS)? {
            Some(newest) if applied.is(&newest) => return Ok(()),
            Some(newest) if newest.sequence > applied.sequence => return self.reach(link, newest.sequence),
            _ => {}
        }
        let _alone = self.following.lock();
        if is_in_stream(link, self.last())? { Ok(()) } else { self.rebuild_after_break(link) }
    }

    /// Applies the manifests up to a sequence, as far as the stream has them.
    pub fn reach(&self, link: &StreamLink, sequence: u64) -> Result<()> {
        if self.last().sequence >= sequence {
            return Ok(());
        }
        let _alone = self.following.lock();
        let mut walk = Walk::after(link, self.last());
        loop {
            match walk.step(sequence)? {
                Step::Found(manifests) => self.apply(manifests),
                Step::End => return Ok(()),
                Step::Broken => return self.rebuild_after_break(link),
            }
        }
    }

    fn apply(&self, manifests: Vec<Arrived>) {
        let mut changed_logs = Vec::new();
        for arrived in manifests {
            let tag = arrived.manifest.tag;
            // The verdict is there before any other thread can see that the index has come this far.
            let mut view = self.view.write();
            self.pass_on(tag, view.index.apply(arrived, &mut changed_logs));
        }
        for log in &changed_logs {
            self.watchers.wake(log);
        }
    }

    fn pass_on(&self, tag: u64, verdict: Verdict) {
        if let Some(awaited) = self.verdicts.lock().get_mut(&tag) {
            *awaited = Some(verdict);
        }
    }

    fn rebuild_after_break(&self, link: &StreamLink) -> Result<()> {
        let stream_id = link.check_stream_format()?;
        let seen = Seen::of(&self.view.read());
        self.rebuild(link, stream_id, &seen)
    }

    /// Replaces the index, and reports what of `seen` the stream no longer has.
    pub fn rebuild(&self, link: &StreamLink, stream_id: String, seen: &Seen) -> Result<()> {
        let replayed = (0..REBUILD_TRIES).find_map(|_| replay(link, seen).transpose());
        let Replayed { index, verdicts, has_seen, kept_until } = replayed.unwrap_or_else(|| {
            Err(damaged("its older commits are gone, and it has no snapshot of them; restore it from a backup"))
        })?;
        let records = seen.records_missing_from(&index);
        if has_seen == Some(false) || (has_seen.is_none() && !records.is_empty()) {
            self.losses.lock().push(Loss::Commits { kept_until, lost_until: seen.time, records });
        }
        let unmarked_ends = seen.ends_past(&index);
        let mut view = self.view.write();
        let rebuilds = view.rebuilds + u64::from(has_seen != Some(true));
        *view = View { index, stream_id, rebuilds, unmarked_ends };
        for (tag, verdict) in verdicts {
            self.pass_on(tag, verdict);
        }
        drop(view);
        self.watchers.wake_all();
        Ok(())
    }
}

/// `None` if manifests are missing after the newest snapshot.
fn replay(link: &StreamLink, seen: &Seen) -> Result<Option<Replayed>> {
    let index = match snapshot::load(link)? {
        Some(index) => index,
        None => format_1::load_index(link)?.unwrap_or_default(),
    };
    let has_seen = index.descends_from(seen.last);
    let mut walk = Walk::after(link, index.last());
    let mut replayed = Replayed { kept_until: index.time, index, verdicts: Vec::new(), has_seen };
    let newest = link.last(MANIFESTS)?.map_or(0, |newest| newest.sequence);
    loop {
        match walk.step(newest)? {
            Step::Found(manifests) => manifests.into_iter().for_each(|arrived| replayed.apply(arrived, seen)),
            Step::End => return Ok(Some(replayed)),
            Step::Broken => return Ok(None),
        }
    }
}

impl Replayed {
    fn apply(&mut self, arrived: Arrived, seen: &Seen) {
        let landmark = Landmark { sequence: arrived.sequence, tag: arrived.manifest.tag };
        if landmark == seen.last {
            self.has_seen = Some(true);
        } else if landmark.sequence < seen.last.sequence && arrived.time <= seen.time {
            self.kept_until = arrived.time;
        }
        self.verdicts.push((landmark.tag, self.index.apply(arrived, &mut Vec::new())));
    }
}
