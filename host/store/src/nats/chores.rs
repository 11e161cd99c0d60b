//! What every server does in the background: following the stream, and keeping it small.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::index::Garbage;
use super::manifest::Entry;
use super::publish::Outgoing;
use super::seen::Seen;
use super::snapshot::{self, Pointer, Progress};
use super::subjects::{self, PROBES};
use super::{Shared, format_1};
use crate::local::to_json;
use crate::{Result, StoreError};

/// Word of a commit can be lost, so the leader is also asked this often.
const ASK_EVERY: Duration = Duration::from_millis(500);
const ROUND_EVERY: Duration = Duration::from_secs(1);
const CHECK_SETTINGS_EVERY: Duration = Duration::from_secs(10);
/// Snapshots take at most one part in this many of the time.
const SNAPSHOT_PAUSE_FACTOR: u32 = 20;
/// A copy that has been out of date and unused for this long belongs to a worker that has moved.
const UNUSED_COPY_AGE: Duration = Duration::from_secs(600);

impl Shared {
    /// Runs until the store closes. `told` has word of other servers' commits.
    pub fn follow(&self, told: &Receiver<()>) {
        let mut asked = Instant::now();
        while !self.is_closed.load(Relaxed) && told.recv_timeout(ASK_EVERY) != Err(RecvTimeoutError::Disconnected) {
            if asked.elapsed() < ASK_EVERY {
                let _ = self.follower.reach(&self.link, self.server_messages.newest.swap(0, Relaxed));
                continue;
            }
            let fault = self.catch_up().err();
            match (std::mem::replace(&mut *self.health.following.lock(), fault.clone()), fault) {
                (None, Some(error)) => tracing::warn!("{error}"),
                (Some(_), None) => {
                    tracing::info!("NATS is back");
                    // Readers that gave up meanwhile try again.
                    self.follower.watchers.wake_all();
                }
                _ => {}
            }
            asked = Instant::now();
        }
    }

    pub fn wake_chores(&self) {
        let _ = self.has_chores.try_send(());
    }

    pub fn schedule_compaction(&self, space: &str) {
        if self.compactions.lock().insert(space.into()) {
            self.wake_chores();
        }
    }

    pub fn save_seen(&self) -> Result<()> {
        let seen = Seen::of(&self.follower.view.read());
        let mut last_saved = self.last_saved_seen.lock();
        if *last_saved != seen.last {
            seen.save(&self.folder)?;
            *last_saved = seen.last;
        }
        Ok(())
    }

    /// A purge reaches NATS's disk before the commits that made it safe may have. So it waits, unless room is needed.
    fn has_settled(&self, time: u64) -> bool {
        self.health.room_wanted().is_some() || time + self.settling_time.as_secs() <= nodeyard_message::now() as u64
    }

    /// Purges the garbage that is due.
    pub fn sweep(&self) -> Result<()> {
        let due = || -> Vec<(String, u64)> {
            let is_due = |garbage: &&Garbage| garbage.replaced_at.is_none_or(|time| self.has_settled(time));
            let view = self.follower.view.read();
            let subjects = view.index.garbage.iter().filter_map(|(subject, list)| {
                Some((subject.clone(), list.iter().filter(is_due).map(|garbage| garbage.before).max()?))
            });
            subjects.collect()
        };
        if due().is_empty() {
            return Ok(());
        }
        let mut swept = Vec::new();
        let rebuilds = self.follower.view.read().rebuilds;
        for (subject, before) in due() {
            self.purge_unless_rebuilt(&subject, before, rebuilds)?;
            swept.push(Entry::Swept { subject, before });
        }
        self.write_entries(swept)
    }

    /// After a loss the same sequences may hold new messages.
    pub fn purge_unless_rebuilt(&self, subject: &str, before: u64, rebuilds: u64) -> Result<()> {
        self.catch_up()?;
        if self.follower.view.read().rebuilds != rebuilds {
            return Err(StoreError::Rebuilt);
        }
        self.link.purge(subject, before)
    }

    fn compact_scheduled(&self) -> Result<()> {
        let scheduled = self.compactions.lock().clone();
        let mut outcome = Ok(());
        for space in scheduled {
            outcome = outcome.and(self.compact(&space));
            // Only now, since commits made meanwhile ask for it again. One that failed is asked for by later ones.
            self.compactions.lock().remove(&space);
        }
        outcome
    }

    /// Format 1 kept the subject of a space whose keys were all deleted. Compacting removes it.
    fn schedule_emptied_format_1_spaces(&self) -> Result<()> {
        let view = self.follower.view.read();
        let chains = view.index.spaces.iter();
        let ends: Vec<_> = chains.filter_map(|(space, chain)| Some((space.clone(), chain.format_1_end?))).collect();
        drop(view);
        for (space, end) in ends {
            if format_1::only_deletes(&self.link, &subjects::of_space(&space), end)? {
                self.schedule_compaction(&space);
            }
        }
        Ok(())
    }

