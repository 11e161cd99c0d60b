//! What NATS had confirmed and no longer has.

use std::fmt;
use std::time::{Duration, UNIX_EPOCH};

use serde::Serialize;

use crate::Position;

/// A message names this many partitions, and counts the rest.
const PARTITIONS_NAMED: usize = 20;

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "lost", rename_all = "snake_case")]
pub enum Loss {
    /// NATS came back without its newest commits. Logs, cursors and state all went back to the same one.
    Commits {
        /// When the newest commit that is left was made, and the newest that is gone, in seconds since 1970.
        kept_until: u64,
        lost_until: u64,
        records: Vec<LostRecords>,
    },
    /// Older changes of a space are gone, so some of its keys are missing or have earlier values.
    Changes { space: String },
}

/// The end of one partition, which is gone.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct LostRecords {
    pub log: String,
    pub partition: u32,
    pub from: Position,
    pub to: Position,
}

impl fmt::Display for Loss {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let date = |time: &u64| humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(*time));
        match self {
            Self::Changes { space } => write!(out, "NATS has lost changes of {space}; it goes on with what is left"),
            Self::Commits { kept_until, lost_until, records } => {
                write!(out, "NATS has lost commits that it had confirmed, ")?;
                if (1..=*lost_until).contains(kept_until) {
                    write!(out, "from {} ", date(kept_until))?;
                }
                write!(out, "up to {}. Logs, cursors and state go on from before them", date(lost_until))?;
                for (index, lost) in records.iter().take(PARTITIONS_NAMED).enumerate() {
                    let lead = if index == 0 { ". Records lost: " } else { ", " };
                    write!(out, "{lead}{}.p{} from {} to {}", lost.log, lost.partition, lost.from, lost.to)?;
                }
                match records.len().saturating_sub(PARTITIONS_NAMED) {
                    0 => Ok(()),
                    more => write!(out, ", and in {more} more partitions"),
                }
            }
        }
    }
}
