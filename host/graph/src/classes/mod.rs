//! The built-in classes that need nothing but the store. Each has a file, and a line in this list.

crate::builtin_classes! {
    consumer,
    dumper,
    echo,
    grep,
    null,
    partition,
    pass_through,
    tee,
    timer,
    topic,
}

pub use self::consumer::{reader_of, reading_class};
