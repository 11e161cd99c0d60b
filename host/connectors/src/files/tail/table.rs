//! The rows of a followed CSV or TSV file.

use std::ops::Range;

use nodeyard_message::input::csv::{CsvOptions, Heading, Table};

use super::records::{Chunk, Content, Ending, Record, Records, not_in};

/// Lines as one text, each with `\n`, and the way back to their bytes.
#[derive(Default)]
struct Decoded {
    text: String,
    /// For each line, where it ends in the text and in the bytes.
    ends: Vec<(usize, usize)>,
    /// Where the lines that are not valid begin in the text.
    invalid: Vec<usize>,
}

impl Decoded {
    fn of(chunk: &Chunk, lines: &[Range<usize>]) -> Self {
        let mut decoded = Self::default();
        for line in lines {
            let text = chunk.text(line.clone()).unwrap_or_else(|| {
                // Its quotes and separators still count.
                decoded.invalid.push(decoded.text.len());
                String::from_utf8_lossy(&chunk.bytes[line.clone()]).trim_end_matches(['\r', '\n']).to_owned().into()
            });
            decoded.text.extend([&*text, "\n"]);
            decoded.ends.push((decoded.text.len(), line.end));
        }
        decoded
    }

    /// `text_end` is the end of a line.
    fn byte_end(&self, text_end: usize) -> Option<usize> {
        self.ends.binary_search_by_key(&text_end, |&(end, _)| end).ok().map(|index| self.ends[index].1)
    }

    fn is_valid(&self, part: Range<usize>) -> bool {
        self.invalid
            .get(self.invalid.partition_point(|&start| start < part.start))
            .is_none_or(|&start| start >= part.end)
    }
}

/// The heading at the start of a file, and its length in bytes. `None` if more must be written first.
pub(super) fn heading(chunk: &Chunk, options: &CsvOptions) -> Result<Option<(Heading, usize)>, String> {
    let decoded = Decoded::of(chunk, &chunk.whole_lines(|_| false));
    // A line alone could be a title.
    let has_rows = decoded.text.lines().filter(|line| !line.trim().is_empty()).nth(1).is_some();
    let is_all = chunk.is_full || (chunk.ending >= Ending::Quiet && has_rows);
    match Heading::detect(&decoded.text, options, is_all).map_err(|error| error.to_string())? {
        Some(heading) if !decoded.is_valid(heading.header.clone()) => {
            Err(format!("its header is {}", not_in(chunk.lines.charset)))
        }
        Some(heading) => {
            let length = decoded.byte_end(heading.header.end).unwrap_or(0);
            Ok(Some((heading, length)))
        }
        None if chunk.is_full => Err("it has no header".into()),
        None => Ok(None),
    }
}

pub(super) fn records(chunk: &Chunk, lines: &[Range<usize>], table: &Table, is_closed: bool) -> Records<'static> {
    let decoded = Decoded::of(chunk, lines);
    let mut records = Records::default();
    let mut at = 0;
    let mut start = lines.first().map_or(0, |first| first.start);
    while let Some(row) = table.first_row(&decoded.text[at..], is_closed) {
        let end = decoded.byte_end(at + row.length).unwrap_or(chunk.bytes.len());
        let content = match table.object(&row) {
            _ if !decoded.is_valid(at..at + row.length) => Some(Content::Bad(not_in(chunk.lines.charset))),
            Ok(object) => object.map(Content::Object),
            Err(error) => Some(Content::Bad(error.to_string())),
        };
        records.whole.extend(content.map(|content| Record { place: start..end, content }));
        at += row.length;
        start = end;
    }
    if at < decoded.text.len() {
        records.leave_open(start);
    }
    records
}
