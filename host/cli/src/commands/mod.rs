//! One file for each command that has no folder of its own.

pub mod demo;
pub mod doctor;
pub mod events;
mod input;
pub mod loadtest;
pub mod migrate;
pub mod pipe;
pub mod run;
pub mod send;
pub mod status;
pub mod tail;
mod traffic;

pub use input::{InputFlags, batches};
