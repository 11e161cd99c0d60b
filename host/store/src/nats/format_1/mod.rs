//! Reading what format 1 left in a stream. An upgrade rewrites none of it.
//!
//! A batch of format 1 had changes, lines and a manifest, but no opening and no checksums. Its index is the base on which
//! the manifests of format 2 are applied. Its lines stay until retention takes them, and its changes until the space is
//! next compacted.

mod chains;
mod index;
mod spans;

pub(super) use chains::{chain, only_deletes};
pub(super) use index::load_index;
pub(super) use spans::span_messages;
