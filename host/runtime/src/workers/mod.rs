//! Workers: one graph for each topology and partition. Each has a thread, and with a backlog a second one that commits.

mod committer;
mod history;
mod input;
mod pace;
mod supervised;
mod supervisor;
mod worker;

pub(crate) use input::Input;
pub(crate) use supervisor::Supervisor;
