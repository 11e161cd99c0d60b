//! Text to the values that become messages.

use std::borrow::Cow;
use std::io::Read;

use serde::de::IgnoredAny;

use super::{Charset, InputError, TextReader};
use crate::json::{self, JsonError};
use crate::{Limits, PackError, kind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// A BYTESTREAM for each line.
    Text,
    /// A STRUCT for each line.
    Ndjson,
    /// A STRUCT for each element of a top-level array, or else for the one value.
    Json,
    /// As `Json`, for any number of documents in a row, as `jq` prints them.
    JsonSequence,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub line: usize,
    pub kind: u32,
    /// Valid JSON on one line.
    pub value: Cow<'a, str>,
}

/// Where in a JSON document the reader stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    BeforeDocument,
    ArrayStart,
    AfterComma,
    AfterElement,
    AfterDocument,
}

/// Reads records from a stream of any size, holding one at a time.
pub struct Records<R> {
    reader: TextReader<R>,
    format: Format,
    limits: Limits,
    place: Place,
}

impl<R: Read> Records<R> {
    /// With no `format`, the beginning of the text decides.
    pub fn new(
        source: R,
        format: Option<Format>,
        charset: Option<Charset>,
        limits: Limits,
    ) -> Result<Self, InputError> {
        let reader = TextReader::new(source, charset);
        let mut records = Self { reader, format: Format::Text, limits, place: Place::BeforeDocument };
        records.format = match format {
            Some(format) => format,
            None => records.sniff()?,
        };
        Ok(records)
    }

    pub fn format(&self) -> Format {
        self.format
    }

    /// Reads what looked like text as a JSON value on each line instead.
    pub fn refuse_text(&mut self) {
        if self.format == Format::Text {
            self.format = Format::Ndjson;
        }
    }

    fn sniff(&mut self) -> Result<Format, InputError> {
        // This much of the unread text is known to be white space.
        let mut space = 0;
        loop {
            let ended = !self.reader.read_more()?;
            let unread = self.reader.unread();
            let head = unread[space..].trim_start();
            if let Some(format) = sniff(head, ended || head.len() > 32 << 10) {
                return Ok(format);
            }
            // Blank lines mean nothing in any format, and are not kept.
            let head_start = unread.len() - head.len();
            let blank_lines = unread[space..head_start].rfind('\n').map_or(0, |last| space + last + 1);
            self.reader.consume(blank_lines);
            space = head_start - blank_lines;
            self.check_size(space)?;
        }
    }

    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, InputError> {
        let length = match self.format {
            Format::Text | Format::Ndjson => self.find_line()?,
            Format::Json | Format::JsonSequence => self.find_element()?,
        };
        let Some(length) = length else { return Ok(None) };
        self.check_size(length)?;
        let line = self.reader.line();
        // Files that were joined keep a byte-order mark at each seam.
        let text = self.reader.consume(length).trim_start_matches('\u{feff}');
        if self.format == Format::Text {
            let mut value = json::quote(text);
            if !text.ends_with('\n') {
                value.insert_str(value.len() - 1, "\\n");
            }
            return Ok(Some(Record { line, kind: kind::BYTESTREAM, value: value.into() }));
        }
        let text = text.trim_ascii_end();
        json::validate(text, self.limits.json_depth).map_err(|cause| {
            let within = if let JsonError::Syntax { line, .. } = cause { line.max(1) } else { 1 };
            InputError::Record { line: line + within - 1, cause: cause.into() }
        })?;
        Ok(Some(Record { line, kind: kind::STRUCT, value: json::one_line(text.trim_ascii_start()) }))
    }

    fn check_size(&self, length: usize) -> Result<(), InputError> {
        if length <= self.limits.message_bytes {
            return Ok(());
        }
        Err(InputError::Record { line: self.reader.line(), cause: PackError::TooLarge(self.limits.message_bytes) })
    }

