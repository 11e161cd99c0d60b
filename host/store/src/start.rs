//! Where to begin reading, and how people write that.

use std::str::FromStr;

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::Position;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Start {
    Oldest,
    /// The start of the second-newest segment.
    Recent,
    End,
    At(Position),
    /// The first record that arrived at this time or later, in seconds since 1970.
    Time(u64),
}

impl FromStr for Start {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let start = match text {
            "start" => Some(Self::Oldest),
            "recent" => Some(Self::Recent),
            "end" => Some(Self::End),
            _ => text.parse().ok().map(Self::At).or_else(|| time_ago(text).or_else(|| date(text)).map(Self::Time)),
        };
        start.ok_or_else(|| {
            let shown = nodeyard_message::json::excerpt(text, 80);
            match date(&format!("{text}Z")) {
                Some(_) => format!("invalid position {shown:?}: a time needs its zone, such as Z or +02:00"),
                None => format!(
                    "invalid position {shown:?}: write SEGMENT:OFFSET, start, recent or end, \
                     a time such as 2026-12-20T08:00:00Z, or a time ago such as -1h"
                ),
            }
        })
    }
}

/// `-1h`, `-90s`, `-2d`.
fn time_ago(text: &str) -> Option<u64> {
    let ago = humantime::parse_duration(text.strip_prefix('-')?).ok()?;
    Some((nodeyard_message::now() - ago.as_secs_f64()) as u64)
}

/// An RFC 3339 time, or a day, which begins at midnight in UTC. A part of a second is dropped.
fn date(text: &str) -> Option<u64> {
    let parse = |text: &str| OffsetDateTime::parse(text, &Rfc3339).ok();
    // In a URL, a plus that was not escaped arrives as a space.
    let with_plus = || text.rsplit_once(' ').and_then(|(time, offset)| parse(&format!("{time}+{offset}")));
    let time = parse(text).or_else(with_plus).or_else(|| parse(&format!("{text}T00:00:00Z")))?;
    Some(time.unix_timestamp().max(0) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_to_write_one_moment_gives_it() {
        for text in [
            "2026-12-20",
            "2026-12-20T00:00:00Z",
            "2026-12-20t00:00:00.9z",
            "2026-12-20 00:00:00Z",
            "2026-12-20T02:00:00+02:00",
            "2026-12-20T02:00:00 02:00",
            "2026-12-19T19:00:00-05:00",
        ] {
            assert_eq!(text.parse(), Ok(Start::Time(1_797_724_800)), "{text}");
        }
        assert_eq!("1901-01-01".parse(), Ok(Start::Time(0)));
        assert_eq!("-999years".parse(), Ok(Start::Time(0)));
    }

    #[test]
    fn what_is_not_a_position_is_refused_with_the_reason() {
        for text in ["", "strat", "1h", "-", "-1", "3", "3:", "2026-13-01", "2026-02-30T00:00:00Z"] {
            assert!(text.parse::<Start>().unwrap_err().contains("write SEGMENT:OFFSET"), "{text}");
        }
        assert!("2026-12-20T00:00:00".parse::<Start>().unwrap_err().contains("needs its zone"));
    }
}
