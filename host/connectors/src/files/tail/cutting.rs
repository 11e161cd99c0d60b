//! Making messages of as much of a chunk as is finished. Nothing is remembered: the rest is left, and read again.

use std::borrow::Cow;

use nodeyard_message::input::csv::Table;
use nodeyard_message::json;

use super::pieces::Pieces;
use super::records::{Chunk, Ending, Record, not_in};
use super::settings::{Buffering, Format, Settings};
use super::{containers, table};

pub(super) struct Cut {
    pub taken: usize,
    /// That ends inside a line which was too long.
    pub is_skipping: bool,
}

impl Chunk<'_> {
    /// Takes whatever text is there, up to the last whole character.
    fn cut_binary(&self, pieces: &mut Pieces) -> usize {
        let lines = self.whole_lines(|_| false);
        let start = lines.last().map_or(0, |last| last.end);
        let is_text = |end: &usize| self.lines.charset.decode(&self.bytes[start..*end]).is_some();
        let end = (self.bytes.len().saturating_sub(3).max(start)..=self.bytes.len())
            .rev()
            .find(is_text)
            .unwrap_or(self.bytes.len());
        for place in lines.into_iter().chain(std::iter::once(start..end)) {
            match self.lines.charset.decode(&self.bytes[place.clone()]) {
                Some(text) => pieces.add_text(&text, "", place.start),
                None => pieces.reject(&self.bytes[place.clone()], not_in(self.lines.charset), place.start),
            }
        }
        end
    }

    pub fn cut(&self, was_skipping: bool, table: Option<&Table>, settings: &Settings, pieces: &mut Pieces) -> Cut {
        if settings.buffering == Buffering::Binary {
            return Cut { taken: self.cut_binary(pieces), is_skipping: false };
        }
        let limit = pieces.limits.message_bytes;
        let mut is_skipping = false;
        let all_lines = self.whole_lines(|rest| {
            is_skipping = rest.len() > limit;
            // An object shows by itself where it ends.
            let is_object = |text: Cow<str>| {
                text.trim_end().ends_with('}') && json::validate(&text, pieces.limits.json_depth).is_ok()
            };
            is_skipping
                || (settings.format == Format::Ndjson
                    && self.ending == Ending::Quiet
                    && self.text(rest).is_some_and(is_object))
        });
        let Some(end) = all_lines.last().map(|last| last.end) else {
            return Cut { taken: 0, is_skipping: was_skipping };
        };
        let lines = &all_lines[usize::from(was_skipping)..];

        let records_if = |is_forced: bool| {
            let is_closed = is_forced || self.ending == Ending::Finished;
            let records = match (&settings.format, table) {
                (Format::Docker, _) => containers::records(self, lines, containers::docker_part, is_closed),
                (Format::Cri, _) => containers::records(self, lines, containers::cri_part, is_closed),
                (Format::Table(_), Some(table)) => table::records(self, lines, table, is_closed),
                _ => self.plain_records(lines),
            };
            let is_quiet = self.ending == Ending::Quiet && end == self.bytes.len();
            match &settings.multiline {
                Some(multiline) => records.join(multiline, is_closed || is_quiet),
                None => records,
            }
        };
        let mut records = records_if(is_skipping);
        let mut taken = records.settle(end);
        if taken == 0 && self.is_full {
            records = records_if(true);
            taken = records.settle(end);
        }
        for Record { place, content } in records.whole {
            pieces.add(content, &self.bytes[place.clone()], place.start);
        }
        Cut { taken, is_skipping }
    }
}
