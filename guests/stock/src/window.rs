//! Tumbling windows over event time.
//!
//! State holds `window/START/KEY` for each open window, and `closed`, the time
//! before which all windows have been emitted.

use std::time::Duration;

use jiff::Timestamp;
use nodeyard_sdk::prelude::*;
use nodeyard_sdk::{Field, kind};
use serde::{Deserialize, Serialize};

const CLOSED: &str = "closed";
const OPEN: &str = "window/";
const IDLE_TIMER: &str = "idle";
/// About the year 5138 in seconds, and 1973 in milliseconds.
const FIRST_MILLISECONDS: f64 = 1e11;

pub struct Window {
    seconds: i64,
    by: Option<String>,
    value: Option<String>,
    time: Option<String>,
    grace: i64,
    idle: u64,
}

#[derive(Serialize, Deserialize)]
struct Totals {
    key: String,
    start: i64,
    end: i64,
    count: u64,
    sum: Option<f64>,
    min: Option<f64>,
    max: Option<f64>,
}

impl Node for Window {
    fn class() -> Class {
        let description = "Emits {key, start, end, count, sum, min, max} for each tumbling window and key. A window \
            closes when a message `grace` seconds past its end arrives, or an EOF. A message for a closed window is \
            late, and is rejected.";
        Class::new("Window", description)
            .category("Aggregate")
            .argument(Argument::integer("seconds", "The length of a window."))
            .argument(Argument::text("by", "The field to group by; `-` for one group.").or("-"))
            .argument(Argument::text("value", "The number field for sum, min and max; `-` for none.").or("-"))
            .argument(
                Argument::text(
                    "time",
                    "The time field: RFC 3339, or seconds or milliseconds since 1970; `-` for TIMESTAMP.",
                )
                .or("-"),
            )
            .argument(Argument::integer("grace", "How many seconds out of order messages may be.").or("0"))
            .argument(
                Argument::integer("idle", "Close all windows after this many seconds with no message; 0 for never.")
                    .or("0"),
            )
            .verb(Verb::new("flush", "Closes every open window now."))
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let field = |name| Ok::<_, Error>(Some(setup.arguments.get::<String>(name)?).filter(|field| field != "-"));
        let span = |name| Ok::<_, Error>(i64::from(setup.arguments.get::<u32>(name)?));
        if span("seconds")? == 0 {
            return Err(Error::new("seconds must be at least 1"));
        }
        let by = field("by")?;
        let value = field("value")?;
        let time = field("time")?;
        Ok(Self {
            seconds: span("seconds")?,
            by,
            value,
            time,
            grace: span("grace")?,
            idle: setup.arguments.get("idle")?,
        })
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let time = match &self.time {
            Some(field) => event_time(message.require(field)?)?,
            None => seconds(message.timestamp())?,
        };
        let start = self.start_of(time);
        let closed = cx.state.get(CLOSED)?.unwrap_or(i64::MIN);
        if start < closed {
            return Err(Error::new(format_args!("late: the window that starts at {start} is closed")));
        }
        self.add(message, start, cx)?;
        let close_before = self.start_of(time - self.grace);
        if close_before > closed {
            close(close_before, cx)?;
            cx.state.set(CLOSED, &close_before)?;
        }
        if self.idle > 0 {
            cx.set_timer(IDLE_TIMER, Duration::from_secs(self.idle));
        }
        Ok(())
    }

    fn on_signal(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        if message.kind() & kind::EOF != 0 {
            close(i64::MAX, cx)?;
        }
        cx.forward(message);
        Ok(())
    }

    fn on_timer(&mut self, _: &str, cx: &mut Context) -> Result<()> {
        close(i64::MAX, cx).map(drop)
    }

    fn on_command(&mut self, _: &Command, cx: &mut Context) -> Result<Value> {
        Ok(json!({"closed": close(i64::MAX, cx)?}))
    }
}

impl Window {
    fn start_of(&self, time: i64) -> i64 {
        time - time.rem_euclid(self.seconds)
    }

