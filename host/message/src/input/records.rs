//! Text to the values that become messages.

use std::borrow::Cow;
use std::io::Read;

use super::csv::{CsvError, CsvOptions, Heading, Table, Title};
use super::sniff::sniff;
use super::text::BAD_BYTE;
use super::{Charset, InputError, TextReader};
use crate::json::{self, JsonError};
use crate::{Limits, PackError, kind};

/// A row's length, and the row as an object.
type FoundRow = (usize, Result<String, CsvError>);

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
    /// A STRUCT for each row of a table.
    Csv,
}

/// A header must be found in this much.
const HEADING_BYTES: usize = 1 << 20;
/// A record that is too large can be set aside if it is within this many times the limit.
const SET_ASIDE_FACTOR: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub line: usize,
    pub kind: u32,
    /// Valid JSON on one line.
    pub value: Cow<'a, str>,
    /// As it is written.
    pub text: &'a str,
}

impl<'a> Record<'a> {
    fn of_line(line: usize, text: &'a str) -> Self {
        let mut value = json::quote(text);
        if !text.ends_with('\n') {
            value.insert_str(value.len() - 1, "\\n");
        }
        Self { line, kind: kind::BYTESTREAM, value: value.into(), text }
    }

    fn of_json(line: usize, text: &'a str, limits: Limits) -> Result<Self, InputError> {
        let value = text.trim_ascii_end();
        let value = json::validated_line(value, limits.json_depth).map_err(|cause| {
            let within = if let JsonError::Syntax { line, .. } = cause { line.max(1) } else { 1 };
            InputError::Record { line: line + within - 1, cause: cause.into() }
        })?;
        Ok(Self { line, kind: kind::STRUCT, value, text })
    }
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
    table: Option<Table>,
    header: String,
    title: Option<Title>,
    /// While bad records are set aside: the text of the last.
    set_aside: Option<String>,
}

impl<R: Read> Records<R> {
    /// With no `format`, the beginning of the text decides.
    pub fn new(
        source: R,
        format: Option<Format>,
        charset: Option<Charset>,
        limits: Limits,
    ) -> Result<Self, InputError> {
        let mut records = Self::unopened(source, charset, limits);
        records.open(format, &CsvOptions::default())?;
        Ok(records)
    }

    /// Call [`open`](Self::open) before reading.
    pub fn unopened(source: R, charset: Option<Charset>, limits: Limits) -> Self {
        Self {
            reader: TextReader::new(source, charset),
            format: Format::Text,
            limits,
            place: Place::BeforeDocument,
            table: None,
            header: String::new(),
            title: None,
            set_aside: None,
        }
    }

    /// From now on, reading can go on after an error that leaves a [`bad_text`](Self::bad_text).
    pub fn set_bad_records_aside(&mut self) {
        self.reader.marks_bad_bytes = true;
    }

    /// The record that the last error was about, if only that was at fault.
    pub fn bad_text(&mut self) -> Option<String> {
        self.set_aside.take()
    }

    /// Reads as far as the first record.
    pub fn open(&mut self, format: Option<Format>, csv: &CsvOptions) -> Result<(), InputError> {
        self.format = match format {
            Some(format) => format,
            None => self.sniff()?,
        };
        if self.format == Format::Csv { self.read_heading(csv) } else { Ok(()) }
    }

    /// A table's header as it is written. It is empty if there is none.
    pub fn header(&self) -> &str {
        &self.header
    }

    /// What was passed over as a title above a table's header.
    pub fn title(&self) -> Option<&Title> {
        self.title.as_ref()
    }

    fn read_heading(&mut self, options: &CsvOptions) -> Result<(), InputError> {
        loop {
            let ended = !self.read_much_more()?;
            let line = self.reader.line();
            let text = self.reader.unread();
            let is_all = ended || text.len() > HEADING_BYTES;
            match Heading::detect(text, options, is_all).map_err(|cause| InputError::Row { line, cause })? {
                Some(Heading { table, header, title }) => {
                    self.header = text[header.clone()].into();
                    if let Some(charset) = self.reader.has_marked.filter(|_| self.header.contains(BAD_BYTE)) {
                        return Err(InputError::Encoding { line, charset });
                    }
                    self.reader.consume(header.end);
                    self.table = Some(table);
                    self.title = title;
                    return Ok(());
                }
                None if ended && text.contains('"') => {
                    return Err(InputError::Row { line, cause: CsvError::OpenQuote });
                }
                None if ended => return Ok(()),
                None if is_all => {
                    return Err(InputError::Document { line, cause: "there is no header in the first MiB" });
                }
                None => {}
            }
        }
    }

