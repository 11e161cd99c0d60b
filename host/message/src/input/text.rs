//! Bytes to text, a piece at a time.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult};
use flate2::read::MultiGzDecoder;
use memchr::memchr_iter;

use super::{Charset, InputError};

const PIECE_BYTES: usize = 64 << 10;
/// This stands before each `\xNN` that shows a byte which is not valid text. Unicode keeps it for such inner uses.
pub(super) const BAD_BYTE: char = '\u{fdd0}';

/// `reader`, unpacked if it is gzip.
pub fn gunzip<'a>(mut reader: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut magic = Vec::new();
    reader.by_ref().take(2).read_to_end(&mut magic)?;
    let is_gzip = magic == b"\x1f\x8b";
    let whole = Rejoined { head: Cursor::new(magic), rest: reader };
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(whole)) } else { Box::new(whole) })
}

/// Like `Read::chain`, but the first read goes on past the head, so that
/// telling the charset has more than two bytes to go by.
struct Rejoined<R> {
    head: Cursor<Vec<u8>>,
    rest: R,
}

impl<R: Read> Read for Rejoined<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_whole_line = self.head.fill_buf()?.ends_with(b"\n");
        let from_head = self.head.read(buffer)?;
        if is_whole_line || from_head == buffer.len() {
            return Ok(from_head);
        }
        Ok(from_head + self.rest.read(&mut buffer[from_head..])?)
    }
}

/// A whole small file as clean text.
pub fn decode(bytes: &[u8], declared: Option<Charset>) -> Result<String, InputError> {
    let mut reader = TextReader::new(bytes, declared);
    while reader.read_more()? {}
    Ok(reader.unread().to_owned())
}

/// Decodes a stream into a buffer of text whose lines all end in `\n`.
pub struct TextReader<R> {
    source: R,
    declared: Option<Charset>,
    decoder: Option<Decoder>,
    piece: Vec<u8>,
    text: String,
    consumed: usize,
    /// The number of the line that `unread` begins in.
    line: usize,
    /// Carriage returns whose meaning depends on what comes next.
    pending_returns: usize,
    /// Whether a lone CR ends a line, as it does if the first lines have no LF.
    return_ends_line: Option<bool>,
    ended: bool,
    /// Bytes that are not valid are marked with [`BAD_BYTE`], and do not end the reading.
    pub(super) marks_bad_bytes: bool,
    /// The charset, once a byte has been marked.
    pub(super) has_marked: Option<&'static str>,
}

impl<R: Read> TextReader<R> {
    pub fn new(source: R, declared: Option<Charset>) -> Self {
        Self {
            source,
            declared,
            decoder: None,
            piece: vec![0; PIECE_BYTES],
            text: String::new(),
            consumed: 0,
            line: 1,
            pending_returns: 0,
            return_ends_line: None,
            ended: false,
            marks_bad_bytes: false,
            has_marked: None,
        }
    }

    pub fn unread(&self) -> &str {
        &self.text[self.consumed..]
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// Takes the first `bytes` of the unread text.
    pub fn consume(&mut self, bytes: usize) -> &str {
        let taken = &self.text[self.consumed..self.consumed + bytes];
        self.line += memchr_iter(b'\n', taken.as_bytes()).count();
        self.consumed += bytes;
        taken
    }

    /// Adds to the unread text; false once the stream has ended.
    pub fn read_more(&mut self) -> Result<bool, InputError> {
        if self.ended {
            return Ok(false);
        }
        self.text.drain(..std::mem::take(&mut self.consumed));
        let length = loop {
            match self.source.read(&mut self.piece) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => break result.map_err(|cause| InputError::Io { line: self.last_line(), cause })?,
            }
        };
        self.ended = length == 0;
        let mut bytes = &self.piece[..length];
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            None => {
                let (charset, mark) = Charset::detect(bytes, self.declared)?;
                bytes = &bytes[mark..];
                self.decoder.insert(charset.0.new_decoder_without_bom_handling())
            }
        };
        let mut decoded = "\r".repeat(std::mem::take(&mut self.pending_returns));
        let charset = decoder.encoding().name();
        let outcome = loop {
            decoded.reserve(bytes.len() * 3 + 16);
            let (outcome, read) = decoder.decode_to_string_without_replacement(bytes, &mut decoded, self.ended);
            let (DecoderResult::Malformed(length, after), true) = (&outcome, self.marks_bad_bytes) else {
                break outcome;
            };
            let end = read.saturating_sub(usize::from(*after));
            decoded.push(BAD_BYTE);
            decoded.extend(bytes[end.saturating_sub(usize::from(*length))..end].escape_ascii().map(char::from));
            self.has_marked = Some(charset);
            bytes = &bytes[read..];
        };
        self.append(&decoded);
        if outcome != DecoderResult::InputEmpty {
            return Err(InputError::Encoding { line: self.last_line(), charset });
        }
        if self.ended && self.text.ends_with('\x1a') {
            // DOS tools end a file with Ctrl-Z.
            self.text.pop();
        }
        Ok(true)
    }

    fn last_line(&self) -> usize {
        self.line + memchr_iter(b'\n', self.unread().as_bytes()).count()
    }

    fn append(&mut self, decoded: &str) {
        let settled = decoded.trim_end_matches('\r');
        self.pending_returns = (decoded.len() - settled.len()).min(PIECE_BYTES);
        if self.return_ends_line.is_none() && settled.contains(['\r', '\n']) {
            self.return_ends_line = Some(!settled.contains('\n'));
        }
        if memchr::memchr(b'\r', settled.as_bytes()).is_none() {
            return self.text.push_str(settled);
        }
        for (index, line) in settled.split('\n').enumerate() {
            if index > 0 {
                self.text.push('\n');
            }
            match (line.trim_end_matches('\r'), self.return_ends_line) {
                (line, Some(true)) => self.text.push_str(&line.replace('\r', "\n")),
                (line, _) => self.text.push_str(line),
            }
        }
    }
}
