//! The classes that reach outside the store, with a folder for each kind of system.

pub mod files;

use nodeyard_graph::node::Builtin;

pub fn classes() -> Vec<Builtin> {
    files::all()
}
