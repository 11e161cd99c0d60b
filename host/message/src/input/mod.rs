//! Files as people save them. Everything that reads a user's text comes through
//! here, so gzip, byte-order marks, UTF-16 and line endings are handled once.

mod charset;
pub mod csv;
mod records;
mod size;
mod sniff;
mod text;

pub use charset::{Charset, LineEnds};
pub use records::{Format, Record, Records};
pub use size::parse_size;
pub use text::{TextReader, decode, gunzip};

use crate::PackError;

#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("unknown charset {0:?}; try utf-8, utf-16le or windows-1252")]
    UnknownCharset(String),
    #[error("the text is UTF-32, which is not supported; save it as UTF-8")]
    Utf32,
    #[error("line {line}: not valid {charset}; save the text as UTF-8")]
    Encoding { line: usize, charset: &'static str },
    #[error("this is a {0} file, not text; unpack it first (gzip is read as it is)")]
    Archive(&'static str),
    #[error("line {line}: {cause}")]
    Record { line: usize, cause: PackError },
    #[error("line {line}: {cause}")]
    Document { line: usize, cause: &'static str },
    #[error("line {line}: {cause}")]
    Row { line: usize, cause: csv::CsvError },
    #[error("cannot read the input at line {line}: {cause}")]
    Io { line: usize, cause: std::io::Error },
}
