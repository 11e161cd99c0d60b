//! The runtime: graphs of nodes, the workers that run them, and the services that manage both.
//!
//! Everything here blocks; the server calls it from threads meant for that.

mod cluster;
mod command;
pub mod conformance;
mod dead_letter;
mod env;
pub mod events;
mod graph;
mod guest;
mod housekeeping;
mod idempotency;
pub mod ingest;
mod keys;
pub mod logs;
mod metrics;
mod node;
mod nodes;
pub mod notices;
mod pipe;
pub mod plugins;
pub mod reference;
mod request;
mod response_filter;
mod routing;
pub mod runs;
mod runtime;
mod services;
mod settings;
mod signal;
pub mod switchboard;
mod topology;
mod worker;

pub use command::{CommandError, table};
pub use dead_letter::DEAD_LETTERS;
pub use nodeyard_sandbox as sandbox;
pub use pipe::{Pipe, Piped, Rejected};
pub use request::Dispatched;
pub use response_filter::ResponseFilter;
pub use runtime::Runtime;
pub use settings::Settings;

/// The store's folders of documents.
pub const DOCUMENT_FOLDERS: [&str; 2] = [topology::FOLDER, services::LAYOUTS];
