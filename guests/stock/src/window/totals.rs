//! What is kept for one window and key, and the row that it becomes.

use std::cmp::Ordering;

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use super::sketches::{Distinct, Percentiles};
use super::time::{Micros, SECOND};
use crate::number::Number;

/// What a window takes from one message.
pub struct Event {
    pub time: Micros,
    pub value: Option<Number>,
    pub distinct: Option<u64>,
}

/// 0.1.0 stored the fields up to `max`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Totals {
    pub key: String,
    /// In seconds.
    pub start: i64,
    pub end: i64,
    pub count: u64,
    pub sum: Option<Number>,
    min: Option<Number>,
    max: Option<Number>,
    /// The times of its first and last event. Only 0.1.0 leaves this out.
    pub times: Option<(Micros, Micros)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    percentiles: Option<Percentiles>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    distinct: Option<Distinct>,
    /// How many of the events `distinct` has seen. It is not all if the argument was added while the window was open.
    #[serde(default)]
    distinct_events: u64,
}

fn combined<T>(one: Option<T>, other: Option<T>, combine: impl FnOnce(T, T) -> T) -> Option<T> {
    match (one, other) {
        (Some(one), Some(other)) => Some(combine(one, other)),
        (one, other) => one.or(other),
    }
}

fn extreme(wanted: Ordering) -> impl FnOnce(Number, Number) -> Number {
    move |one, other| if other.compare(one) == Some(wanted) { other } else { one }
}

impl Totals {
    pub fn new(key: &str, start: i64, end: i64) -> Self {
        Self { key: key.into(), start, end, ..Self::default() }
    }

    pub fn can_add(&self, value: Number) -> bool {
        self.sum.unwrap_or(Number::Whole(0)).plus(value).is_some()
    }

    fn add_numbers(&mut self, sum: Option<Number>, min: Option<Number>, max: Option<Number>) {
        let saturated =
            |one: Number, other: Number| Number::Decimal((one.as_f64() + other.as_f64()).clamp(f64::MIN, f64::MAX));
        self.sum = combined(self.sum, sum, |one, other| one.plus(other).unwrap_or_else(|| saturated(one, other)));
        self.min = combined(self.min, min, extreme(Ordering::Less));
        self.max = combined(self.max, max, extreme(Ordering::Greater));
    }

    fn add_times(&mut self, times: Option<(Micros, Micros)>) {
        self.times = combined(self.times, times, |own, other| (own.0.min(other.0), own.1.max(other.1)));
    }

    pub fn add(&mut self, event: &Event, keeps_percentiles: bool) {
        self.count += 1;
        self.add_times(Some((event.time, event.time)));
        self.add_numbers(event.value, event.value, event.value);
        if let Some(value) = event.value.filter(|_| keeps_percentiles) {
            self.percentiles.get_or_insert_default().add(value.as_f64());
        }
        if let Some(hash) = event.distinct {
            self.distinct.get_or_insert_default().add(hash);
            self.distinct_events += 1;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.distinct_events += other.distinct_events;
        self.add_times(other.times);
        self.add_numbers(other.sum, other.min, other.max);
        if let Some(theirs) = &other.percentiles {
            self.percentiles.get_or_insert_default().merge(theirs);
        }
        if let Some(theirs) = &other.distinct {
            self.distinct.get_or_insert_default().merge(theirs);
        }
    }

    /// `None` if some of the values were added before percentiles were asked for.
    fn percentile(&self, percent: f64) -> Option<Number> {
        let estimate = self.percentiles.as_ref().filter(|sketch| sketch.count() == self.count)?.at(percent)?;
        // More digits would only look exact.
        let rounded: f64 = format!("{estimate:.5e}").parse().ok()?;
        let at_least_min = extreme(Ordering::Greater)(rounded.into(), self.min?);
        Some(extreme(Ordering::Less)(at_least_min, self.max?))
    }
}

/// The columns that are there only if they are asked for.
#[derive(Default)]
pub struct Extras {
    /// Each with its column's name.
    pub percentiles: Vec<(String, f64)>,
    pub has_distinct: bool,
}

pub struct Row<'a> {
    pub totals: &'a Totals,
    pub start: Micros,
    pub end: Micros,
    pub extras: &'a Extras,
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { totals, extras, .. } = self;
        let seconds = |time: Micros| match time % SECOND {
            0 => Number::Whole((time / SECOND).into()),
            _ => Number::Decimal(time as f64 / SECOND as f64),
        };
        // These are in the order in which they have always been, which is that of their names.
        let mut row = serializer.serialize_map(None)?;
        row.serialize_entry("count", &totals.count)?;
        row.serialize_entry("end", &seconds(self.end))?;
        row.serialize_entry("key", &totals.key)?;
        row.serialize_entry("max", &totals.max)?;
        row.serialize_entry("min", &totals.min)?;
        row.serialize_entry("start", &seconds(self.start))?;
        row.serialize_entry("sum", &totals.sum)?;
        for (name, percent) in &extras.percentiles {
            row.serialize_entry(name, &totals.percentile(*percent))?;
        }
        if extras.has_distinct {
            let whole = totals.distinct.as_ref().filter(|_| totals.distinct_events == totals.count);
            row.serialize_entry("distinct", &whole.map(|distinct| distinct.count().min(totals.count)))?;
        }
        row.end()
    }
}
