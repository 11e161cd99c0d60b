//! Deciding when windows close, and when to look again.

use std::time::Duration;

use nodeyard_sdk::prelude::*;

use super::clock::Moment;
use super::progress::{Closing, Progress};
use super::settings::Settings;
use super::time::{self, Micros, SECOND};
use super::{CAUGHT_UP, LOOK_AGAIN, Window};

const SOONEST_LOOK: Micros = SECOND / 20;
const LATEST_LOOK: Micros = 3600 * SECOND;
const LATE_STREAK: u32 = 100;

pub(super) fn now(cx: &Context) -> Moment {
    let wall = time::from_seconds(cx.now());
    Moment { wall, present: wall, trusts_silence: true }
}

impl Window {
    /// Up to where windows can close, if that closes any.
    pub(super) fn due_limit(&self, moment: Moment) -> Option<Micros> {
        let clock = &self.progress.clock;
        let is_idle = moment.trusts_silence
            && self.settings.idle.is_some_and(|idle| clock.heard_at().is_some_and(|heard| moment.wall - heard >= idle));
        let limit = if is_idle { Micros::MAX } else { clock.read(self.settings.rules, moment)? - self.settings.grace };
        (self.progress.next_end()? <= limit).then_some(limit)
    }

    pub(super) fn close_until(&mut self, limit: Micros, moment: Moment, cx: &mut Context) -> Result<usize> {
        let reached = self.progress.clock.read(self.settings.rules, moment).unwrap_or(moment.wall);
        let trusted = reached.min(moment.wall) + self.settings.rules.step;
        let closing = self.progress.closing.get_or_insert(Closing { limit, trusted, holds_eof: false });
        closing.limit = limit.max(closing.limit);
        self.go_on_closing(cx)
    }

    /// Stores all that has changed, and sees to it that the node is called again if anything can close without a message.
    pub(super) fn finish_call(&mut self, cx: &mut Context) -> Result<()> {
        let moment = now(cx);
        self.open.store(cx)?;
        if self.progress.closing.is_some() {
            cx.set_timer(LOOK_AGAIN, Duration::ZERO);
        } else if self.progress.proposed.is_none() {
            self.progress.proposed = self.due_limit(moment);
            match self.next_look(moment) {
                _ if self.progress.proposed.is_some() => cx.notify_when_caught_up(CAUGHT_UP),
                Some(delay) => cx.set_timer(LOOK_AGAIN, Duration::from_micros(delay as u64)),
                None => {}
            }
        }
        self.fields.report(self.warning(moment), cx);
        self.progress.store(cx)
    }

    /// How long it takes, at the least, until the wall clock alone makes a window due.
    fn next_look(&self, moment: Moment) -> Option<Micros> {
        let Settings { grace, idle, rules, .. } = self.settings;
        let clock = &self.progress.clock;
        let due = self.progress.next_end()? + grace;
        let silence = moment.wall - clock.heard_at()?;
        let is_held_back = clock.furthest()? >= due;
        let delays = [
            idle.map(|idle| idle - silence),
            (rules.is_live || is_held_back).then_some(due - clock.read(rules, moment)?),
            // One source after another may be found quiet.
            (is_held_back && silence <= rules.quiet).then_some(SECOND),
            (is_held_back && due > moment.wall).then_some(due - moment.wall),
        ];
        Some(delays.into_iter().flatten().min()?.clamp(SOONEST_LOOK, LATEST_LOOK))
    }

    fn warning(&self, moment: Moment) -> Option<String> {
        let rules = self.settings.rules;
        let clock = &self.progress.clock;
        let is_settled = clock.heard_at().is_some_and(|heard| moment.wall - heard > rules.quiet);
        let is_far_ahead = |furthest: &Micros| {
            let is_in_doubt = is_settled || *furthest > moment.wall + rules.step;
            is_in_doubt && clock.read(rules, moment).is_some_and(|reached| furthest - reached > rules.step)
        };
        if self.late_streak >= LATE_STREAK {
            Some(format!(
                "the last {LATE_STREAK} messages were all late; if its clock is wrong, run its verb reset_clock"
            ))
        } else if self.times.has_guessed {
            Some(
                "times in the hour that the zone repeats may have come out of order, which would mix up its rows"
                    .into(),
            )
        } else if self.progress.latest.filter(is_far_ahead).is_some() {
            Some(
                "some messages are dated far ahead of the rest; their windows stay open until then, or until a flush"
                    .into(),
            )
        } else if self.sharing.is_suspected {
            Some(
                "KEY is not the group, so each worker may emit its own row for it; use one worker, or Key the group into a log in between"
                    .into(),
            )
        } else {
            None
        }
    }

    pub(super) fn describe_clock(&self, moment: Moment) -> Value {
        let Progress { clock, closed, .. } = &self.progress;
        json!({
            "time": clock.read(self.settings.rules, moment).map(time::shown),
            "latest": self.progress.latest.map(time::shown),
            "closed_until": closed.until.map(time::shown),
            "next_end": self.progress.next_end().map(time::shown),
        })
    }
}
