//! Arguments that several connectors read alike.

use std::time::Duration;

use nodeyard_graph::CommandError;
use nodeyard_graph::node::NodeSpec;

/// A node's argument `timeout`.
pub(crate) fn timeout_of(spec: &NodeSpec) -> Result<Duration, CommandError> {
    let seconds = spec.parse_named("timeout")?.filter(|seconds| (0.001..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| CommandError::usage("timeout must be 0.001 to 3600 seconds"))
}

pub(crate) fn count_up_to(most: usize, name: &str, spec: &NodeSpec) -> Result<usize, CommandError> {
    let count = spec.parse_named(name)?.filter(|count| (1..=most).contains(count));
    count.ok_or_else(|| CommandError::usage(format_args!("{name} must be 1 to {most}")))
}
