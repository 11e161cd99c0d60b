//! Emitting the windows and sessions that are due.

use nodeyard_sdk::prelude::*;

use super::open::{Bookmark, Session, stored};
use super::progress::Closing;
use super::time::{Micros, SECOND};
use super::totals::{Row, Totals};
use super::{Window, is_simple};

/// One call closes no more than this, so that it keeps within a guest's time and memory.
const MAX_PLAIN_ROWS: usize = 20_000;
const MAX_ROWS_WITH_SKETCHES: usize = 1_000;

impl Window {
    /// Goes on with the closing that is under way, and says how many rows that gave.
    pub(super) fn go_on_closing(&mut self, cx: &mut Context) -> Result<usize> {
        let Some(closing) = self.progress.closing else { return Ok(0) };
        let most = if self.settings.has_sketches() { MAX_ROWS_WITH_SKETCHES } else { MAX_PLAIN_ROWS };
        let rows_before = self.rows;
        if self.open.has_all() {
            self.close_cached_windows(closing, most, cx)?;
        } else {
            self.open.store_and_forget(cx)?;
            self.close_stored_windows(closing, most, cx)?;
            if is_simple(&self.settings, &self.progress) {
                self.open.reload(self.progress.first_open.as_ref(), cx)?;
            }
        }
        let is_due = |end: Micros| end <= closing.limit;
        if !self.progress.first_open.as_ref().is_some_and(|first| is_due(first.end)) {
            self.close_sessions(closing, most, cx)?;
        }
        if !self.progress.next_end().is_some_and(is_due) {
            self.progress.closing = None;
            self.progress.latest.take_if(|_| closing.limit == Micros::MAX);
            if closing.holds_eof {
                cx.draft().emit_eof();
            }
        }
        if let Some(until) = self.progress.closed.until {
            self.progress.clock.forget_before(until, self.settings.rules.step);
        }
        Ok(self.rows - rows_before)
    }

    fn close_cached_windows(&mut self, closing: Closing, most: usize, cx: &mut Context) -> Result<()> {
        for totals in self.open.take_due(closing.limit, most, cx) {
            self.mark_closed(totals.end * SECOND, closing);
            self.emit(&totals, totals.start * SECOND, totals.end * SECOND, cx)?;
        }
        self.progress.first_open = None;
        if let Some(first) = self.open.first() {
            self.progress.note_open(first);
        }
        Ok(())
    }

    fn close_stored_windows(&mut self, closing: Closing, most: usize, cx: &mut Context) -> Result<()> {
        let Some(first) = self.progress.first_open.take() else { return Ok(()) };
        for (number, totals) in stored::first(&first, closing.limit, most + 1, cx)?.into_iter().enumerate() {
            let end = totals.end * SECOND;
            if end > closing.limit || number == most {
                self.progress.note_open(&totals);
                break;
            }
            stored::remove(&totals, cx);
            self.mark_closed(end, closing);
            if self.settings.is_session {
                self.add_to_session(totals, cx)?;
            } else {
                self.emit(&totals, totals.start * SECOND, end, cx)?;
            }
        }
        Ok(())
    }

    fn add_to_session(&mut self, mut window: Totals, cx: &mut Context) -> Result<()> {
        match Session::take(&window.key, cx)? {
            Some(session) if session.goes_on_in(&window) && session.start < window.end * SECOND => {
                window.merge(&session.totals)
            }
            Some(session) => self.emit(&session.totals, session.start, session.end, cx)?,
            None => {}
        }
        let session = Session::of(window);
        Bookmark::include(&mut self.progress.first_session, session.end, &session.totals.key, session.end);
        session.store(true, cx)
    }

    fn close_sessions(&mut self, closing: Closing, most: usize, cx: &mut Context) -> Result<()> {
        let Some(first) = self.progress.first_session.take() else { return Ok(()) };
        for (number, (end, key)) in Session::first(&first, closing.limit, most + 1, cx)?.into_iter().enumerate() {
            if end > closing.limit || number == most {
                self.progress.first_session = Some(Bookmark { place: end, key, end });
                break;
            }
            let Some(session) = Session::take(&key, cx)? else { continue };
            if stored::get(session.totals.end, &key, cx)?.is_some_and(|next| session.goes_on_in(&next)) {
                session.store(false, cx)?;
            } else {
                self.emit(&session.totals, session.start, session.end, cx)?;
                self.mark_closed(end, closing);
            }
        }
        Ok(())
    }

    fn mark_closed(&mut self, end: Micros, closing: Closing) {
        if end <= closing.trusted {
            self.progress.closed.add_all_until(end);
        } else {
            self.progress.closed.add_outlying(end, self.settings.rules.step);
        }
    }

    fn emit(&mut self, totals: &Totals, start: Micros, end: Micros, cx: &mut Context) -> Result<()> {
        self.rows += 1;
        cx.draft().key(&totals.key).emit(&Row { totals, start, end, extras: &self.settings.extras })
    }
}
