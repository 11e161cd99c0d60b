//! Writing rows to PostgreSQL, exactly once.

mod cells;
mod connect;
mod position;
mod rows;
mod table;
mod writing;

nodeyard_graph::builtin_classes! {
    postgres_class,
}
