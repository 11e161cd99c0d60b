//! Following and writing files.

mod confinement;
mod rotations;
mod tailed_file;

pub use self::confinement::confine;

nodeyard_graph::builtin_classes! {
    log,
    tail,
}
