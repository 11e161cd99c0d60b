//! Telling how far time has come from the times in events, some of which may be wrong.
//!
//! Each source has its own clock, and the slowest one that is still sending counts. Within a source, times that lie
//! close together form a stretch. The clock follows its stretch at once, and crosses the gap to the next only when there
//! is reason to think that time really has moved on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::time::{Micros, SECOND};

const MAX_SOURCES: usize = 256;
const MAX_STRETCHES: usize = 32;
/// Fewer events than this in a row, far ahead of those before and after them, are a wrong clock's.
const SHORTEST_REAL_RUN: u64 = 32;
/// After such events, other jumps are doubted for this many more.
const DOUBT_EVENTS: u32 = 1000;
/// One last event is believed, in the end, if it is no further ahead than this.
const LONE_JUMP: Micros = 3600 * SECOND;
/// An event is from the future if it is dated this long after it arrived.
const FUTURE: Micros = 2 * SECOND;
const MAX_FUTURE_SCORE: i32 = 32;
/// A stretch is left behind at once if those after it have this many times its events.
const OUTNUMBERED: u64 = 4;
/// It takes this many times the events to be believed over those that are not from the future.
const OUTNUMBERED_BY_FUTURE: u64 = 10;

#[derive(Clone, Copy)]
pub struct Rules {
    /// A longer step than this is a jump.
    pub step: Micros,
    /// What has sent nothing for this long holds nothing back.
    pub quiet: Micros,
    /// While nothing comes, time goes on with the wall clock.
    pub is_live: bool,
}

/// When the clock is read.
#[derive(Clone, Copy)]
pub struct Moment {
    pub wall: Micros,
    /// What is dated after this had not happened yet.
    pub present: Micros,
    /// Whether silence means anything. It does not while there may be a backlog.
    pub trusts_silence: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Stretch {
    low: Micros,
    high: Micros,
    events: u64,
    /// The wall clock at its newest event.
    heard_at: Micros,
}

impl Stretch {
    fn join(&mut self, other: Self) {
        self.low = self.low.min(other.low);
        self.high = self.high.max(other.high);
        self.events += other.events;
        self.heard_at = self.heard_at.max(other.heard_at);
    }
}

/// The newest events, with no jump between one and the next.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Run {
    stretch: Stretch,
    last: Micros,
    began_with_jump_ahead: bool,
}

impl Run {
    fn may_be_wrong(&self) -> bool {
        self.began_with_jump_ahead && self.stretch.events < SHORTEST_REAL_RUN
    }
}

#[derive(Serialize, Deserialize)]
struct Source {
    /// These are in order, and more than a step apart. The run is not among them yet.
    stretches: Vec<Stretch>,
    run: Run,
    doubt: u32,
    /// This is above 0 if most of its recent events are from the future.
    future_score: i32,
    /// When its last event came that was not from the future.
    #[serde(default)]
    sane_at: Micros,
}

/// What one source says.
#[derive(Clone, Copy)]
struct Reading {
    time: Micros,
    events: u64,
    is_active: bool,
}

fn insert(stretches: &mut Vec<Stretch>, new: Stretch, step: Micros) {
    stretches.insert(stretches.partition_point(|other| other.low < new.low), new);
    stretches.dedup_by(|next, kept| {
        let is_near = next.low - kept.high <= step;
        if is_near {
            kept.join(*next);
        }
        is_near
    });
    if stretches.len() > MAX_STRETCHES
        && let Some(nearest) = (1..stretches.len()).min_by_key(|&at| stretches[at].low - stretches[at - 1].high)
    {
        let next = stretches.remove(nearest);
        stretches[nearest - 1].join(next);
    }
}

impl Rules {
    fn is_silent(self, heard_at: Micros, moment: Moment) -> bool {
        moment.trusts_silence && moment.wall - heard_at >= self.quiet
    }

    fn is_far_in_future(self, time: Micros, moment: Moment) -> bool {
        time > moment.present + self.step
    }

    /// Whether time has moved on from one stretch to the first of those after it.
    fn has_moved_on(self, from: &Stretch, later: &[Stretch], moment: Moment) -> bool {
        let Some(next) = later.first() else { return false };
        let is_silent = self.is_silent(from.heard_at, moment);
        let is_from_future = self.is_far_in_future(from.low, moment);
        let is_credible = |other: &&Stretch| is_from_future || !self.is_far_in_future(other.low, moment);
        if !is_credible(&next) {
            return is_silent && next.events > from.events * OUTNUMBERED_BY_FUTURE;
        }
        let events_after: u64 = later.iter().filter(is_credible).map(|other| other.events).sum();
        let is_about_now = (next.high - moment.present).abs() <= self.step + self.quiet;
        let is_believable = events_after > 1 || is_about_now || next.low - from.high <= LONE_JUMP + self.step;
        events_after > from.events * OUTNUMBERED || (is_silent && is_believable)
    }
}

