//! `strptime`, which in jq also reads a time that lacks some of its parts, such as syslog's.

use jiff::civil::{Date, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use crate::value::{Error, Result, Value};

/// What C's `strptime` leaves if the text has no year.
const NO_YEAR: i16 = 1900;

fn date_of(parts: &BrokenDownTime) -> std::result::Result<Date, jiff::Error> {
    match (parts.year(), parts.day()) {
        // Only a leap year has room for every day.
        (None, Some(29)) if parts.month() == Some(2) => Date::new(NO_YEAR + 4, 2, 29),
        (None, day) if parts.iso_week_year().is_none() => {
            Date::new(NO_YEAR, parts.month().unwrap_or(1), day.unwrap_or(1))
        }
        (Some(year), None) => parts.to_date().or_else(|_| Date::new(year, parts.month().unwrap_or(1), 1)),
        _ => parts.to_date(),
    }
}

/// C's `%z` also reads `+01:00` and `Z`, and its names of months and days may be short or long.
fn parse_as_c(format: &str, text: &str) -> std::result::Result<BrokenDownTime, jiff::Error> {
    BrokenDownTime::parse(format, text).or_else(|first_error| {
        let long_names = format.replace("%b", "%B").replace("%a", "%A");
        let short_names = format.replace("%B", "%b").replace("%A", "%a");
        let with_offsets = |format: &str| ["%z", "%:z", "Z"].map(|offset| format.replace("%z", offset));
        let mut others = [format, &long_names, &short_names].into_iter().flat_map(with_offsets);
        others.find_map(|other| BrokenDownTime::parse(other, text).ok()).ok_or(first_error)
    })
}

pub fn parse(input: &Value, format: &Value) -> Result {
    let mismatch = |cause| Error::str(format_args!("date {input} does not match format {format}: {cause}"));
    // C skips a zone's abbreviation, which jiff refuses as ambiguous.
    let (text, format_text) = match format.text()?.strip_suffix("%Z") {
        Some(before) => (input.text()?.trim_end_matches(|letter: char| letter.is_ascii_uppercase()), before),
        None => (input.text()?, format.text()?),
    };
    let parts = parse_as_c(format_text, text).map_err(mismatch)?;
    let moment = match parts.timestamp() {
        Some(instant) => Offset::UTC.to_datetime(instant),
        None if parts.hour().is_none() => date_of(&parts).map_err(mismatch)?.to_datetime(Time::midnight()),
        None => date_of(&parts).map_err(mismatch)?.to_datetime(parts.to_time().map_err(mismatch)?),
    };
    let fields = [
        f64::from(moment.year()),
        f64::from(moment.month() - 1),
        f64::from(moment.day()),
        f64::from(moment.hour()),
        f64::from(moment.minute()),
        f64::from(moment.second()) + f64::from(moment.subsec_nanosecond()) / 1e9,
        f64::from(moment.weekday().to_sunday_zero_offset()),
        f64::from(moment.day_of_year() - 1),
    ];
    Ok(fields.into_iter().map(Value::from).collect())
}
