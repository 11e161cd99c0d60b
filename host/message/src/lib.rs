//! The message and the text formats around it. Nothing here opens a file or a socket.
//!
//! A VALUE stays JSON text from end to end: it is validated once, at the edge,
//! and never parsed into a tree, so no number is ever altered.

mod batch;
mod canonical;
pub mod json;
pub mod kind;
mod masks;
mod message;
mod packed;
pub mod path;
mod recognise;
mod scan;
pub mod schema;
mod strings;

#[cfg(feature = "input")]
pub mod input;
#[cfg(feature = "syslog")]
pub mod syslog;
#[cfg(feature = "input")]
pub mod tsl;

pub use batch::{Batch, LineError};
pub use message::{Message, now};
pub use packed::{Limits, PackError, Packed};
