//! Workers: one thread and one graph for each topology and partition.

mod committer;
mod input;
mod report;
mod run;
mod supervisor;

pub(crate) use input::Input;
pub(crate) use report::{Progress, WorkerReport};
pub(crate) use supervisor::Supervisor;