    /// Finds out whether a full NATS has room again, even if nobody writes.
    fn probe(&self) -> Result<()> {
        let Some(wanted) = self.health.room_wanted() else { return Ok(()) };
        let filler = vec![0; wanted.max(1024).min(self.link.payload_bytes())];
        let sequence = self.link.publish(Outgoing::new(PROBES, filler))?;
        self.health.note_written(wanted);
        self.link.purge(PROBES, sequence + 1)
    }

    fn check_settings(&self) -> Result<()> {
        let checked = self.link.check_stream_limits();
        if !matches!(checked, Ok(()) | Err(StoreError::Refused(_))) {
            // An outage says nothing about the settings, and is reported by the follower.
            return Ok(());
        }
        *self.health.settings.lock() = checked.clone().err();
        checked
    }

    fn evict_copies(&self) -> Result<()> {
        self.spaces.evict(|copy| match self.follower.view.read().index.version_of(&copy.name) {
            0 => copy.last_used.elapsed() > ROUND_EVERY,
            version => copy.version != Some(version) && copy.last_used.elapsed() > UNUSED_COPY_AGE,
        })
    }
}

pub(super) struct Chores<'a> {
    shared: &'a Shared,
    /// That of the newest snapshot that this server knows of.
    saved: Progress,
    next_snapshot: Instant,
    /// A snapshot that must settle before what it replaces is purged.
    settling: Option<Pointer>,
    /// The last manifest of the snapshot that was last purged up to.
    purged_until: u64,
    settings_checked: Instant,
    /// The last error of each chore, so that one which lasts is logged once.
    errors: HashMap<&'static str, StoreError>,
}

impl<'a> Chores<'a> {
    /// Runs until the store closes.
    pub fn run(shared: &'a Shared, woken: &Receiver<()>) {
        let mut chores = Self {
            shared,
            saved: Progress::default(),
            next_snapshot: Instant::now(),
            settling: None,
            purged_until: 0,
            settings_checked: Instant::now(),
            errors: HashMap::new(),
        };
        chores.attempt("look for emptied spaces", |_| shared.schedule_emptied_format_1_spaces());
        let mut last_round = Instant::now();
        while woken.recv_timeout(ROUND_EVERY) != Err(RecvTimeoutError::Disconnected) && !shared.is_closed.load(Relaxed)
        {
            chores.attempt("compact state", |_| shared.compact_scheduled());
            if last_round.elapsed() >= ROUND_EVERY {
                chores.round();
                last_round = Instant::now();
            }
        }
    }

    fn round(&mut self) {
        let shared = self.shared;
        self.attempt("note how far the stream reaches", |_| shared.save_seen());
        self.attempt("mark lost records", |_| shared.mark_lost_ends().map(drop));
        self.attempt("purge what was deleted", |_| shared.sweep());
        self.attempt("save the index", Self::save_snapshot);
        self.attempt("purge old manifests", Self::purge_behind_snapshot);
        self.attempt("take writes", |_| shared.probe());
        self.attempt("drop unused state from the cache", |_| shared.evict_copies());
        if self.settings_checked.elapsed() >= CHECK_SETTINGS_EVERY {
            self.attempt("accept the stream", |_| shared.check_settings());
            self.settings_checked = Instant::now();
        }
    }

    fn attempt(&mut self, what: &'static str, chore: impl FnOnce(&mut Self) -> Result<()>) {
        if self.shared.is_closed.load(Relaxed) {
            return;
        }
        match chore(self) {
            Ok(()) => _ = self.errors.remove(what),
            Err(StoreError::Closed | StoreError::Rebuilt) => {}
            // An outage is reported by the follower.
            Err(_) if !self.shared.link.is_connected() => {}
            Err(error) => {
                if self.errors.insert(what, error.clone()).as_ref() != Some(&error) {
                    tracing::warn!("cannot {what}: {error}");
                }
            }
        }
    }

    fn save_snapshot(&mut self) -> Result<()> {
        let shared = self.shared;
        let is_due = |saved: &Progress| saved.is_far_behind(&shared.follower.view.read().index);
        if Instant::now() < self.next_snapshot || !is_due(&self.saved) {
            return Ok(());
        }
        // Another server may have saved one.
        self.saved = Pointer::newest(&shared.link)?.map(|newest| newest.progress).unwrap_or_default();
        if !is_due(&self.saved) {
            return Ok(());
        }
        let began = Instant::now();
        let view = shared.follower.view.read();
        let progress = Progress::of(&view.index);
        let json = to_json(&view.index);
        drop(view);
        let outcome = snapshot::save(&shared.link, progress, &json);
        self.next_snapshot = Instant::now() + began.elapsed() * SNAPSHOT_PAUSE_FACTOR;
        outcome.map(|()| self.saved = progress)
    }

    fn purge_behind_snapshot(&mut self) -> Result<()> {
        if self.settling.is_none() && self.saved.last.sequence != self.purged_until {
            self.settling = Pointer::newest(&self.shared.link)?;
        }
        let Some(pointer) = self.settling.take_if(|pointer| self.shared.has_settled(pointer.time)) else {
            return Ok(());
        };
        pointer.purge_older(&self.shared.link)?;
        self.purged_until = pointer.progress.last.sequence;
        if self.purged_until > self.saved.last.sequence {
            self.saved = pointer.progress;
        }
        Ok(())
    }
}
