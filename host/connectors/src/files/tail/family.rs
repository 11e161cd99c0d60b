//! A followed file together with its rotations: what to read of them, and in which order.

use std::collections::HashSet;
use std::time::Duration;

use nodeyard_graph::GraphContext;
use nodeyard_graph::node::NodeContext;
use nodeyard_sandbox::Level;

use super::matching::{Look, Matching};
use super::reading::{self, Step};
use super::records::Ending;
use super::selection::{Layout, Member};
use super::settings::Settings;
use super::track::Track;
use crate::files::FileAccess;

/// A record of many lines is taken as whole when its file has been quiet this long.
const QUIET_AFTER: Duration = Duration::from_secs(1);
/// A rotated file's last line is taken without its newline after this long. Its successor waits a little longer for that.
const ABANDONED_AFTER: Duration = Duration::from_secs(3);
const SUCCESSOR_WAITS: Duration = Duration::from_secs(4);
/// A rotated or deleted file is kept open this long after its last change, for a writer that stays on it.
const KEPT_OPEN: Duration = Duration::from_secs(60);
const UNFINISHED_IS_ODD_AFTER: Duration = Duration::from_secs(10);
/// A file that has gone is remembered this long, in case it is restored. A later one of its name ends that sooner.
const REMEMBERED_SECONDS: f64 = 86_400.0;
const SUPERSEDED_SECONDS: f64 = 60.0;
/// While reading a backlog, this many of the files before the current one stay open.
const KEPT_BEHIND: usize = 4;
/// A writer with a buffer stops in mid-line at a multiple of this.
const WRITE_BLOCK_BYTES: u64 = 512;

#[derive(Default)]
pub(super) struct Family {
    /// The oldest first.
    pub tracks: Vec<Track>,
    /// All that its files held at this time has been emitted.
    pub read_until: f64,
    /// Reaching the tracks' goals moves `read_until` here.
    goal_time: Option<f64>,
    /// Which file had which name at the last look.
    pub layout: Layout,
}

impl Family {
    pub fn new(read_until: f64) -> Self {
        Self { read_until, ..Self::default() }
    }

    pub fn has_goals(&self) -> bool {
        self.tracks.iter().any(|track| track.goal.is_some())
    }

    pub fn open_files(&self) -> usize {
        self.tracks.iter().filter(|track| track.file.is_some()).count()
    }

    /// Closes the files that can be opened again.
    pub fn close_findable(&mut self) {
        self.tracks.iter_mut().filter(|track| !track.is_gone()).for_each(Track::close);
    }

    /// Takes in the files as they were at `time`.
    pub fn look(&mut self, members: Vec<Member>, time: f64, settings: &Settings, look: &mut Look, cx: &NodeContext) {
        if !self.layout.is_of(&members) {
            self.layout = Layout::of(&members);
        }
        let matched = Matching::run(look, &mut self.tracks, members);
        for track in matched.obsolete.into_iter().chain(self.take_forgettable(time)) {
            track.delete(cx.graph, cx.name);
        }
        for track in &mut self.tracks {
            let is_idle = !track.is_at_home() && track.quiet_for() >= KEPT_OPEN && !track.has_unread();
            if is_idle || track.saved.is_ignored {
                track.close();
            }
        }
        self.save(cx.graph, cx.name);
        if self.has_goals() {
            return;
        }
        self.goal_time = (!matched.is_undecided).then_some(time);
        for index in 0..self.tracks.len() {
            let track = &self.tracks[index];
            let Some(stat) = track.stat.filter(|_| track.has_unread()) else { continue };
            if track.stuck_at != Some((stat.size, self.ending(index, settings))) || self.heir(index).is_some() {
                self.tracks[index].goal =
                    Some(if self.tracks[index].saved.mark.is_packed { u64::MAX } else { stat.size });
            }
        }
        self.note_progress();
    }

    fn take_forgettable(&mut self, now: f64) -> Vec<Track> {
        let mut later_paths = HashSet::new();
        let mut forgettable = HashSet::new();
        for track in self.tracks.iter().rev().filter(|track| track.file.is_none()) {
            let Some(gone_at) = track.saved.gone_at else { continue };
            let is_superseded = !later_paths.insert(&track.saved.path) || track.saved.path != track.saved.source;
            if now - gone_at > if is_superseded { SUPERSEDED_SECONDS } else { REMEMBERED_SECONDS } {
                forgettable.insert(track.number);
            }
        }
        self.tracks.extract_if(.., |track| forgettable.contains(&track.number)).collect()
    }

    fn save(&mut self, graph: &GraphContext, node: &str) {
        self.tracks.iter_mut().for_each(|track| track.save(graph, node));
    }

    fn note_progress(&mut self) {
        if !self.has_goals() {
            self.read_until = self.goal_time.take().unwrap_or(self.read_until);
        }
    }

