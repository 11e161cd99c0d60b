//! The classes that reach outside the store, with a folder for each kind of system.

pub mod files;
mod members;
mod outbox;
pub mod web;

use nodeyard_graph::node::Builtin;

pub fn classes() -> Vec<Builtin> {
    [files::all(), web::all()].concat()
}
