//! Following logs for a stream: where each partition stands, and the event id that says so.

use std::collections::BTreeMap;
use std::fmt::Write;

use nodeyard_message::{Packed, json};
use nodeyard_store::{Gap, Position, Read, Start, Store, StoreError};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::error::ApiError;
use crate::sse;

/// What one read adds to a stream is about this much, ids included.
const READ_BYTES: usize = 128 << 10;

/// The data of a stream's `gap` event, for records of a log that cannot be read.
#[derive(Serialize, ToSchema)]
pub(super) struct LogGap {
    log: String,
    partition: u32,
    #[serde(flatten)]
    gap: Gap,
}

/// Where a subscription begins.
#[derive(Default)]
pub(super) struct Starts {
    all: Option<Start>,
    by_partition: BTreeMap<u32, Start>,
}

/// `null` counts as left out.
fn start_of(value: &Value) -> Result<Option<Start>, String> {
    let number = |name| value[name].as_u64().or_else(|| value[name].as_str()?.parse().ok());
    match (value, number("seg"), number("off")) {
        (Value::Null, ..) => Ok(None),
        (Value::String(word), ..) => word.parse().map(Some),
        (_, Some(seg), Some(off)) => Ok(Some(Start::At(Position { seg, off }))),
        _ => Err(format!(
            "invalid position {}: write {{\"seg\": N, \"off\": N}}, or text such as \"start\"",
            json::excerpt(&value.to_string(), 80)
        )),
    }
}

impl Starts {
    /// From one member of `positions`.
    pub fn from_position(value: &Value) -> Result<Self, ApiError> {
        let partition_named = |name: &str| {
            let invalid = || format!("invalid partition {:?}: write its number", json::excerpt(name, 80));
            name.trim_start_matches('p').parse::<u32>().map_err(|_| invalid())
        };
        let members: Vec<(u32, &Value)> = match value {
            Value::Object(members) if !members.contains_key("seg") && !members.contains_key("off") => {
                let named = members.iter().map(|(name, start)| Ok((partition_named(name)?, start)));
                named.collect::<Result<_, String>>().map_err(ApiError::invalid)?
            }
            // PHP writes an object whose keys are 0, 1, 2 as a list.
            Value::Array(listed) => (0..).zip(listed).collect(),
            _ => return Ok(Self { all: start_of(value).map_err(ApiError::invalid)?, ..Self::default() }),
        };
        let mut starts = Self::default();
        for (partition, start) in members {
            starts.by_partition.extend(start_of(start).map_err(ApiError::invalid)?.map(|start| (partition, start)));
        }
        Ok(starts)
    }

    /// By subscription, from an event id: `NAME=SEG:OFF,SEG:OFF;NAME=…`.
    pub fn from_event_id(id: &str) -> Result<BTreeMap<&str, Vec<Position>>, ApiError> {
        let subscription = |part| {
            let (name, positions) = str::split_once(part, '=')?;
            Some((name, positions.split_terminator(',').map(|position| position.parse().ok()).collect::<Option<_>>()?))
        };
        id.split_terminator(';')
            .map(subscription)
            .collect::<Option<_>>()
            .ok_or_else(|| ApiError::invalid("Last-Event-ID is not an id from this stream"))
    }

    /// Partitions that the id does not have did not exist then, so all that is in them is new.
    pub fn resuming(positions: &[Position], first_partition: u32) -> Self {
        Self {
            all: Some(Start::Oldest),
            by_partition: (first_partition..).zip(positions.iter().copied().map(Start::At)).collect(),
        }
    }
}

pub(super) struct Feed {
    /// As it was subscribed to.
    pub name: String,
    pub log: String,
    pub only: Option<u32>,
    starts: Starts,
    /// Empty until the log exists.
    cursors: Vec<(u32, Position)>,
    /// How many the log had at the last look.
    partitions: u32,
}

impl Feed {
    pub fn new(name: &str, log: &str, only: Option<u32>, starts: Starts) -> Self {
        Self { name: name.into(), log: log.into(), only, starts, cursors: Vec::new(), partitions: 0 }
    }

