//! The stream's subjects, without the `STREAM.data.` that begins each.

/// The opening and the manifest of every batch.
pub(super) const MANIFESTS: &str = "manifests";
pub(super) const SNAPSHOT_PARTS: &str = "snapshot.parts";
pub(super) const SNAPSHOT_POINTERS: &str = "snapshot.pointers";
/// Throwaway messages that show whether there is room again.
pub(super) const PROBES: &str = "probes";
/// All that the stream takes. It leaves out the two subjects of format 1, so a server of that format cannot commit.
pub(super) const ACCEPTED: [&str; 5] = [MANIFESTS, "snapshot.*", PROBES, "log.>", "space.>"];

pub(super) const FORMAT_1_MANIFESTS: &str = "commits";
pub(super) const FORMAT_1_SNAPSHOTS: &str = "index";

pub(super) fn partition_name(log: &str, partition: u32) -> String {
    format!("{log}.p{partition}")
}

/// The log and the number in a partition's name.
pub(super) fn split_partition(name: &str) -> (&str, u32) {
    name.rsplit_once(".p").map_or((name, 0), |(log, number)| (log, number.parse().unwrap_or(0)))
}

pub(super) fn of_partition(partition: &str) -> String {
    format!("log.{partition}")
}

/// Names hold only letters, digits and `_-./#`; of those a subject cannot take the dot.
pub(super) fn of_space(space: &str) -> String {
    format!("space.{}", space.replace('.', "~"))
}
