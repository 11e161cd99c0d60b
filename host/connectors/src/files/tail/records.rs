//! Some bytes of a file, and the lines and records in them.

use std::borrow::Cow;
use std::ops::Range;

use nodeyard_message::input::{Charset, LineEnds};

use super::settings::Multiline;

/// Whether more may follow the end of a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ending {
    Open,
    /// A record of whole lines will get no more of them.
    Quiet,
    /// The last line is whole, with or without a newline.
    Finished,
}

pub(super) struct Chunk<'a> {
    pub bytes: &'a [u8],
    pub lines: LineEnds,
    pub ending: Ending,
    /// No more can be read at once, so something must be taken.
    pub is_full: bool,
}

/// What the container's runtime says of a line.
pub(super) struct Stamp {
    pub time: String,
    pub stream: String,
}

pub(super) enum Content<'a> {
    /// It has no newline at its end.
    Text {
        text: Cow<'a, str>,
        stamp: Option<Stamp>,
    },
    Object(String),
    /// Why it is a dead letter.
    Bad(String),
}

pub(super) struct Record<'a> {
    /// Lines of other records can be within it.
    pub place: Range<usize>,
    pub content: Content<'a>,
}

/// Records in the order of their ends.
#[derive(Default)]
pub(super) struct Records<'a> {
    pub whole: Vec<Record<'a>>,
    /// Where the first begins that is not finished.
    pub open_from: Option<usize>,
}

impl Records<'_> {
    pub fn leave_open(&mut self, start: usize) {
        self.open_from = Some(self.open_from.map_or(start, |earlier| earlier.min(start)));
    }

    /// Drops the records that cannot be taken without a part of an unfinished one. Gives where the rest ends.
    pub fn settle(&mut self, end: usize) -> usize {
        let mut settled = self.open_from.unwrap_or(end);
        while let Some(last) = self.whole.pop_if(|last| last.place.end > settled) {
            settled = settled.min(last.place.start);
        }
        settled
    }

    pub fn join(self, multiline: &Multiline, is_closed: bool) -> Self {
        let mut joined = Records { whole: Vec::new(), open_from: self.open_from };
        for record in self.whole {
            if let Some(Record { place, content: Content::Text { text, stamp } }) = joined.whole.last_mut()
                && let Content::Text { text: more, stamp: own } = &record.content
                && multiline.continues(more)
                && stamp.as_ref().map(|stamp| &stamp.stream) == own.as_ref().map(|stamp| &stamp.stream)
            {
                text.to_mut().extend(["\n", more]);
                *place = place.start.min(record.place.start)..record.place.end;
            } else {
                joined.whole.push(record);
            }
        }
        if let Some(last) = joined.whole.pop_if(|last| !is_closed && matches!(last.content, Content::Text { .. })) {
            joined.leave_open(last.place.start);
        }
        joined
    }
}

pub(super) fn not_in(charset: Charset) -> String {
    format!("not valid {}; give Tail the file's charset. Bytes are shown as \\xNN", charset.name())
}

impl<'a> Chunk<'a> {
    /// A line as text, without its newline. `None` if it is not valid.
    pub fn text(&self, line: Range<usize>) -> Option<Cow<'a, str>> {
        fn trimmed(text: &str) -> &str {
            text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n'])
        }
        Some(match self.lines.charset.decode(&self.bytes[line])? {
            Cow::Borrowed(text) => trimmed(text).into(),
            Cow::Owned(text) => trimmed(&text).to_owned().into(),
        })
    }

    /// The lines that have a newline, and then the rest if that counts as a line.
    pub fn whole_lines(&self, takes_rest: impl FnOnce(Range<usize>) -> bool) -> Vec<Range<usize>> {
        let mut lines = Vec::new();
        let mut start = 0;
        while let Some(length) = self.lines.first(&self.bytes[start..]) {
            lines.push(start..start + length);
            start += length;
        }
        let rest = start..self.bytes.len();
        if !rest.is_empty() && (self.ending == Ending::Finished || takes_rest(rest.clone())) {
            lines.push(rest);
        }
        lines
    }

    pub fn plain_records(&self, lines: &[Range<usize>]) -> Records<'a> {
        let record = |line: &Range<usize>| Record {
            place: line.clone(),
            content: match self.text(line.clone()) {
                Some(text) => Content::Text { text, stamp: None },
                None => Content::Bad(not_in(self.lines.charset)),
            },
        };
        Records { whole: lines.iter().map(record).collect(), open_from: None }
    }
}
