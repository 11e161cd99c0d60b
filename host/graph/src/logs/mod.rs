//! Managing logs: their settings, their readers, retention and deletion.

mod deletion;
mod readers;
mod retention;
mod settings;

pub use self::deletion::Deleted;
pub use self::readers::{LogReader, LogSummary};
pub use self::settings::{LogChange, MIN_SEGMENT_SIZE, Settled};
