//! Taking a message into its windows.

use nodeyard_sdk::Field;
use nodeyard_sdk::prelude::*;

use super::Window;
use super::open::stored;
use super::sketches::Distinct;
use super::time::{self, Micros, SECOND};
use super::totals::{Event, Totals};
use crate::fields::former_keys;
use crate::number::Number;

/// A state key has at most 16 KiB.
const MAX_KEY_BYTES: usize = 16_000;

impl Window {
    pub(super) fn event_of(&mut self, message: &Message) -> Result<Event> {
        let time = match self.settings.time {
            Some(field) => self.times.read(self.fields.require(field, message)?)?,
            None => time::from_number(&message.timestamp().to_string())
                .ok_or_else(|| Error::new(format_args!("the time {} is out of range", message.timestamp())))?,
        };
        let number =
            |field| Number::parse(self.fields.require(field, message)?.text().trim()).ok_or_else(|| self.no_sum());
        let hash = |field| Ok::<_, Error>(Distinct::hash(&self.fields.require(field, message)?.group_key()));
        Ok(Event {
            time,
            value: self.settings.value.map(number).transpose()?,
            distinct: self.settings.distinct.map(hash).transpose()?,
        })
    }

    fn no_sum(&self) -> Error {
        let field = self.settings.value.map(|field| self.fields.path(field)).unwrap_or_default();
        Error::new(format_args!("the field {field:?} is not a number that can be summed"))
    }

    pub(super) fn refuse_if_late(&mut self, time: Micros) -> Result<()> {
        let closed = &self.progress.closed;
        // A session's event is late as well if a session that it would have prolonged has been emitted.
        let is_before_session_end = self.settings.is_session && closed.includes(time + 1);
        let is_closed = |start: &i64| is_before_session_end || closed.includes((start + self.settings.length) * SECOND);
        let Some(start) = self.settings.starts_around(time).find(is_closed) else {
            self.late_streak = 0;
            return Ok(());
        };
        self.late_streak = self.late_streak.saturating_add(1);
        Err(Error::new(format_args!("late: the window that starts at {start} is closed")))
    }

    /// Adds the event to all of its windows, or on an error to none.
    pub(super) fn add(&mut self, event: &Event, group: Option<Field>, cx: &mut Context) -> Result<()> {
        let key = group.map(Field::group_key).unwrap_or_default();
        if key.len() > MAX_KEY_BYTES {
            return Err(Error::new(format_args!("the value to group by is longer than {MAX_KEY_BYTES} bytes")));
        }
        let can_add = |totals: &Totals| event.value.is_none_or(|value| totals.can_add(value));
        let mut places = Vec::new();
        let mut uncached = Vec::new();
        for start in self.settings.starts_around(event.time) {
            let fits = match self.open.place(start, &key) {
                Some(place) => can_add(self.open.get(*places.push_mut(place))),
                None => can_add(uncached.push_mut(self.load(start, &key, group, cx)?)),
            };
            if !fits {
                return Err(self.no_sum());
            }
        }
        for totals in uncached {
            self.progress.note_open(&totals);
            places.push(self.open.add(totals));
        }
        for place in places {
            self.open.change(place).add(event, !self.settings.extras.percentiles.is_empty());
        }
        Ok(())
    }

    /// A window's totals so far, with what 0.1.0 kept apart under other spellings of the key.
    fn load(&self, start: i64, key: &str, group: Option<Field>, cx: &mut Context) -> Result<Totals> {
        let earlier = if self.open.has_all() { None } else { stored::get(start, key, cx)? };
        let mut totals = earlier.unwrap_or_else(|| Totals::new(key, start, start + self.settings.length));
        for former in group.filter(|_| self.progress.began_in_first_release).map(former_keys).unwrap_or_default() {
            if let Some(apart) = stored::get(start, &former, cx)?.filter(|apart| apart.times.is_none()) {
                totals.merge(&apart);
                stored::remove(&apart, cx);
            }
        }
        Ok(totals)
    }
}
