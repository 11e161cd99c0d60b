//! The lines of format 1. Its index has the size of a span and where it begins, but not which messages are in it.
//! Those of a batch that was cut short lie on the same subject, and must be told from the rest.

use crate::Result;
use crate::nats::link::{Stored, StreamLink};
use crate::nats::partition::Span;
use crate::nats::publish::{BATCH_COMMIT, BATCH_ID, BATCH_SEQUENCE};

/// One batch's messages on the subject.
struct Run {
    messages: Vec<Stored>,
    bytes: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Committed,
    CutShort,
    /// What followed it has been purged.
    Unknown,
}

/// `None` if messages are missing, or if it cannot be told which belong.
pub(in crate::nats) fn span_messages(link: &StreamLink, subject: &str, span: &Span) -> Result<Option<Vec<Stored>>> {
    let mut runs = runs_of(link, subject, span)?;
    let excess_of = |runs: &[Run]| runs.iter().map(|run| run.bytes).sum::<u64>().checked_sub(span.blob.bytes);
    if excess_of(&runs).is_some_and(|excess| excess > 0) {
        // The index names the first message, so the first run is committed.
        let mut fates = vec![Fate::Committed];
        for run in &runs[1..] {
            fates.push(fate_of(link, run)?);
        }
        let mut fate_of_next = fates.iter();
        runs.retain(|_| fate_of_next.next() != Some(&Fate::CutShort));
        fates.retain(|fate| *fate != Fate::CutShort);
        if let Some(cut) = excess_of(&runs).and_then(|excess| only_stretch_of(excess, &runs, &fates)) {
            runs.drain(cut);
        }
    }
    Ok((excess_of(&runs) == Some(0)).then(|| runs.into_iter().flat_map(|run| run.messages).collect()))
}

fn runs_of(link: &StreamLink, subject: &str, span: &Span) -> Result<Vec<Run>> {
    let end = span.format_1_end.unwrap_or(0);
    let mut runs: Vec<Run> = Vec::new();
    let mut next = link.at(span.blob.sequence)?.filter(|first| first.subject == subject);
    while let Some(message) = next.filter(|message| message.sequence < end) {
        let from = message.sequence + 1;
        let bytes = message.payload.len() as u64;
        match runs.last_mut() {
            Some(run) if run.messages[0].header(BATCH_ID) == message.header(BATCH_ID) => {
                run.bytes += bytes;
                run.messages.push(message);
            }
            _ => runs.push(Run { messages: vec![message], bytes }),
        }
        next = if runs[0].bytes == span.blob.bytes { None } else { link.next(subject, from)? };
    }
    Ok(runs)
}

/// Follows the run's batch to its end.
fn fate_of(link: &StreamLink, run: &Run) -> Result<Fate> {
    let id = run.messages[0].header(BATCH_ID);
    let mut last = run.messages.last().map_or(0, |last| last.sequence);
    while let Some(next) = link.next(">", last + 1)? {
        if next.header(BATCH_ID) != id {
            let start_of_next_batch = (next.sequence + 1).saturating_sub(next.number(BATCH_SEQUENCE).unwrap_or(1));
            // A manifest would have taken a sequence between the two.
            return Ok(if start_of_next_batch == last + 1 { Fate::CutShort } else { Fate::Unknown });
        } else if next.header(BATCH_COMMIT).is_some() {
            return Ok(Fate::Committed);
        }
        last = next.sequence;
    }
    Ok(Fate::Unknown)
}

/// The neighbouring runs of unknown fate that have `bytes` together, if there is just one such stretch.
fn only_stretch_of(bytes: u64, runs: &[Run], fates: &[Fate]) -> Option<std::ops::Range<usize>> {
    let mut stretches = (0..runs.len()).filter_map(|first| {
        let mut total = 0;
        let mut unknown = (first..runs.len()).take_while(|&number| fates[number] == Fate::Unknown);
        let last = unknown.find(|&number| {
            total += runs[number].bytes;
            total >= bytes
        })?;
        (total == bytes).then_some(first..last + 1)
    });
    stretches.next().filter(|_| stretches.next().is_none())
}
