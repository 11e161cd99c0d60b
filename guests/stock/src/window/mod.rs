//! Windows over event time.
//!
//! `clock` says how far time has come. Where messages may overtake each other that is only a proposal, which holds once
//! the host says that the node has caught up with all that its sources had when it was made.

mod adding;
mod cache;
mod clock;
mod closed;
mod closing;
mod open;
mod progress;
mod settings;
mod sketches;
#[cfg(test)]
mod tests;
mod time;
mod timing;
mod totals;

use std::time::Duration;

use nodeyard_sdk::kind;
use nodeyard_sdk::prelude::*;

use self::cache::WindowCache;
use self::clock::Moment;
use self::progress::Progress;
use self::settings::Settings;
use self::time::{Clues, Micros, TimeReader};
use crate::fields::Fields;
use crate::sharing::Sharing;

const CAUGHT_UP: &str = "caught-up";
const LOOK_AGAIN: &str = "look";
/// 0.1.0 set this one.
const IDLE_TIMER: &str = "idle";

/// What is asked of the host once for a batch.
#[derive(Clone, Copy)]
struct BatchFacts {
    wall: Micros,
    is_in_order: bool,
}

pub struct Window {
    settings: Settings,
    fields: Fields,
    times: TimeReader,
    open: WindowCache,
    progress: Progress,
    batch: Option<BatchFacts>,
    /// How many it has emitted since it was made.
    rows: usize,
    late_streak: u32,
    sharing: Sharing,
}

/// Whether windows can be closed from the cache. Sessions and the windows of 0.1.0 are also changed in the state.
fn is_simple(settings: &Settings, progress: &Progress) -> bool {
    !settings.is_session && !settings.has_sketches() && !progress.began_in_first_release
}

impl Node for Window {
    fn class() -> Class {
        settings::class()
    }

    fn new(setup: &Setup, cx: &mut Context) -> Result<Self> {
        let mut fields = Fields::default();
        let settings = Settings::read(setup, &mut fields)?;
        let progress = Progress::load(settings.rules.step, cx)?;
        // The arguments may have changed, such as to `live=true`.
        if progress.next_end().is_some() {
            cx.set_timer(LOOK_AGAIN, Duration::from_secs(1));
        }
        Ok(Self {
            times: TimeReader::new(settings.zone.as_deref())?,
            open: WindowCache::new(
                settings.has_sketches(),
                progress.first_open.is_none() && is_simple(&settings, &progress),
            ),
            settings,
            fields,
            progress,
            batch: None,
            rows: 0,
            late_streak: 0,
            sharing: Sharing::new(cx),
        })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let ask = || BatchFacts { wall: time::from_seconds(cx.now()), is_in_order: cx.is_in_order() };
        let BatchFacts { wall, is_in_order } = *self.batch.get_or_insert_with(ask);
        self.fields.notice(message);
        let arrived = Some(time::from_seconds(message.timestamp())).filter(|&arrived| arrived > 0);
        self.times.clues = Clues { previous: self.progress.previous, arrived, is_in_order };
        let event = self.event_of(message)?;
        let group = self.settings.by.map(|by| self.fields.require(by, message)).transpose()?;
        self.refuse_if_late(event.time)?;
        self.add(&event, group, cx)?;

        // From here on the message is taken. An error would take back writes that the cache no longer has.
        let moment = Moment { wall, present: arrived.map_or(wall, |arrived| arrived.min(wall)), trusts_silence: false };
        self.progress.clock.hear(&message.from(), event.time, self.settings.rules, moment);
        self.progress.previous = Some(event.time);
        self.progress.latest = self.progress.latest.max(Some(event.time));
        if self.sharing.is_watching() {
            self.sharing.notice(message, group.map(|group| group.group_key()).as_deref());
        }
        if self.open.is_full() {
            self.open.store_and_forget(cx)?;
        }
        let may_close = self.progress.next_end().is_some_and(|end| end + self.settings.grace <= event.time);
        if is_in_order
            && may_close
            && let Some(limit) = self.due_limit(moment)
        {
            self.close_until(limit, moment, cx)?;
        }
        Ok(())
    }

    fn after_batch(&mut self, cx: &mut Context) -> Result<()> {
        self.batch = None;
        self.finish_call(cx)
    }

    fn on_signal(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        if message.kind() & kind::EOF != 0 {
            self.close_until(Micros::MAX, timing::now(cx), cx)?;
            if let Some(unfinished) = &mut self.progress.closing {
                unfinished.holds_eof = true;
                return Ok(());
            }
        }
        cx.forward(message);
        Ok(())
    }

    fn on_timer(&mut self, name: &str, cx: &mut Context) -> Result<()> {
        let moment = timing::now(cx);
        // What has come since the proposal may show that a source was only behind, and not quiet.
        let proposed = self.progress.proposed.take_if(|_| name == CAUGHT_UP);
        let is_idle_since_upgrade = name == IDLE_TIMER && self.progress.clock.heard_at().is_none();
        match proposed.zip(self.due_limit(moment)) {
            Some((proposed, current)) => self.close_until(proposed.min(current), moment, cx)?,
            None if is_idle_since_upgrade => self.close_until(Micros::MAX, moment, cx)?,
            None => self.go_on_closing(cx)?,
        };
        self.finish_call(cx)
    }

    fn on_command(&mut self, command: &Command, cx: &mut Context) -> Result<Value> {
        let moment = timing::now(cx);
        let reply = match command.verb.as_str() {
            "flush" => {
                let mut reply = json!({"closed": self.close_until(Micros::MAX, moment, cx)?});
                if self.progress.closing.is_some() {
                    reply["more_to_come"] = true.into();
                }
                reply
            }
            "reset_clock" => {
                let Progress { first_open, first_session, began_in_first_release, .. } =
                    std::mem::take(&mut self.progress);
                self.progress = Progress { first_open, first_session, began_in_first_release, ..Progress::default() };
                self.late_streak = 0;
                self.describe_clock(moment)
            }
            _ => return Ok(self.describe_clock(moment)),
        };
        self.finish_call(cx).map(|()| reply)
    }
}
