//! Following and writing files.

mod confinement;
mod pieces;
mod rotations;
mod tailed_file;
mod unpacked;

pub use self::confinement::FileAccess;

nodeyard_graph::builtin_classes! {
    log,
    tail,
}
