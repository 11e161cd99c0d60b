//! Reading an event's time.

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, fmt};
use nodeyard_sdk::{Error, Field, Result};

/// Microseconds since 1970, or a span of them.
pub type Micros = i64;
pub const SECOND: Micros = 1_000_000;

/// About the year 5138 in seconds, and 1973 in milliseconds. Each finer unit begins a thousand times higher.
const FIRST_MILLISECONDS: i128 = 100_000_000_000;

/// A message that arrives within this of its time is taken for live traffic.
const LIVE_DELAY: u64 = 600 * SECOND as u64;
/// Traffic is live once all of it has been so for this long. An hourly batch ends with such messages too.
const LIVE_AFTER: Micros = 2 * 3600 * SECOND;

pub struct TimeReader {
    zone: Option<TimeZone>,
    pub clues: Clues,
    /// It has read a time for which the clues were not enough.
    pub has_guessed: bool,
    /// When the last message arrived that was not live traffic, or else the first.
    stale_at: Option<Micros>,
}

/// What tells which of its two instants a local time means, in the hour that a zone repeats.
#[derive(Default)]
pub struct Clues {
    /// The time in the message before, which is near only if they come in order.
    pub previous: Option<Micros>,
    pub is_in_order: bool,
    /// In live traffic this is near.
    pub arrived: Option<Micros>,
}

pub fn from_seconds(seconds: f64) -> Micros {
    (seconds * SECOND as f64).round() as Micros
}

pub fn shown(time: Micros) -> String {
    Timestamp::from_second(time.div_euclid(SECOND)).map_or_else(|_| time.to_string(), |time| time.to_string())
}

/// A number since 1970, whose size tells its unit. `billionths` is what follows its point.
fn since_1970(whole: i128, billionths: i128) -> Option<Micros> {
    let per_second =
        [1, 1_000, 1_000_000, 1_000_000_000].into_iter().find(|unit| whole.abs() < FIRST_MILLISECONDS * unit)?;
    Some((whole * 1_000_000_000 + billionths).div_euclid(per_second * 1_000) as Micros)
}

pub fn from_number(text: &str) -> Option<Micros> {
    if let Ok(whole) = text.parse::<i64>() {
        return since_1970(whole.into(), 0);
    }
    let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
    // The digits are read one by one, since a float would round a time just before a window's end into the next.
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    match (whole.parse::<i128>(), fraction.bytes().all(|byte| byte.is_ascii_digit())) {
        (Ok(whole), true) => {
            let billionths: i128 = format!("{fraction:0<9.9}").parse().ok()?;
            since_1970(whole, if float < 0.0 { -billionths } else { billionths })
        }
        _ => since_1970(float as i128, (float.fract() * 1e9).round() as i128),
    }
}

/// Digits such as `20250307090001`, to the day, minute, second or millisecond. As a number they would be a date
/// centuries away, or in the 1970s. Eight digits count only in a string.
fn from_digits(text: &str, is_string: bool) -> Option<DateTime> {
    let (digits, fraction) = text.split_once('.').unwrap_or((text, ""));
    let has_length = matches!(digits.len(), 12 | 14 | 17) || (digits.len() == 8 && is_string);
    let has_century = digits.starts_with("20") || (digits.starts_with("19") && digits.len() >= 14);
    if !has_length || !has_century || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let padded = format!("{digits:0<14}");
    format!("{}T{}.{:0<1}", &padded[..8], &padded[8..14], [&padded[14..], fraction].concat()).parse().ok()
}

