//! `Webhook`. Any server appends a delivery to an internal log, and the node reads that log as a `Consumer` would.

use nodeyard_graph::CommandError;
use nodeyard_graph::classes::{reader_of, reading_class};
use nodeyard_graph::node::{Access, Builtin, LogUse, Node, NodeSpec, SharedInput, Touch};
use nodeyard_message::path;
use nodeyard_store::LogConfig;

use super::delivery::{Hook, declaration};

/// The log's name has the topology's too, and must fit in a file's name.
const MAX_NAME_BYTES: usize = 64;
const SEGMENT_BYTES: u64 = 4 << 20;

/// Each topology has its own, since each checks deliveries in its own way.
pub fn hook_log(topology: &str, hook: &str) -> String {
    format!("{topology}.{hook}.hook")
}

pub(super) fn class() -> Builtin {
    reading_class(declaration(), make)
        .touching(|words| vec![Touch::new(Access::ServeHook, &words[0])])
        .taking_secrets()
        .recorded_in(|spec| hook_log(&spec.graph.topology, &spec.words[0]))
}

fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
    let name = &spec.words[0];
    path::check_name("webhook", name).map_err(CommandError::usage)?;
    if name.len() > MAX_NAME_BYTES {
        return Err(CommandError::usage(format_args!("a webhook's name has at most {MAX_NAME_BYTES} characters")));
    }
    Hook::new(&spec.words, spec.graph.settings()).map_err(CommandError::usage)?;
    let usual = spec.graph.new_log();
    let used = LogUse {
        log: hook_log(&spec.graph.topology, name),
        config: LogConfig { segment_size: usual.segment_size.min(SEGMENT_BYTES), ..usual },
        fixes_partitions: false,
        sets_retention: false,
        partition: None,
    };
    reader_of(used, Some(SharedInput::Hook { name: name.clone(), arguments: spec.words.clone() }), spec)
}
