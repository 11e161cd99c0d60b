//! The classes that every server has.

mod access_log;
mod condition;
mod count;
mod fields;
mod filter;
mod key;
mod number;
mod sharing;
mod switch;
mod window;

#[global_allocator]
static ALLOCATOR: nodeyard_sdk::Recycling = nodeyard_sdk::Recycling;

nodeyard_sdk::plugin! {
    nodes: [access_log::AccessLog, filter::Where, switch::Switch, key::Key, count::Count, window::Window]
}