    /// Says whether there was more. A long text is doubled, so that scanning it again each time stays cheap.
    fn read_much_more(&mut self) -> Result<bool, InputError> {
        let scanned = self.reader.unread().len();
        let wanted = if scanned < 64 << 10 { scanned + 1 } else { scanned * 2 };
        while self.reader.unread().len() < wanted && self.reader.read_more()? {}
        Ok(self.reader.unread().len() > scanned)
    }

    /// The next row that has data.
    fn find_row(&mut self) -> Result<Option<FoundRow>, InputError> {
        let mut is_all = false;
        loop {
            let Some(table) = &self.table else { return Ok(None) };
            match table.first_row(self.reader.unread(), is_all).map(|row| (row.length, table.object(&row).transpose()))
            {
                Some((length, Some(object))) => return Ok(Some((length, object))),
                Some((length, None)) => drop(self.reader.consume(length)),
                None if is_all => return Ok(None),
                // No cell can be that large, so its quote was a stray one.
                None if self.reader.unread().len() > self.limits.message_bytes
                    && self.reader.unread().contains('\n') =>
                {
                    let open = table
                        .first_row(self.reader.unread(), true)
                        .filter(|row| row.length <= self.limits.message_bytes);
                    let length = open.map(|row| row.length).ok_or_else(|| self.too_large())?;
                    return Ok(Some((length, Err(CsvError::OpenQuote))));
                }
                None => {
                    self.check_size(self.reader.unread().len())?;
                    is_all = !self.read_much_more()?;
                }
            }
        }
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
        let (length, row) = match self.format {
            Format::Text | Format::Ndjson => (self.find_line()?, None),
            Format::Json | Format::JsonSequence => (self.find_element()?, None),
            Format::Csv => self.find_row()?.unzip(),
        };
        let Some(length) = length else { return Ok(None) };
        let line = self.reader.line();
        let sets_aside = self.reader.marks_bad_bytes;
        let marked_charset = self.reader.has_marked;
        // Files that were joined keep a byte-order mark at each seam.
        let text = self.reader.consume(length).trim_start_matches('\u{feff}');
        let record = match (row, marked_charset) {
            (_, Some(charset)) if text.contains(BAD_BYTE) => Err(InputError::Encoding { line, charset }),
            _ if length > self.limits.message_bytes => {
                Err(InputError::Record { line, cause: PackError::TooLarge(self.limits.message_bytes) })
            }
            (Some(Ok(object)), _) => Ok(Record { line, kind: kind::STRUCT, value: object.into(), text }),
            (Some(Err(cause)), _) => Err(InputError::Row { line, cause }),
            (None, _) if self.format == Format::Text => Ok(Record::of_line(line, text)),
            (None, _) => Record::of_json(line, text, self.limits),
        };
        if record.is_err() && sets_aside {
            self.set_aside = Some(text.replace(BAD_BYTE, ""));
        }
        record.map(Some)
    }

    fn too_large(&self) -> InputError {
        InputError::Record { line: self.reader.line(), cause: PackError::TooLarge(self.limits.message_bytes) }
    }

    /// For a record whose end has not been found yet.
    fn check_size(&self, length: usize) -> Result<(), InputError> {
        let factor = if self.reader.marks_bad_bytes { SET_ASIDE_FACTOR } else { 1 };
        if length <= self.limits.message_bytes.saturating_mul(factor) { Ok(()) } else { Err(self.too_large()) }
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
            self.check_size(self.reader.unread().len())?;
            if !self.read_much_more()? {
                return Ok(self.reader.unread().len());
            }
        }
    }
}
