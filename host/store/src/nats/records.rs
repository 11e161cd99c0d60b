//! Reading a partition, by position and by time of arrival.

use super::blobs::joined;
use super::link::Stored;
use super::partition::Span;
use super::subjects::{self, split_partition};
use super::{Shared, damaged, format_1};
use crate::log::{first_where, holder};
use crate::{Chunk, Gap, Position, Read, Result};

/// On migrated lines, the time at which they arrived in the store that they come from.
pub(super) const ARRIVED: &str = "Ny-Arrived";

fn arrival_of(message: &Stored) -> u64 {
    message.number(ARRIVED).unwrap_or(message.time)
}

/// Each of a span's messages that begins with a record, and that record's position.
fn record_starts<'a>(span: &Span, messages: &'a [Stored]) -> impl Iterator<Item = (Position, &'a Stored)> + use<'a> {
    let mut next = span.start;
    let mut is_between_records = true;
    messages.iter().filter_map(move |message| {
        let start = is_between_records.then_some((next, message));
        next.off += message.payload.len() as u64;
        is_between_records = message.payload.ends_with(b"\n");
        start
    })
}

impl Shared {
    /// The spans at `from`, which moves on from the end of a segment. If there are none, what the reader gets instead.
    fn spans_at(&self, name: &str, from: &mut Position, max_bytes: usize) -> Result<Vec<Span>, Read> {
        let view = self.follower.view.read();
        let beginning = view.index.beginning(name);
        let partition = view.index.partitions.get(name);
        if *from == Position::default() {
            *from = Position::start_of(beginning.first_segment);
        }
        if let Some(gap) = partition.and_then(|partition| partition.loss_at(*from)) {
            return Err(Read::Gap(gap));
        }
        // A reader among lost records is woken for its gap once a commit says where that ends.
        if view.unmarked_ends.get(name).is_some_and(|&end| (view.index.end_of(name)..=end).contains(from)) {
            return Err(Read::End);
        }
        holder(partition.map_or(&[][..], |partition| &partition.segments), |segment| *segment, beginning, from)?;
        let spans = partition.map(|partition| partition.spans_from(*from, max_bytes));
        spans.filter(|spans| !spans.is_empty()).ok_or(Read::End)
    }

    /// The messages of the spans, up to the first span that NATS does not have whole.
    fn messages_of(&self, name: &str, spans: &[Span]) -> Result<Vec<Stored>> {
        let subject = subjects::of_partition(name);
        let mut messages = Vec::new();
        if spans[0].format_1_end.is_some() {
            for span in spans.iter().take_while(|span| span.format_1_end.is_some()) {
                let Some(found) = format_1::span_messages(&self.link, &subject, span)? else { break };
                messages.extend(found);
            }
        } else {
            let fetched = self.link.blobs(&subject, spans.iter().map(|span| span.blob).collect())?;
            messages.extend(fetched.into_iter().map_while(|found| found).flatten());
        }
        Ok(messages)
    }

    pub fn read(&self, name: &str, asked: Position, max_bytes: usize) -> Result<Read> {
        let mut from = asked;
        let mut is_current = false;
        let mut missed_before = None;
        loop {
            let spans = match self.spans_at(name, &mut from, max_bytes) {
                Ok(spans) => spans,
                // The position may be from a server that is ahead of this one.
                Err(Read::Gap(Gap { reason: Gap::BEYOND_END, .. })) if !is_current => {
                    self.catch_up()?;
                    is_current = true;
                    continue;
                }
                Err(Read::Gap(_)) if self.log_config(split_partition(name).0)?.is_none() => return Ok(Read::End),
                Err(nothing) => return Ok(nothing),
            };
            let messages = self.messages_of(name, &spans)?;
            if messages.is_empty() {
                // A trim that this server has not heard of is likelier than a loss, so the index gets a second look.
                self.catch_up()?;
                let missed = Some((spans[0].start, spans[0].blob.sequence));
                if missed == missed_before && self.spans_at(name, &mut { from }, 1).is_ok() {
                    return Ok(Read::Gap(Gap { from, to: spans[0].end(), reason: Gap::LOST }));
                }
                missed_before = missed;
                continue;
            }
            let text = String::from_utf8(joined(&messages)).map_err(damaged)?;
            match Chunk::cut(spans[0].start, text, from.off, max_bytes) {
                chunk if chunk.text.is_empty() => from = chunk.end(),
                chunk => return Ok(Read::Records(chunk)),
            }
        }
    }

    pub fn position_at(&self, name: &str, time: u64) -> Result<Position> {
        let view = self.follower.view.read();
        let end = view.index.end_of(name);
        let spans = view.index.partitions.get(name).and_then(|partition| {
            let segment = partition.segments.iter().find(|segment| segment.mtime >= time && segment.size > 0)?;
            Some(partition.spans_of(segment.id).to_vec())
        });
        drop(view);
        let Some(spans) = spans else { return Ok(end) };
        // A message that is gone counts as late enough, so that nothing after it is skipped.
        let first_late = first_where(spans.len() as u64, |number| {
            let first = self.link.at(spans[number as usize].blob.sequence)?;
            Ok(first.is_none_or(|first| arrival_of(&first) >= time))
        })?;
        let Some(before) = spans[..first_late as usize].last() else {
            return Ok(spans.first().map_or(end, |first| first.start));
        };
        let messages = self.messages_of(name, &[*before])?;
        let found = record_starts(before, &messages).find(|(_, message)| arrival_of(message) >= time);
        Ok(found.map_or(before.end(), |(position, _)| position))
    }

    pub fn arrival(&self, name: &str, mut from: Position) -> Result<Option<u64>> {
        loop {
            let span = match self.spans_at(name, &mut from, 1) {
                Ok(spans) => spans[0],
                Err(Read::Gap(gap)) if gap.to > from => {
                    from = gap.to;
                    continue;
                }
                Err(_) => return Ok(None),
            };
            let messages = self.messages_of(name, &[span])?;
            match record_starts(&span, &messages).take_while(|(start, _)| *start <= from).last() {
                Some((_, message)) => return Ok(Some(arrival_of(message))),
                None => from = span.end(),
            }
        }
    }
}