    /// Gives each partition that the log has now a cursor. All is new in one that came after the stream did.
    fn follow_partitions(&mut self, store: &dyn Store, is_late: bool) -> Result<(), StoreError> {
        // A log that is deleted keeps its cursors, which get a gap if another takes its name.
        let Some(count) = store.log_config(&self.log)?.map(|config| config.partitions) else { return Ok(()) };
        let cursor = |partition| {
            let start = self.starts.by_partition.get(&partition).copied().or(self.starts.all).unwrap_or(Start::End);
            let start = if is_late && !matches!(start, Start::At(_)) { Start::Oldest } else { start };
            Ok((partition, store.locate(&self.log, partition, start)?))
        };
        let added = (self.partitions..count).filter(|&partition| self.only.is_none_or(|only| only == partition));
        let added = added.map(cursor).collect::<Result<Vec<_>, StoreError>>()?;
        self.cursors.retain(|&(partition, _)| partition < count);
        self.cursors.extend(added);
        self.partitions = count;
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Feeds {
    feeds: Vec<Feed>,
    /// Counts through all the partitions, so that a busy one cannot starve the others.
    turn: usize,
}

impl Feeds {
    pub fn open(mut feeds: Vec<Feed>, store: &dyn Store) -> Result<Self, StoreError> {
        store.refresh()?;
        feeds.iter_mut().try_for_each(|feed| feed.follow_partitions(store, false))?;
        Ok(Self { feeds, turn: 0 })
    }

    pub fn id(&self) -> String {
        self.id_around((usize::MAX, 0)).concat()
    }

    /// The id's text before and after one cursor's position.
    fn id_around(&self, hole: (usize, usize)) -> [String; 2] {
        let mut parts = [String::new(), String::new()];
        let mut side = 0;
        for (feed_index, feed) in self.feeds.iter().enumerate() {
            let _ = write!(parts[side], "{}{}=", if feed_index == 0 { "" } else { ";" }, feed.name);
            for (index, (_, position)) in feed.cursors.iter().enumerate() {
                parts[side] += if index == 0 { "" } else { "," };
                if (feed_index, index) == hole { side = 1 } else { parts[side] += &position.to_string() }
            }
        }
        parts
    }

    /// The events of one read, from the next partition that has any.
    pub fn read(&mut self, store: &dyn Store) -> Result<String, StoreError> {
        self.feeds.iter_mut().try_for_each(|feed| feed.follow_partitions(store, true))?;
        let places: Vec<_> = self
            .feeds
            .iter()
            .enumerate()
            .flat_map(|(feed, Feed { cursors, .. })| (0..cursors.len()).map(move |cursor| (feed, cursor)))
            .collect();
        for _ in 0..places.len() {
            self.turn = (self.turn + 1) % places.len();
            let events = self.read_partition(store, places[self.turn], READ_BYTES / (1 + places.len() / 8))?;
            if !events.is_empty() {
                return Ok(events);
            }
        }
        Ok(String::new())
    }

    fn read_partition(
        &mut self,
        store: &dyn Store,
        place @ (feed, cursor): (usize, usize),
        max_bytes: usize,
    ) -> Result<String, StoreError> {
        let log = &self.feeds[feed].log;
        let (partition, from) = self.feeds[feed].cursors[cursor];
        let read = match store.read(log, partition, from, max_bytes) {
            Ok(Read::End) => return Ok(String::new()),
            Err(StoreError::Damaged { resume, .. }) => {
                Read::Gap(Gap { from, to: resume, reason: "damaged; run nodeyard doctor" })
            }
            other => other?,
        };
        let [before, after] = self.id_around(place);
        let mut events = String::new();
        self.feeds[feed].cursors[cursor].1 = match read {
            Read::Records(chunk) => {
                let stamp = format!("{log}.p{partition}");
                let mut stamped = String::new();
                let mut id = String::new();
                let mut line = String::new();
                events.reserve(chunk.text.len() * 2);
                for (position, record, next) in chunk.records() {
                    id.clear();
                    line.clear();
                    let _ = write!(id, "{before}{next}{after}");
                    Packed {
                        from: record.stamped_from(&stamp, &mut stamped),
                        id: &format!("\"{position}\""),
                        ..record
                    }
                    .write(&mut line);
                    sse::event(&mut events, "msg", &id, line.trim_end());
                }
                // Even with no record in it, this was not the end.
                events += if events.is_empty() { ":\n\n" } else { "" };
                chunk.end()
            }
            Read::Gap(gap @ Gap { to, .. }) => {
                let data = json!(LogGap { log: log.clone(), partition, gap });
                sse::event(&mut events, "gap", &format!("{before}{to}{after}"), &data.to_string());
                to
            }
            Read::End => from,
        };
        Ok(events)
    }
}