/// The commonest spelling, `"2026-01-15T10:00:00Z"` with or without milliseconds, which is worth a short way.
fn from_plain_utc(json: &[u8]) -> Option<Micros> {
    let (whole, rest) = json.split_first_chunk::<20>()?;
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + i16::from(digit - b'0')))
    };
    let milliseconds = match rest {
        b"Z\"" => 0,
        [b'.', digits @ .., b'Z', b'"'] if digits.len() == 3 => number(digits)?,
        _ => return None,
    };
    if [0, 5, 8, 11, 14, 17].map(|at| whole[at]) != *b"\"--T::" {
        return None;
    }
    let [month, day, hour, minute, second] =
        [6, 9, 12, 15, 18].map(|at| number(&whole[at..at + 2]).map(|part| part as i8));
    let local = DateTime::new(number(&whole[1..5])?, month?, day?, hour?, minute?, second?, 0).ok()?;
    Some(Offset::UTC.to_timestamp(local).ok()?.as_second() * SECOND + Micros::from(milliseconds) * 1000)
}

/// `2025-03-07 09:00:01 +0100` and `2025-03-07 09:00:01 UTC`, as Ruby, git and PostgreSQL's log write them.
fn with_spaced_offset(text: &str) -> Option<Timestamp> {
    let (local, offset) = text.rsplit_once(' ')?;
    [local, if offset == "UTC" { "Z" } else { offset }].concat().parse().ok()
}

impl TimeReader {
    pub fn new(zone: Option<&str>) -> Result<Self> {
        let named = |name: &str| {
            let offset = || fmt::strtime::parse("%:z", name).ok()?.offset().map(Offset::to_time_zone);
            let unknown = || {
                Error::new(format_args!("zone {name:?} is unknown; write one such as Europe/Amsterdam, UTC or +01:00"))
            };
            TimeZone::get(name).ok().or_else(offset).ok_or_else(unknown)
        };
        Ok(Self { zone: zone.map(named).transpose()?, clues: Clues::default(), has_guessed: false, stale_at: None })
    }

    pub fn read(&mut self, field: Field) -> Result<Micros> {
        let time = self.parse(field)?;
        if self.stale_at.is_none() || self.clues.arrived.is_some_and(|arrived| arrived.abs_diff(time) >= LIVE_DELAY) {
            self.stale_at = self.clues.arrived;
        }
        Ok(time)
    }

    fn parse(&mut self, field: Field) -> Result<Micros> {
        if let Some(time) = from_plain_utc(field.json().as_bytes()) {
            return Ok(time);
        }
        let text = field.text();
        let text = text.trim();
        if let Some(local) = from_digits(text, field.is_string()) {
            return self.in_zone(local, text);
        } else if let Some(time) = from_number(text) {
            return Ok(time);
        } else if text.parse::<f64>().is_ok() {
            return Err(Error::new(format_args!("the time {text} is out of range")));
        } else if let Some(time) = text.parse().ok().or_else(|| with_spaced_offset(text)) {
            return Ok(time.as_nanosecond().div_euclid(1_000) as Micros);
        }
        let unreadable =
            |_| Error::new(format_args!("the time {text:?} is not RFC 3339, like 2024-02-07T23:59:01Z, nor a number"));
        self.in_zone(text.parse().map_err(unreadable)?, text)
    }

    fn in_zone(&mut self, local: DateTime, text: &str) -> Result<Micros> {
        let no_zone =
            || Error::new(format_args!("the time {text:?} has no offset; name its zone, as in zone=Europe/Amsterdam"));
        let instants = self.zone.as_ref().ok_or_else(no_zone)?.to_ambiguous_timestamp(local);
        let usual = instants.compatible().map_err(Error::new)?.as_microsecond();
        let later = instants.later().map_err(Error::new)?.as_microsecond();
        let Clues { previous, is_in_order, arrived } = self.clues;
        let is_live = |arrived: &Micros| self.stale_at.is_some_and(|stale_at| arrived - stale_at > LIVE_AFTER);
        let live = arrived.filter(is_live).filter(|_| !is_in_order);
        self.has_guessed |= usual != later && !is_in_order && live.is_none();
        let is_later = live.or(previous).is_some_and(|near| near.abs_diff(later) < near.abs_diff(usual));
        Ok(if is_later { later } else { usual })
    }
}