    fn add(&self, message: &Message, start: i64, cx: &mut Context) -> Result<()> {
        let key = self.by.as_ref().map(|by| message.require(by)).transpose()?.map(Field::text).unwrap_or_default();
        let place = format!("{}/{key}", place_of(start));
        let empty = || Totals {
            key: key.to_string(),
            start,
            end: start + self.seconds,
            count: 0,
            sum: None,
            min: None,
            max: None,
        };
        let mut totals = cx.state.get(&place)?.unwrap_or_else(empty);
        totals.count += 1;
        if let Some(field) = &self.value {
            let sum = |number: f64| totals.sum.unwrap_or(0.0) + number;
            let number = message.require(field)?.number().filter(|&number| sum(number).is_finite());
            let number = number
                .ok_or_else(|| Error::new(format_args!("the field {field:?} is not a number that can be summed")))?;
            totals.sum = Some(sum(number));
            totals.min = Some(totals.min.map_or(number, |min| min.min(number)));
            totals.max = Some(totals.max.map_or(number, |max| max.max(number)));
        }
        cx.state.set(&place, &totals)
    }
}

fn place_of(start: i64) -> String {
    // Flipping the sign bit makes times before 1970 sort first.
    format!("{OPEN}{:016x}", start.cast_unsigned() ^ (1 << 63))
}

/// Emits and forgets the windows that start before `limit`, and says how many.
fn close(limit: i64, cx: &mut Context) -> Result<usize> {
    let is_due = |entry: &Result<(String, Totals)>| entry.as_ref().map_or(true, |(_, totals)| totals.start < limit);
    // Starting past the closed ones spares the store from stepping over their deletions.
    let first_open = place_of(cx.state.get(CLOSED)?.unwrap_or(i64::MIN));
    let due = cx.state.scan::<Totals>(OPEN).after(&first_open).take_while(is_due).collect::<Result<Vec<_>>>()?;
    for (place, totals) in &due {
        let plain = |number: Option<f64>| match number {
            Some(whole) if whole.fract() == 0.0 && whole.abs() < 9e15 => json!(whole as i64),
            other => json!(other),
        };
        let Totals { key, start, end, count, sum, min, max } = totals;
        let sum = plain(*sum);
        let min = plain(*min);
        let max = plain(*max);
        let value = json!({"key": key, "start": start, "end": end, "count": count, "sum": sum, "min": min, "max": max});
        cx.draft().key(key).emit(&value)?;
        cx.state.delete(place);
        cx.state.set(CLOSED, end)?;
    }
    Ok(due.len())
}

fn seconds(time: f64) -> Result<i64> {
    let seconds = if time.abs() >= FIRST_MILLISECONDS { time / 1000.0 } else { time };
    if seconds.abs() < FIRST_MILLISECONDS {
        Ok(seconds.floor() as i64)
    } else {
        Err(Error::new(format_args!("the time {time} is out of range")))
    }
}

fn event_time(field: Field) -> Result<i64> {
    let text = field.text();
    if let Ok(number) = text.parse() {
        return seconds(number);
    }
    let unreadable =
        |_| Error::new(format_args!("the time {text:?} is not RFC 3339 with an offset, like 2024-02-07T23:59:01Z"));
    Ok(text.parse::<Timestamp>().map_err(unreadable)?.as_millisecond().div_euclid(1000))
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestNode;

    use super::*;

    #[test]
    fn windows_close_by_event_time_and_late_messages_are_rejected() {
        let mut node = TestNode::<Window>::new(&["60", "user", "n", "at", "10"]).unwrap();
        for (at, n) in [(json!(5), 2.5), (json!(69), 7.0), (json!("1970-01-01T01:00:59+01:00"), -1.0)] {
            assert!(node.value(json!({"user": "a", "n": n, "at": at})).values().is_empty());
        }
        node.restart().unwrap();
        let first = json!({"key": "a", "start": 0, "end": 60, "count": 2, "sum": 1.5, "min": -1, "max": 2.5});
        assert_eq!(node.value(json!({"user": "b", "n": 1, "at": 70})).values(), [first]);
        let late = node.value(json!({"user": "a", "n": 1, "at": 59}));
        assert_eq!(late.rejected, ["late: the window that starts at 0 is closed"]);
        let keys: Vec<_> = node.eof().messages().iter().map(|message| message.key().into_owned()).collect();
        assert_eq!(keys, ["a", "b", ""]);
        assert_eq!(node.value(json!({"user": "a", "n": 1, "at": 119})).rejected.len(), 1);
    }

    #[test]
    fn an_idle_window_closes() {
        let mut node = TestNode::<Window>::new(&["60", "-", "-", "at", "0", "5"]).unwrap();
        node.value(json!({"at": 1_700_000_000_000_i64}));
        assert!(node.advance(Duration::from_secs(4)).unwrap().values().is_empty());
        assert_eq!(node.advance(Duration::from_secs(1)).unwrap().values()[0]["start"], 1_699_999_980);
    }
}
