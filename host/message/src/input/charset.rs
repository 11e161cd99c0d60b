//! Telling how a text is encoded.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::InputError;

const ARCHIVES: [(&[u8], &str); 4] =
    [(b"PK\x03\x04", "zip"), (b"\x28\xb5\x2f\xfd", "zstd"), (b"\xfd7zXZ\0", "xz"), (b"BZh91AY", "bzip2")];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Charset(pub(super) &'static Encoding);

impl Charset {
    pub fn named(label: &str) -> Result<Self, InputError> {
        // Python's and Java's spellings (`latin-1`, `utf_16_le`) differ only in punctuation.
        let dashed = label.replace('_', "-");
        let spellings = [label, &dashed, &dashed.replace("-le", "le").replace("-be", "be"), &dashed.replace('-', "")];
        let found = spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
        found.map(Self).ok_or_else(|| InputError::UnknownCharset(label.into()))
    }

    /// The charset that a Content-Type names, if any. `value` is the whole of it, or only its parameters.
    pub fn of_content_type(value: &str) -> Result<Option<Self>, InputError> {
        let value = value.to_lowercase();
        let label = value.split(';').find_map(|part| part.trim().strip_prefix("charset="));
        label.map(|label| Self::named(label.trim_matches('"'))).transpose()
    }

    /// The charset of a text that begins with `head`, and the length of its
    /// byte-order mark. A mark outranks what was declared; with neither it is UTF-8.
    pub fn detect(head: &[u8], declared: Option<Self>) -> Result<(Self, usize), InputError> {
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(InputError::Utf32);
        }
        if let Some((_, name)) = ARCHIVES.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(InputError::Archive(name));
        }
        if let Some((encoding, mark)) = Encoding::for_bom(head) {
            return Ok((Self(encoding), mark));
        }
        // UTF-16 with no mark often passes for UTF-8, with a NUL beside every letter.
        let pairs = head.chunks_exact(2).take(256);
        let zeros = |side: usize| pairs.clone().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count();
        let mostly = |side: usize| zeros(side) * 4 > pairs.len() && zeros(1 - side) * 8 < zeros(side);
        let wide = [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(side, _)| mostly(side));
        Ok((wide.map(|(_, encoding)| Self(encoding)).or(declared).unwrap_or(Self(UTF_8)), 0))
    }

    pub fn name(self) -> &'static str {
        self.0.name()
    }

    /// Just past the first of either ASCII letter in `bytes`, which begin at a character.
    fn after(self, letters: [u8; 2], bytes: &[u8]) -> Option<usize> {
        let units = match self.0 {
            encoding if encoding == UTF_16LE => letters.map(|letter| [letter, 0]),
            encoding if encoding == UTF_16BE => letters.map(|letter| [0, letter]),
            _ => return memchr::memchr2(letters[0], letters[1], bytes).map(|at| at + 1),
        };
        bytes.as_chunks().0.iter().position(|pair| units.contains(pair)).map(|pairs| pairs * 2 + 2)
    }

    /// `None` if the bytes are not valid in this charset.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        self.0.decode_without_bom_handling_and_without_replacement(bytes)
    }
}

/// Finds lines in bytes that are not decoded yet.
#[derive(Clone, Copy)]
pub struct LineEnds {
    pub charset: Charset,
    /// A carriage return alone ends a line too.
    by_return: bool,
}

impl LineEnds {
    /// A return that is the last thing in `head` may be half of CRLF.
    pub fn detect(charset: Charset, head: &[u8]) -> Self {
        let has_lone_return = charset.after([b'\r'; 2], head).is_some_and(|end| end < head.len());
        Self { charset, by_return: has_lone_return && charset.after([b'\n'; 2], head).is_none() }
    }

    /// Just past the end of the first line.
    pub fn first(self, bytes: &[u8]) -> Option<usize> {
        self.charset.after(if self.by_return { *b"\r\n" } else { [b'\n'; 2] }, bytes)
    }
}
