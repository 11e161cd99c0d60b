//! TSL, the language of topologies and of the shell.
//!
//! [`parse`] cuts text into statements of words, and a [`Session`] turns each
//! statement into the message it stands for.

mod lexer;
mod session;

pub use lexer::{Statement, Word, join, parse, split};
pub use session::{Action, SHELL_WORDS, Session};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SyntaxError {
    #[error("the quote {quote} is never closed")]
    OpenQuote { line: usize, quote: char },
    #[error("the last line ends in `\\`, but nothing follows")]
    OpenContinuation { line: usize },
}

impl SyntaxError {
    pub fn line(&self) -> usize {
        match *self {
            Self::OpenQuote { line, .. } | Self::OpenContinuation { line } => line,
        }
    }
}
