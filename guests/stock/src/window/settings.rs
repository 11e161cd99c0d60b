//! `Window`'s declaration, and its arguments.

use nodeyard_sdk::prelude::*;

use super::clock::Rules;
use super::time::{Micros, SECOND};
use super::totals::Extras;
use crate::fields::{FieldId, Fields};

/// A message is added to each window that it lies in.
const MAX_OVERLAP: i64 = 1000;
/// Times that are this close are never taken for a wrong clock.
const SHORTEST_JUMP_SECONDS: i64 = 300;

pub fn class() -> Class {
    let description = "Emits {key, start, end, count, sum, min, max} for each window and key. A window closes once \
        every input has come `grace` seconds past its end, or at an EOF. A message for a closed window is late, and \
        is rejected.";
    let field = |name, description| Argument::text(name, description).or("-");
    let time = "The time field: RFC 3339, or seconds, milli-, micro- or nanoseconds since 1970; `-` for TIMESTAMP.";
    let live = "While the input is caught up and quiet, time goes on with the wall clock.";
    let reset = "Forgets how far time has come and what is closed. Open windows stay, and a closed one can open again.";
    Class::new("Window", description)
        .category("Aggregate")
        .argument(Argument::integer("seconds", "The length of a window, or the gap that ends a session."))
        .argument(field("by", "The field to group by; `-` for one group."))
        .argument(field("value", "The number field for sum, min, max and percentiles; `-` for none."))
        .argument(field("time", time))
        .argument(Argument::integer("grace", "How many seconds out of order a source may be.").or("0"))
        .argument(
            Argument::integer("idle", "Close all windows after this many seconds with no message; 0 for never.")
                .or("0"),
        )
        .argument(Argument::boolean("live", live).or("false"))
        .argument(
            Argument::integer("slide", "A window starts every so many seconds; 0 for when the last ends.").or("0"),
        )
        .argument(
            Argument::boolean("session", "A key's window lasts until it has had no event for `seconds`.").or("false"),
        )
        .argument(field("percentiles", "Such as `50,95,99`, which adds p50, p95 and p99 of `value`, within 1%."))
        .argument(field(
            "distinct",
            "A field whose different values are counted: exactly up to 256, then within about 1.6%.",
        ))
        .argument(field("zone", "The zone of times that have no offset, such as `Europe/Amsterdam`."))
        .argument(
            Argument::integer("quiet", "A source that has sent nothing for this many seconds is not waited for.")
                .or("15"),
        )
        .verb(Verb::new("flush", "Closes every open window now."))
        .verb(Verb::new("clock", "Says how far time has come, and up to where windows are closed."))
        .verb(Verb::new("reset_clock", reset))
}

pub struct Settings {
    /// These two are in seconds.
    pub length: i64,
    pub slide: i64,
    pub is_session: bool,
    pub by: Option<FieldId>,
    pub value: Option<FieldId>,
    pub time: Option<FieldId>,
    pub distinct: Option<FieldId>,
    pub zone: Option<String>,
    pub grace: Micros,
    pub idle: Option<Micros>,
    pub rules: Rules,
    pub extras: Extras,
}

fn percentiles_in(list: &str) -> Result<Vec<(String, f64)>> {
    let column = |word: &str| {
        let percent =
            word.trim().trim_start_matches('p').parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
        let percent: f64 =
            percent.ok_or_else(|| Error::new(format_args!("percentiles are numbers from 0 to 100, not {word:?}")))?;
        // A dot in the name would read as a path in other systems.
        Ok((format!("p{percent}").replace('.', "_"), percent))
    };
    let mut columns = list.split(',').map(column).collect::<Result<Vec<_>>>()?;
    columns.sort_by(|one, other| one.1.total_cmp(&other.1));
    columns.dedup();
    Ok(columns)
}

impl Settings {
    pub fn read(setup: &Setup, fields: &mut Fields) -> Result<Self> {
        let arguments = &setup.arguments;
        let text = |name| Ok::<_, Error>(Some(arguments.get::<String>(name)?).filter(|text| text != "-"));
        let mut field = |name| Ok::<_, Error>(text(name)?.map(|path| fields.watch(&path)));
        let seconds = |name| Ok::<_, Error>(i64::from(arguments.get::<u32>(name)?));
        let length = seconds("seconds")?;
        let grace = seconds("grace")?;
        let idle = arguments.get::<u64>("idle")?.min(u32::MAX.into()) as i64;
        let distinct = field("distinct")?;
        let settings = Self {
            length,
            slide: Some(seconds("slide")?).filter(|&slide| slide > 0).unwrap_or(length),
            is_session: arguments.get("session")?,
            by: field("by")?,
            value: field("value")?,
            time: field("time")?,
            distinct,
            zone: text("zone")?,
            grace: grace * SECOND,
            idle: (idle > 0).then_some(idle * SECOND),
            rules: Rules {
                step: (grace + SHORTEST_JUMP_SECONDS.max(2 * length)) * SECOND,
                quiet: seconds("quiet")? * SECOND,
                is_live: arguments.get("live")?,
            },
            extras: Extras {
                percentiles: text("percentiles")?.as_deref().map_or(Ok(Vec::new()), percentiles_in)?,
                has_distinct: distinct.is_some(),
            },
        };
        settings.check().map(|()| settings).map_err(Error::new)
    }

    fn check(&self) -> Result<(), String> {
        if self.length == 0 {
            Err("seconds must be at least 1".into())
        } else if self.is_session && self.slide != self.length {
            Err("sessions do not slide".into())
        } else if self.slide > self.length {
            Err("slide cannot be longer than seconds, or messages would fall between windows".into())
        } else if self.length > self.slide * MAX_OVERLAP {
            Err(format!("seconds can be at most {MAX_OVERLAP} times slide"))
        } else if !self.extras.percentiles.is_empty() && self.value.is_none() {
            Err("percentiles need a field: give value= too".into())
        } else {
            Ok(())
        }
    }

    pub fn has_sketches(&self) -> bool {
        self.extras.has_distinct || !self.extras.percentiles.is_empty()
    }

    /// The starts, in seconds, of the windows that a time lies in, the earliest first.
    pub fn starts_around(&self, time: Micros) -> impl Iterator<Item = i64> + Clone + use<> {
        let second = time.div_euclid(SECOND);
        let slide = self.slide;
        ((second - self.length).div_euclid(slide) + 1..=second.div_euclid(slide)).map(move |number| number * slide)
    }
}
