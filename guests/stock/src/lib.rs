//! The classes that every server has.

mod access_log;
mod count;
mod filter;
mod window;

nodeyard_sdk::plugin! { nodes: [access_log::AccessLog, filter::Where, count::Count, window::Window] }