    /// The length of the next line that is not blank.
    fn find_line(&mut self) -> Result<Option<usize>, InputError> {
        let mut searched = 0;
        loop {
            let unread = self.reader.unread();
            let length = match memchr::memchr(b'\n', &unread.as_bytes()[searched.min(unread.len())..]) {
                Some(at) => searched + at + 1,
                None => {
                    searched = unread.len();
                    self.check_size(searched)?;
                    if self.reader.read_more()? {
                        continue;
                    }
                    self.reader.unread().len()
                }
            };
            let is_blank = |text: &str| text.chars().all(|letter| letter.is_whitespace() || letter == '\u{feff}');
            if !is_blank(&self.reader.unread()[..length]) {
                return Ok(Some(length));
            } else if length == 0 {
                return Ok(None);
            }
            self.reader.consume(length);
            searched = 0;
        }
    }

    /// Skips white space, and gives the byte after it.
    fn peek(&mut self) -> Result<Option<u8>, InputError> {
        loop {
            let space = json::skip_space(self.reader.unread().as_bytes(), 0);
            self.reader.consume(space);
            if let Some(&byte) = self.reader.unread().as_bytes().first() {
                return Ok(Some(byte));
            } else if !self.reader.read_more()? {
                return Ok(None);
            }
        }
    }

    /// The length of the next element or document, once the punctuation before it is read.
    fn find_element(&mut self) -> Result<Option<usize>, InputError> {
        use Place::*;
        let after_document = if self.format == Format::Json { AfterDocument } else { BeforeDocument };
        loop {
            let next = self.peek()?;
            let fault = |cause| Err(InputError::Document { line: self.reader.line(), cause });
            self.place = match (self.place, next) {
                (BeforeDocument | AfterDocument, None) => return Ok(None),
                (_, None) => return fault("not valid JSON: the array is never closed"),
                (BeforeDocument, Some(b'[')) => ArrayStart,
                (ArrayStart | AfterElement, Some(b']')) => after_document,
                (AfterElement, Some(b',')) => AfterComma,
                (AfterElement, _) => return fault("not valid JSON: expected `,` or `]`"),
                (AfterDocument, _) => return fault("more follows the JSON value; for a value on each line use NDJSON"),
                (_, Some(b',' | b']' | b'}')) => return fault("not valid JSON: expected a value"),
                (place, _) => {
                    self.place = if place == BeforeDocument { after_document } else { AfterElement };
                    return self.find_value_end().map(Some);
                }
            };
            self.reader.consume(1);
        }
    }

    fn find_value_end(&mut self) -> Result<usize, InputError> {
        loop {
            if let Some(end) = json::value_end(self.reader.unread().as_bytes(), 0) {
                return Ok(end);
            }
            let scanned = self.reader.unread().len();
            self.check_size(scanned)?;
            // A large value is scanned again only when it has doubled.
            let wanted = if scanned < 64 << 10 { scanned + 1 } else { scanned * 2 };
            while self.reader.unread().len() < wanted && self.reader.read_more()? {}
            if self.reader.unread().len() <= scanned {
                return Ok(self.reader.unread().len());
            }
        }
    }
}

/// The format of a text that begins with `head`, or `None` to see more first.
fn sniff(head: &str, is_all: bool) -> Option<Format> {
    let Some((first, rest)) = head.split_once('\n').or(is_all.then_some((head, ""))) else {
        return (!head.is_empty() && !head.starts_with(['{', '['])).then_some(Format::Text);
    };
    let parse = |text| serde_json::from_str::<IgnoredAny>(text);
    let is_object = |text: &str| text.strip_prefix('{').is_some_and(|members| members.trim_start().starts_with('"'));
    if head.starts_with('{') {
        return Some(match parse(first) {
            Ok(_) => Format::Ndjson,
            Err(error) if error.is_eof() || is_object(head) => Format::JsonSequence,
            Err(_) => Format::Text,
        });
    }
    // Log lines begin with a bracket too: `[Sun Dec 04 …]`, `[2026-01-01 …]`, `[42] started`.
    let Some(elements) = head.strip_prefix('[') else { return Some(Format::Text) };
    match parse(first) {
        Ok(_) if !rest.trim().is_empty() => Some(Format::Ndjson),
        Ok(_) => is_all.then_some(Format::Json),
        Err(error) if error.is_eof() || is_object(elements.trim_start()) => Some(Format::Json),
        Err(_) => Some(Format::Text),
    }
}
