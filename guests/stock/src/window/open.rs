//! The open windows and sessions, as the state has them.
//!
//! Each is `window/START/KEY`. Sessions are first gathered in windows as long as their gap, since all events in one of
//! those belong together. When such a window closes it is added to `session/KEY`, which `session-end/END/KEY` finds.

use nodeyard_sdk::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::time::{Micros, SECOND};
use super::totals::Totals;

const WINDOWS: &str = "window/";
const SESSION_ENDS: &str = "session-end/";

/// Flipping the sign bit makes times before 1970 sort first.
fn sortable(time: i64) -> String {
    let bits = time.cast_unsigned() ^ (1 << 63);
    (0..16).rev().filter_map(|digit| char::from_digit((bits >> (4 * digit) & 15) as u32, 16)).collect()
}

fn window_key(start: i64, key: &str) -> String {
    [WINDOWS, &sortable(start), "/", key].concat()
}

fn session_key(key: &str) -> String {
    format!("session/{key}")
}

fn session_end_key(end: Micros, key: &str) -> String {
    format!("{SESSION_ENDS}{}/{key}", sortable(end))
}

/// Where the first open window or session is. Beginning there spares the store from stepping over all the deleted ones.
#[derive(Clone, Serialize, Deserialize)]
pub struct Bookmark {
    /// What they are sorted by: a window's start in seconds, or a session's end.
    pub place: i64,
    pub key: String,
    pub end: Micros,
}

impl Bookmark {
    /// Moves a bookmark back to a new window or session, if that comes before it.
    pub fn include(first: &mut Option<Self>, place: i64, key: &str, end: Micros) {
        if first.as_ref().is_none_or(|first| (place, key) < (first.place, first.key.as_str())) {
            *first = Some(Self { place, key: key.into(), end });
        }
    }

    fn scan<T: DeserializeOwned>(
        &self,
        prefix: &str,
        most: usize,
        is_last: impl Fn(&T) -> bool,
        cx: &mut Context,
    ) -> Result<Vec<T>> {
        let own = format!("{prefix}{}/{}", sortable(self.place), self.key);
        let mut found = Vec::from_iter(cx.state.get(&own)?);
        let mut later = cx.state.scan(prefix).after(&own);
        while found.len() < most
            && !found.last().is_some_and(&is_last)
            && let Some(entry) = later.next()
        {
            found.push(entry?.1);
        }
        Ok(found)
    }
}

/// The windows that are in the state.
pub mod stored {
    use super::*;

    pub fn get(start: i64, key: &str, cx: &mut Context) -> Result<Option<Totals>> {
        cx.state.get(&window_key(start, key))
    }

    pub fn set(totals: &Totals, cx: &mut Context) -> Result<()> {
        cx.state.set(&window_key(totals.start, &totals.key), totals)
    }

    pub fn remove(totals: &Totals, cx: &mut Context) {
        cx.state.delete(&window_key(totals.start, &totals.key));
    }

    /// They come in order, up to and with the first that ends after `limit`.
    pub fn first(from: &Bookmark, limit: Micros, most: usize, cx: &mut Context) -> Result<Vec<Totals>> {
        from.scan(WINDOWS, most, |totals: &Totals| totals.end * SECOND > limit, cx)
    }
}

/// A key's newest session, as far as its windows have closed.
pub struct Session {
    pub totals: Totals,
    pub start: Micros,
    /// This is its last event and the gap.
    pub end: Micros,
}

impl Session {
    pub fn of(totals: Totals) -> Self {
        let gap = (totals.end - totals.start) * SECOND;
        let (first, last) = totals.times.unwrap_or((totals.start * SECOND, totals.start * SECOND));
        Self { totals, start: first, end: last + gap }
    }

    /// Takes it out of the state.
    pub fn take(key: &str, cx: &mut Context) -> Result<Option<Self>> {
        let session = cx.state.get(&session_key(key))?.map(Self::of);
        if let Some(session) = &session {
            cx.state.delete(&session_key(key));
            cx.state.delete(&session_end_key(session.end, key));
        }
        Ok(session)
    }

    /// A session that is known to go on in an open window is stored with `may_end` false.
    pub fn store(&self, may_end: bool, cx: &mut Context) -> Result<()> {
        let key = &self.totals.key;
        if may_end {
            cx.state.set(&session_end_key(self.end, key), &(self.end, key))?;
        }
        cx.state.set(&session_key(key), &self.totals)
    }

    /// Whether a window has an event that comes before the session ends.
    pub fn goes_on_in(&self, window: &Totals) -> bool {
        window.times.is_some_and(|(first, _)| first < self.end)
    }

    /// Like [`stored::first`], with each session's end and key.
    pub fn first(from: &Bookmark, limit: Micros, most: usize, cx: &mut Context) -> Result<Vec<(Micros, String)>> {
        from.scan(SESSION_ENDS, most, |(end, _): &(Micros, String)| *end > limit, cx)
    }
}
