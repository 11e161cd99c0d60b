//! Following and writing files.

mod confinement;

pub use self::confinement::FileAccess;

nodeyard_graph::builtin_classes! {
    log,
    tail,
}
