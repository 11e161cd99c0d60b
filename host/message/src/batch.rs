//! Many packed messages in one buffer.

use std::borrow::Cow;
use std::ops::Range;

use crate::{Limits, PackError, Packed, json};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct LineError {
    pub line: usize,
    pub cause: PackError,
}

#[derive(Debug, Clone, Copy)]
struct Span {
    start: usize,
    kind: u32,
    /// The lengths of the slots after TYPE, which lie back to back with a comma between.
    lengths: [u32; 6],
    /// Just past the newline.
    end: usize,
}

/// Valid JSON Lines, as logs and guests take them, with an index of every slot.
#[derive(Debug, Clone, Default)]
pub struct Batch {
    text: String,
    spans: Vec<Span>,
    addressed: bool,
}

impl Batch {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { text: String::with_capacity(bytes), ..Self::default() }
    }

    /// Validates JSON Lines from outside. Blank lines are skipped.
    pub fn parse(text: &str, limits: Limits) -> Result<Self, LineError> {
        Self::default().parse_echo(0..0, text.into(), limits)
    }

    /// Like [`parse`](Self::parse), for the answer to a range of this batch. As long as its
    /// lines are some of those, untouched and in order, as a filter's are, they need no second look.
    /// A text that is spelt as a batch would spell it is not copied.
    pub fn parse_echo(&self, range: Range<usize>, text: String, limits: Limits) -> Result<Self, LineError> {
        let mut batch = Self { spans: Vec::with_capacity(range.len().min(text.len() / 16)), ..Self::default() };
        let mut at = 0;
        for span in &self.spans[range] {
            let line = &self.text.as_bytes()[span.start..span.end];
            // Most other lines differ in their length, or in their last word.
            if text
                .as_bytes()
                .get(at..at + line.len())
                .is_some_and(|own| own.last_chunk::<8>() == line.last_chunk() && own == line)
            {
                batch.spans.push(Span { start: at, end: at + line.len(), ..*span });
                batch.addressed |= span.lengths[2] as usize != Packed::EMPTY.len();
                at += line.len();
            }
        }
        while let Some(message) = Packed::recognise(&text[at..], limits) {
            let end = at + message.size() + 1;
            batch.index(message, at..end);
            at = end;
        }
        batch.text = text;
        let rest = batch.text.split_off(at);
        for (index, line) in (batch.len()..).zip(rest.split('\n')) {
            if !line.trim_ascii().is_empty() {
                batch.push_line(line, limits).map_err(|cause| LineError { line: index + 1, cause })?;
            }
        }
        batch.spans.shrink_to(batch.spans.len() * 2);
        Ok(batch)
    }

    /// Validates one message from outside, and appends it.
    pub fn push_line(&mut self, line: &str, limits: Limits) -> Result<(), PackError> {
        let message = Packed::parse(line, limits)?;
        self.push(Packed { value: &json::one_line(message.value), ..message });
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, message: Packed<'_>) {
        let start = self.text.len();
        message.write(&mut self.text);
        self.index(message, start..self.text.len());
    }

    #[inline]
    fn index(&mut self, message: Packed<'_>, place: Range<usize>) {
        let lengths = message.slots().map(|slot| slot.len() as u32);
        self.spans.push(Span { start: place.start, kind: message.kind, lengths, end: place.end });
        self.addressed |= message.has_to();
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// Whether any message has a TO.
    pub fn is_addressed(&self) -> bool {
        self.addressed
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The lines of a range of messages, for a caller that needs a `String`. All of them are not copied.
    #[allow(clippy::owned_cow, reason = "a guest's bindings take `&String`")]
    pub fn lines_as_string(&self, range: Range<usize>) -> Cow<'_, String> {
        if range.len() == self.len() { Cow::Borrowed(&self.text) } else { Cow::Owned(self.lines(range).into()) }
    }

    pub fn into_text(self) -> String {
        self.text
    }

    /// The lines of a range of messages.
    pub fn lines(&self, range: Range<usize>) -> &str {
        let start_of = |index: usize| self.spans.get(index).map_or(self.text.len(), |span| span.start);
        &self.text[start_of(range.start)..start_of(range.end)]
    }

    /// The size of the largest message.
    pub fn largest(&self) -> usize {
        self.spans.iter().map(|span| span.end - span.start - 1).max().unwrap_or(0)
    }

    pub fn get(&self, index: usize) -> Option<Packed<'_>> {
        self.spans.get(index).map(|span| self.view(span))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Packed<'_>> {
        self.spans.iter().map(|span| self.view(span))
    }

    #[inline]
    fn view(&self, span: &Span) -> Packed<'_> {
        let mut end = span.end - "]\n".len();
        let mut slot = |index: usize| {
            let start = end - span.lengths[index] as usize;
            let text = &self.text[start..end];
            end = start - 1;
            text
        };
        let value = slot(5);
        let key = slot(4);
        let id = slot(3);
        let to = slot(2);
        let from = slot(1);
        let timestamp = slot(0);
        Packed { kind: span.kind, timestamp, from, to, id, key, value }
    }
}

impl<'a> FromIterator<Packed<'a>> for Batch {
    fn from_iter<I: IntoIterator<Item = Packed<'a>>>(messages: I) -> Self {
        let mut batch = Self::default();
        messages.into_iter().for_each(|message| batch.push(message));
        batch
    }
}

impl From<Packed<'_>> for Batch {
    fn from(message: Packed<'_>) -> Self {
        Self::from_iter([message])
    }
}