impl Source {
    fn hear(&mut self, event: Stretch, step: Micros) {
        let time = event.low;
        self.doubt = self.doubt.saturating_sub(1);
        if (time - self.run.last).abs() <= step {
            self.run.stretch.join(event);
            self.run.last = time;
            return;
        }
        let is_ahead = time > self.run.last;
        if !is_ahead && self.run.may_be_wrong() {
            self.doubt = DOUBT_EVENTS;
        } else {
            insert(&mut self.stretches, self.run.stretch, step);
        }
        // Coming back from a straggler is no jump.
        let is_new_ground = self.stretches.iter().all(|known| time < known.low - step || time > known.high + step);
        self.run = Run { stretch: event, last: time, began_with_jump_ahead: is_ahead && is_new_ground };
    }

    fn read(&self, rules: Rules, moment: Moment) -> Reading {
        let mut stretches = self.stretches.clone();
        let is_about_now = (self.run.last - moment.present).abs() <= rules.step + rules.quiet;
        if stretches.is_empty() || self.doubt == 0 || !self.run.may_be_wrong() || is_about_now {
            insert(&mut stretches, self.run.stretch, rules.step);
        }
        let mut at = 0;
        while rules.has_moved_on(&stretches[at], &stretches[at + 1..], moment) {
            at += 1;
        }
        let Stretch { high, low, events, heard_at } = stretches[at];
        let silence = if rules.is_live && moment.trusts_silence { (moment.wall - heard_at).max(0) } else { 0 };
        // A clock that is only a little ahead shares the stretch of the others.
        let is_sane = self.future_score <= 0 || moment.present - self.sane_at < rules.quiet;
        let limit = if is_sane && low <= moment.present { moment.present + FUTURE } else { Micros::MAX };
        let time = if high + silence > limit { moment.present } else { high + silence };
        Reading { time, events, is_active: !rules.is_silent(self.run.stretch.heard_at, moment) }
    }
}

/// The sources, by the FROM of their messages.
#[derive(Default, Serialize, Deserialize)]
pub struct Clock(BTreeMap<String, Source>);

impl Clock {
    pub fn hear(&mut self, from: &str, time: Micros, rules: Rules, moment: Moment) {
        let event = Stretch { low: time, high: time, events: 1, heard_at: moment.wall };
        let vote = if time > moment.present + FUTURE { 1 } else { -1 };
        let sane_at = if vote < 0 { moment.present } else { 0 };
        if let Some(source) = self.0.get_mut(from) {
            source.sane_at = source.sane_at.max(sane_at);
            source.hear(event, rules.step);
            source.future_score = (source.future_score + vote).clamp(-MAX_FUTURE_SCORE, MAX_FUTURE_SCORE);
            return;
        }
        if self.0.len() >= MAX_SOURCES {
            let longest_silent = self.0.iter().min_by_key(|(_, source)| source.run.stretch.heard_at);
            let name = longest_silent.map(|(name, _)| name.clone()).unwrap_or_default();
            self.0.remove(&name);
        }
        let run = Run { stretch: event, last: time, began_with_jump_ahead: false };
        self.0.insert(from.into(), Source { stretches: Vec::new(), run, doubt: 0, future_score: vote, sane_at });
    }

    /// The time that events have reached, or `None` before the first.
    pub fn read(&self, rules: Rules, moment: Moment) -> Option<Micros> {
        let mut readings: Vec<Reading> = self.0.values().map(|source| source.read(rules, moment)).collect();
        // A whole source may have a wrong clock. So may one that has sent a single event.
        let is_future = |reading: &Reading| rules.is_far_in_future(reading.time, moment);
        let sane_events: u64 =
            readings.iter().filter(|reading| !is_future(reading)).map(|reading| reading.events).sum();
        readings.retain(|reading| !is_future(reading) || reading.events > sane_events * OUTNUMBERED_BY_FUTURE);
        let slowest = readings.iter().map(|reading| reading.time).min()?;
        readings.retain(|reading| reading.events > 1 || reading.time - slowest <= LONE_JUMP + rules.step);

        let of_active = readings.iter().filter(|reading| reading.is_active).map(|reading| reading.time).min();
        of_active.or_else(|| readings.iter().map(|reading| reading.time).max())
    }

    /// Forgets the stretches that have been left behind for good, since all windows up to `time` are closed.
    pub fn forget_before(&mut self, time: Micros, step: Micros) {
        for source in self.0.values_mut() {
            let has_later = source.run.stretch.high >= time || source.stretches.iter().any(|known| known.high >= time);
            source.stretches.retain(|known| !has_later || known.high + step >= time);
        }
    }

    /// The latest time that has been heard and not dismissed.
    pub fn furthest(&self) -> Option<Micros> {
        let stretches = self.0.values().flat_map(|source| source.stretches.iter().chain([&source.run.stretch]));
        stretches.map(|stretch| stretch.high).max()
    }

    /// The wall clock at the newest event.
    pub fn heard_at(&self) -> Option<Micros> {
        self.0.values().map(|source| source.run.stretch.heard_at).max()
    }
}
