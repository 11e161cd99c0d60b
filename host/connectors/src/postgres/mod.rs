//! Writing rows to PostgreSQL, exactly once.

mod adding;
mod cells;
mod connect;
mod position;
mod rows;
mod table;
mod upserting;
mod writing;

nodeyard_graph::builtin_classes! {
    postgres_class,
}
