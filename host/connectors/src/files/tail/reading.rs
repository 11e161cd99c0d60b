//! Reading once from a track.

use std::io;

use nodeyard_graph::node::NodeContext;
use nodeyard_message::input::{Charset, LineEnds};
use nodeyard_sandbox::Level;

use super::pieces::{BLOCK_BYTES, Pieces};
use super::records::{Chunk, Ending};
use super::settings::{Format, Settings};
use super::table;
use super::tailed_file::{Mark, TailedFile};
use super::track::{Saved, Track};
use crate::files::FileAccess;

const LONGEST_BYTE_ORDER_MARK: u64 = 3;
const LEAST_READ_BYTES: usize = 4096;
const HEADING_BYTES: usize = 256 << 10;

pub(super) enum Step {
    More,
    /// The end is reached. If the next track goes on with it, what was left unfinished is `handed_on`.
    End {
        handed_on: Vec<u8>,
    },
    /// It is not this track's turn yet.
    Waited,
    /// The file has been renamed or truncated since the last look, so nothing was read.
    Moved,
}

/// How the file ends its lines, and where its text begins.
fn layout(file: &mut TailedFile, mark: &Mark, settings: &Settings) -> io::Result<(LineEnds, u64)> {
    let head = file.read(mark.origin, BLOCK_BYTES as u64)?;
    let (charset, byte_order_mark) = Charset::detect(&head, settings.charset).map_err(io::Error::other)?;
    Ok((LineEnds::detect(charset, &head), mark.origin + byte_order_mark as u64))
}

pub(super) fn read(
    track: &mut Track,
    ending: Ending,
    has_heir: bool,
    settings: &Settings,
    access: &FileAccess,
    cx: &mut NodeContext,
) -> io::Result<Step> {
    let Saved { source, mark, mut carried, mut table, .. } = track.saved.clone();
    let known_lines = track.lines.filter(|_| mark.offset > mark.origin + LONGEST_BYTE_ORDER_MARK);
    let Some(file) = track.open(access)? else { return Ok(Step::Moved) };
    let size = file.stat()?.size;
    let limit = cx.graph.settings().messages.message_bytes;
    let needs_heading = settings.is_table() && table.is_none();
    let (lines, text_start) = match known_lines.filter(|_| !needs_heading) {
        Some(lines) => (lines, mark.offset),
        None => layout(file, &mark, settings)?,
    };
    let mut start = mark.offset.max(text_start);

    let mut title = None;
    if let (Format::Table(options), true) = (&settings.format, needs_heading) {
        let head = file.read(text_start, HEADING_BYTES as u64)?;
        let is_full = head.len() == HEADING_BYTES;
        let chunk = Chunk { bytes: &head, lines, ending: if is_full { Ending::Open } else { ending }, is_full };
        let Some((heading, length)) = table::heading(&chunk, options).map_err(io::Error::other)? else {
            track.stuck_at = Some((size, ending));
            track.awaits_rows = chunk.whole_lines(|_| false).last().is_some_and(|last| last.end == head.len());
            return Ok(Step::End { handed_on: Vec::new() });
        };
        start = start.max(text_start + length as u64);
        title = heading.title;
        table = Some(heading.table);
    }

    // After a copy and a truncation a table goes on with no header, unless it was rather saved anew.
    if let (Format::Table(options), Some(inherited)) = (&settings.format, &table)
        && !needs_heading
        && options.columns.is_none()
        && mark.offset == mark.origin
        && carried.is_empty()
    {
        let head = file.read(text_start, HEADING_BYTES as u64)?;
        let chunk = Chunk { bytes: &head, lines, ending: Ending::Open, is_full: true };
        let own = table::heading(&chunk, options).ok().flatten();
        if let Some((heading, length)) = own.filter(|(own, _)| own.table.is_named_like(inherited)) {
            start = text_start + length as u64;
            title = heading.title;
            table = Some(heading.table);
        }
    }

    // It is even, so that UTF-16 is cut between code units.
    let mut wanted = cx.turn.read_bytes.max(LEAST_READ_BYTES) & !1;
    let (bytes, pieces, cut, is_at_end) = loop {
        let mut bytes = file.read(start, wanted as u64)?;
        let is_at_end = bytes.len() < wanted;
        bytes.splice(..0, carried.iter().copied());
        let is_full = wanted > limit && !is_at_end;
        let chunk = Chunk { bytes: &bytes, lines, ending: if is_at_end { ending } else { Ending::Open }, is_full };
        let mut pieces = Pieces::new(cx, settings, &source, start.saturating_sub(carried.len() as u64), bytes.len());
        let cut = chunk.cut(mark.is_skipping, table.as_ref(), settings, &mut pieces);
        if cut.taken > 0 || is_at_end || is_full {
            break (bytes, pieces, cut, is_at_end);
        }
        wanted *= 2;
    };

    let is_handing_on = is_at_end && has_heir;
    let taken = if is_handing_on { bytes.len() } else { cut.taken };
    let taken_of_file = taken.saturating_sub(carried.len());
    let moved = Mark { is_skipping: cut.is_skipping, ..file.moved(&mark, start + taken_of_file as u64)? };
    // This is checked last, since the file could be truncated at any time before.
    if !file.holds(&mark)? {
        return Ok(Step::Moved);
    }
    if let Some(title) = title {
        cx.report(Level::Warn, format_args!("{source}: {title}"));
    }
    let read = track.saved.read.with(start, &bytes[taken - taken_of_file..taken]);
    pieces.emit(taken, cx);
    carried.drain(..taken.min(carried.len()));
    let is_done = is_at_end && taken == bytes.len();
    let packed_end = (moved.is_packed && is_done).then_some(size);
    track.saved = Saved { mark: moved, carried, table, packed_end, read, ..std::mem::take(&mut track.saved) };
    track.lines = Some(lines);
    track.awaits_rows = false;
    track.stuck_at = (is_at_end && !is_done).then_some((size, ending));
    if packed_end.is_some() && !track.is_at_home() {
        track.close();
    }
    Ok(if is_at_end { Step::End { handed_on: bytes[cut.taken..taken].into() } } else { Step::More })
}
