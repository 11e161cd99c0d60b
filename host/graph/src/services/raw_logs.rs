use std::sync::Arc;

use nodeyard_message::path;
use nodeyard_message::schema::{Argument, Verb};
use nodeyard_store::{Result, Segment, Store};
use serde_json::{Value, json};

use super::{Handler, Stock};
use crate::command::{Call, Reply, Verbs, reply, suggestion};
use crate::{CommandError, Runtime};

pub(super) fn service() -> Stock {
    let status = Verb::new("log_status", "Gives a log's partitions and segments.")
        .argument(Argument::text("key", "The log's name."));
    let verbs = Verbs::<Handler>::new()
        .on(Verb::new("list_logs", "Lists the logs as {key, label}."), |runtime, _| {
            reply(
                data_logs(&*runtime.store)?
                    .iter()
                    .map(|log| json!({"key": log, "label": format!("{log}.log")}))
                    .collect::<Value>(),
            )
        })
        .on(status, log_status);
    Stock::new("raw-logs", "What is in the logs.", verbs)
}

/// The logs that are not internal.
pub(crate) fn data_logs(store: &dyn Store) -> Result<Vec<String>> {
    Ok(store.logs()?.into_iter().filter(|log| path::is_name(log)).collect())
}

/// The segments of each partition.
pub(crate) fn partitions_of(store: &dyn Store, log: &str) -> Result<Vec<Vec<Segment>>> {
    (0..store.log_config(log)?.map_or(0, |config| config.partitions))
        .map(|partition| store.segments(log, partition))
        .collect()
}

pub(super) fn size_of(segments: &[Segment]) -> u64 {
    segments.iter().map(|segment| segment.size).sum()
}

fn log_status(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    let log = call.word(0).strip_suffix(".log").unwrap_or(call.word(0));
    path::check_name("log", log).map_err(CommandError::usage)?;
    let partitions = partitions_of(&*runtime.store, log)?;
    if partitions.is_empty() {
        let hint = suggestion(log, data_logs(&*runtime.store)?.iter().map(String::as_str));
        return Err(CommandError::not_found(format_args!("no log named: {log}{hint}")));
    }
    let describe = |segments: &Vec<Segment>| {
        let listed: Value = segments.iter().map(|segment| json!({"id": segment.id, "size": segment.size})).collect();
        json!({"segments": listed, "segment_count": segments.len(), "size": size_of(segments)})
    };
    reply(json!({
        "log_id": log,
        "log_file": format!("{log}.log"),
        "num_partitions": partitions.len(),
        "partitions": partitions.iter().map(describe).collect::<Value>(),
        "total_segments": partitions.iter().map(Vec::len).sum::<usize>(),
        "total_size": size_of(&partitions.concat()),
    }))
}
