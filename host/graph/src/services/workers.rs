use std::collections::BTreeSet;
use std::sync::Arc;

use nodeyard_message::schema::{Argument, Verb};
use nodeyard_message::{now, path};
use serde_json::{Value, json};

use super::raw_logs::size_of;
use super::{Handler, Stock, data_logs, partitions_of};
use crate::command::{Call, Reply, Verbs, reply};
use crate::node::Reader;
use crate::worker::{Progress, WorkerReport};
use crate::{CommandError, DEAD_LETTERS, Runtime};

pub(super) fn service() -> Stock {
    let restart = Verb::new("restart", "Restarts workers from their last commit and their saved script.")
        .argument(
            Argument::text("types", "Topologies, as a JSON list or joined by commas; `all` or none for every one.")
                .or("all"),
        )
        .argument(Argument::integer("partition", "One partition, or -1 for all.").or("-1"));
    let heartbeat =
        Verb::new("heartbeat", "Says whether a stream's slot is held. A slot needs no heartbeats to stay so.")
            .argument(Argument::integer("slot", "From the stream's greeting."))
            .argument(Argument::integer("ttl", "Changes nothing.").optional())
            .argument(Argument::integer("partition", "Changes nothing.").optional());
    let nodes = Verb::new("nodes", "Gives a worker's nodes as of a moment ago, without going through its input.");
    let verbs = Verbs::<Handler>::new()
        .on(Verb::new("list", "Lists the started workers, with their position, lag and counts."), list)
        .on(Verb::new("dump_metadata", "Gives workers, supervisor and logs, for a dashboard."), dump_metadata)
        .on(nodes.argument(Argument::text("worker", "`NAME.pN`.")), |runtime, call| {
            let snapshot = path::split_partition(call.word(0))
                .and_then(|(topology, partition)| runtime.worker_snapshot(topology, partition));
            let nodes = snapshot
                .ok_or_else(|| CommandError::not_found(format_args!("no started worker named: {}", call.word(0))))?;
            reply(if nodes.is_null() { json!({}) } else { nodes })
        })
        .on(Verb::new("cleanup_status", "Lists the logs that no topology uses."), cleanup_status)
        .on(Verb::new("servers", "Lists the servers that share the store."), |runtime, _| reply(runtime.servers()))
        .on(restart, restart_workers)
        .on(heartbeat, |runtime, call| {
            let slot: i64 = call.parse(0)?;
            reply(json!({"success": usize::try_from(slot).is_ok_and(|slot| runtime.slots.is_held(slot)), "slot": slot}))
        });
    Stock::new("workers", "The running copies of topologies.", verbs)
}

fn list(runtime: &Arc<Runtime>, _: &Call) -> Reply {
    let row = |worker: WorkerReport| {
        let progress = worker.progress(&*runtime.store)?;
        Ok(json!({
            "type": worker.topology,
            "partition": worker.partition,
            "heartbeat_at": worker.heartbeat_at as u64,
            "stale": worker.is_stale,
            "position": progress.first().map(|first| first.position),
            "status": worker.status(),
            "error": worker.error,
            "server": worker.server,
            "restarts": worker.restarts,
            "messages": worker.messages,
            "dead_letters": worker.dead_letters,
            "behind": progress.iter().map(|progress| progress.bytes_behind).sum::<u64>(),
        }))
    };
    reply(runtime.worker_reports().into_iter().map(row).collect::<Result<Value, CommandError>>()?)
}

fn dashboard_row(worker: &WorkerReport, reading: Option<(&Reader, Progress)>) -> Value {
    let (reader, progress) = reading.unzip();
    let Progress { position, segments, bytes_behind } = progress.unwrap_or_default();
    json!({
        "type": worker.topology,
        "partition": worker.partition,
        "status": worker.status(),
        "started_at": worker.started_at as u64,
        "heartbeat_at": worker.heartbeat_at as u64,
        "heartbeat_age": (now() - worker.heartbeat_at) as u64,
        "live": !worker.is_stale,
        "stale": worker.is_stale,
        "restart_pending": worker.restart_pending,
        "source": reader.map_or("", |reader| &reader.node),
        "target": reader.map_or("", |reader| &reader.target),
        "input_log": reader.map(|reader| format!("{}.log", reader.log)).unwrap_or_default(),
        "input_partition": reader.map(|reader| reader.partition),
        "cursor_seg": position.seg,
        "cursor_offset": position.off,
        "behind": bytes_behind,
        "total_size": size_of(&segments),
        "segments": segments,
        "error": worker.error,
    })
}

fn dump_metadata(runtime: &Arc<Runtime>, _: &Call) -> Reply {
    let (store, defaults) = (&*runtime.store, runtime.settings.log);
    let mut workers = Vec::new();
    for worker in runtime.worker_reports() {
        workers.extend(
            worker.readers.iter().zip(worker.progress(store)?).map(|reading| dashboard_row(&worker, Some(reading))),
        );
        workers.extend(worker.readers.is_empty().then(|| dashboard_row(&worker, None)));
    }
    let mut logs = Vec::new();
    for log in data_logs(store)? {
        let partitions = partitions_of(store, &log)?;
        let partitions = partitions.iter().enumerate().map(|(partition, segments)| json!({"partition": partition, "segments": segments, "total_size": size_of(segments)}));
        let segment_size = store.log_config(&log)?.unwrap_or(defaults).segment_size;
        logs.push(json!({"name": format!("{log}.log"), "partitions": partitions.collect::<Value>(), "segment_size": segment_size}));
    }
    let supervisor = json!({
        "type": "supervisor",
        "status": "running",
        "started_at": (now() - runtime.began.elapsed().as_secs_f64()) as u64,
        "heartbeat_age": (now() - *runtime.supervisor.last_pass_at.lock()) as u64,
        "restart_pending": false,
    });
    reply(json!({
        "workers": workers,
        "supervisor": supervisor,
        "logs": logs,
        "num_partitions": defaults.partitions,
        "num_segments": defaults.num_segments,
        "segment_size": defaults.segment_size,
        "max_lifespan": defaults.max_lifespan,
        "timestamp": now() as u64,
    }))
}

fn cleanup_status(runtime: &Arc<Runtime>, _: &Call) -> Reply {
    let (on_disk, topologies) = (data_logs(&*runtime.store)?, runtime.topologies.all());
    let used = topologies
        .values()
        .filter_map(|topology| topology.plan.as_ref())
        .flat_map(|plan| &plan.logs)
        .map(|used| &used.log);
    let expected: BTreeSet<_> = used.chain(on_disk.iter().filter(|log| *log == DEAD_LETTERS)).collect();
    let orphans: Vec<_> = on_disk.iter().filter(|log| !expected.contains(log)).collect();
    reply(json!({"logs_dir": "logs", "on_disk_basenames": on_disk, "expected_basenames": expected, "orphans": orphans}))
}

fn restart_workers(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    let listed =
        || call.word(0).split(',').map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect();
    let (types, partition): (Vec<String>, i64) =
        (serde_json::from_str(call.word(0)).unwrap_or_else(|_| listed()), call.parse(1)?);
    let is_all = types.is_empty() || types.iter().any(|name| name == "all");
    let is_chosen = |worker: &&WorkerReport| {
        (is_all || types.contains(&worker.topology)) && (partition < 0 || partition == i64::from(worker.partition))
    };
    let chosen: Vec<_> = runtime.worker_reports().iter().filter(is_chosen).map(WorkerReport::name).collect();
    let restarted = chosen.len();
    runtime.restart_workers(chosen);
    reply(json!({"restarted": restarted}))
}