    /// The next track of the same source.
    fn successor(&self, index: usize) -> Option<usize> {
        let source = &self.tracks[index].saved.source;
        (index + 1..self.tracks.len())
            .find(|&later| self.tracks[later].saved.source == *source && !self.tracks[later].saved.is_ignored)
    }

    /// The track in which what this one leaves unfinished goes on.
    fn heir(&self, index: usize) -> Option<usize> {
        let is_unread = |later: &usize| {
            let saved = &self.tracks[*later].saved;
            saved.mark.offset == saved.mark.origin
        };
        self.tracks[index].saved.is_cut.then(|| self.successor(index)).flatten().filter(is_unread)
    }

    fn ending(&self, index: usize, settings: &Settings) -> Ending {
        let track = &self.tracks[index];
        let quiet = track.quiet_for();
        let may_be_buffered = track.stat.is_some_and(|stat| stat.size % WRITE_BLOCK_BYTES == 0);
        let is_left = || !track.is_at_home() && self.successor(index).is_some();
        let is_deleted = track.is_gone() && !may_be_buffered;
        if self.heir(index).is_some() {
            Ending::Open
        } else if (quiet >= ABANDONED_AFTER && (is_deleted || is_left()))
            || (track.is_gone() && quiet >= KEPT_OPEN)
            || settings.last_line.is_some_and(|wait| quiet >= wait)
            || (settings.is_table() && settings.last_line.is_none() && quiet >= ABANDONED_AFTER && !may_be_buffered)
        {
            Ending::Finished
        } else if quiet >= QUIET_AFTER {
            Ending::Quiet
        } else {
            Ending::Open
        }
    }

    /// Whether a track before this one may be about to finish its last line.
    fn must_wait(&self, index: usize) -> bool {
        let track = &self.tracks[index];
        let is_unfinished = |earlier: &Track| {
            earlier.saved.source == track.saved.source
                && earlier.has_unread()
                && earlier.trouble.is_none()
                && !earlier.is_at_home()
        };
        track.found_at.is_some_and(|time| time.elapsed() < SUCCESSOR_WAITS)
            && self.tracks[..index].iter().any(is_unfinished)
    }

    /// Reads once from the oldest track that has a goal. Says whether to go on before the next look.
    pub fn read(&mut self, settings: &Settings, access: &FileAccess, cx: &mut NodeContext) -> bool {
        let Some(index) = self.tracks.iter().position(|track| track.goal.is_some()) else { return false };
        let ending = self.ending(index, settings);
        let heir = self.heir(index);
        // A family can have thousands of files, each with a date in its name.
        let earlier = self.tracks[..index].iter_mut().rev().skip(KEPT_BEHIND).filter(|track| !track.is_gone());
        earlier.take(KEPT_BEHIND).for_each(Track::close);
        let step = if self.must_wait(index) {
            Ok(Step::Waited)
        } else {
            reading::read(&mut self.tracks[index], ending, heir.is_some(), settings, access, cx)
        };
        let track = &mut self.tracks[index];
        let trouble = step.as_ref().err().map(|error| format!("{}: {error}", track.saved.path));
        if let Some(new) = trouble.as_ref().filter(|_| trouble != track.trouble) {
            cx.report(Level::Warn, new);
        }
        track.trouble = trouble;
        match step {
            Ok(Step::Moved) => return false,
            Ok(Step::More) if track.goal > Some(track.saved.mark.offset) => {}
            Ok(Step::More) => track.goal = None,
            Ok(Step::Waited) => {
                track.goal = None;
                self.goal_time = None;
            }
            Ok(Step::End { handed_on }) => {
                track.goal = None;
                let table = track.saved.table.clone();
                if let Some(heir) = heir.map(|heir| &mut self.tracks[heir]) {
                    heir.saved.carried.extend(handed_on);
                    heir.saved.table = table.or(heir.saved.table.take());
                    heir.save(cx.graph, cx.name);
                }
            }
            Err(_) => {
                track.goal = None;
                // Unpacking a damaged file again and again would be dear.
                track.stuck_at = track.stat.filter(|_| track.saved.mark.is_packed).map(|stat| (stat.size, ending));
            }
        }
        self.tracks[index].save(cx.graph, cx.name);
        self.note_progress();
        self.has_goals()
    }

    pub fn troubles(&self) -> impl Iterator<Item = String> {
        self.tracks.iter().filter(|track| track.stat.is_some()).filter_map(|track| {
            let patience = |size| if size % WRITE_BLOCK_BYTES == 0 { KEPT_OPEN } else { UNFINISHED_IS_ODD_AFTER };
            let is_odd = track.stuck_at.is_some_and(|(size, _)| track.quiet_for() >= patience(size))
                && track.has_unread()
                && !track.awaits_rows;
            let unfinished =
                || format!("{} ends in an unfinished line; last_line=SECONDS would take it", track.saved.path);
            track.trouble.clone().or_else(|| is_odd.then(unfinished))
        })
    }
}
