use std::fmt;

pub(crate) const RETRY_LATER: &str = "retry_later";

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a message was rejected or a command failed. Any standard error converts to it with `?`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    /// A stable word for programs.
    pub code: String,
    pub message: String,
}

impl Error {
    pub fn new(message: impl fmt::Display) -> Self {
        Self::with_code("failed", message)
    }

    /// From a node, this says "not now". The message is not rejected, and is offered again after a back-off.
    pub fn retry_later(cause: impl fmt::Display) -> Self {
        Self::with_code(RETRY_LATER, cause)
    }

    pub fn with_code(code: &str, message: impl fmt::Display) -> Self {
        Self { code: code.into(), message: message.to_string() }
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}
