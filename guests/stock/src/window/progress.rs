//! All that a `Window` keeps besides its open windows. It is the state's key `progress`.

use nodeyard_sdk::prelude::*;
use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::closed::Closed;
use super::open::{Bookmark, stored};
use super::time::{self, Micros, SECOND};
use super::totals::Totals;

const KEY: &str = "progress";
/// 0.1.0 kept only this: the second before which all windows were closed.
const FORMER_KEY: &str = "closed";

/// Closing that is under way. It takes several calls if there are many windows.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Closing {
    /// Windows that end at or before this are closed.
    pub limit: Micros,
    /// Those that end after this are outlying.
    pub trusted: Micros,
    /// An EOF follows the last of them.
    pub holds_eof: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Progress {
    pub clock: Clock,
    pub closed: Closed,
    pub first_open: Option<Bookmark>,
    pub first_session: Option<Bookmark>,
    /// While it waits to catch up: the limit that will hold then.
    pub proposed: Option<Micros>,
    pub closing: Option<Closing>,
    /// The time of the newest event that was taken.
    pub previous: Option<Micros>,
    /// The latest time in an open window, even if the clock has dismissed it.
    pub latest: Option<Micros>,
    /// Open windows may be from 0.1.0.
    pub began_in_first_release: bool,
}

impl Progress {
    pub fn load(step: Micros, cx: &mut Context) -> Result<Self> {
        if let Some(progress) = cx.state.get(KEY)? {
            return Ok(progress);
        }
        let mut progress = Self::default();
        let Some(closed) = cx.state.get::<i64>(FORMER_KEY)? else { return Ok(progress) };
        progress.began_in_first_release = true;
        let beginning = Bookmark { place: i64::MIN, key: String::new(), end: Micros::MIN };
        if let Some(first) = stored::first(&beginning, Micros::MIN, 1, cx)?.first() {
            progress.note_open(first);
        }
        if closed * SECOND > time::from_seconds(cx.now()) + step {
            // One wrong clock was enough to put it there, and everything since has been late.
            progress.closed.add_outlying(closed * SECOND - step, step);
            progress.closed.add_outlying(closed * SECOND, step);
        } else {
            progress.closed.add_all_until(closed * SECOND);
        }
        Ok(progress)
    }

    pub fn store(&self, cx: &mut Context) -> Result<()> {
        if cx.state.get_bytes(FORMER_KEY).is_some() {
            cx.state.delete(FORMER_KEY);
        }
        cx.state.set(KEY, self)
    }

    pub fn note_open(&mut self, window: &Totals) {
        Bookmark::include(&mut self.first_open, window.start, &window.key, window.end * SECOND);
    }

    /// When the next window or session ends.
    pub fn next_end(&self) -> Option<Micros> {
        self.first_open.iter().chain(&self.first_session).map(|first| first.end).min()
    }
}
