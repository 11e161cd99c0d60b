use std::collections::BTreeSet;

use nodeyard_graph::DEAD_LETTERS;
use nodeyard_graph::command::{Call, CommandError, Reply, Verbs, reply};
use nodeyard_graph::notices::Trouble;
use nodeyard_message::path;
use nodeyard_message::schema::{Argument, Verb};
use nodeyard_store::Position;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::dashboard::Dashboard;
use crate::logs::data_logs;
use crate::peers::WorkerReport;
use crate::services::service::{Handler, Reach, StockService};

pub(super) fn service() -> StockService {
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
    let verbs = Verbs::<Handler>::default()
        .on(Verb::new("list", "Lists the started workers, with their position, lag and counts."), list)
        .on(Verb::new("dump_metadata", "Gives workers, supervisor and logs, for a dashboard."), |reach, _| {
            reply(Dashboard::gather(reach)?)
        })
        .on(nodes.argument(Argument::text("worker", "`NAME.pN`.")), nodes_of_worker)
        .on(Verb::new("cleanup_status", "Lists the logs that no topology uses."), cleanup_status)
        .on(Verb::new("servers", "Lists the servers that share the store."), |reach, _| {
            reply(reach.fleet.peers.servers())
        })
        .on(restart, restart_workers)
        .on(heartbeat, slot_status);
    StockService::new("workers", "The running copies of topologies.", verbs)
}

/// One item of the reply to `workers list`.
#[derive(Serialize, ToSchema)]
pub(super) struct WorkerRow {
    #[serde(rename = "type")]
    topology: String,
    partition: u32,
    /// When it last showed life, in seconds since 1970.
    heartbeat_at: u64,
    stale: bool,
    /// When its current run began, in seconds since 1970.
    started_at: f64,
    /// The cursor of its first reader.
    position: Option<Position>,
    /// `running` or `dead`.
    status: &'static str,
    /// Why it last died, until it runs well again.
    error: Option<String>,
    server: String,
    restarts: u64,
    messages: u64,
    dead_letters: u64,
    /// How many bytes its readers have yet to read, or its nodes hold.
    behind: u64,
    /// The statuses of its nodes that are warnings or errors.
    troubles: Vec<Trouble>,
}

/// The reply to `workers cleanup_status`.
#[derive(Serialize, ToSchema)]
pub(super) struct CleanupStatus {
    logs_dir: &'static str,
    on_disk_basenames: Vec<String>,
    expected_basenames: BTreeSet<String>,
    /// The logs that no topology uses.
    orphans: Vec<String>,
}

/// The reply to `workers restart`.
#[derive(Serialize, ToSchema)]
pub(super) struct Restarted {
    restarted: usize,
}

/// The reply to `workers heartbeat`.
#[derive(Serialize, ToSchema)]
pub(super) struct SlotStatus {
    /// Whether a stream holds the slot.
    success: bool,
    slot: i64,
}

fn list(reach: &Reach, _: &Call) -> Reply {
    let mut rows = Vec::new();
    for worker in reach.fleet.worker_reports() {
        let progress = worker.progress(reach.store())?;
        let behind = worker.bytes_behind(&progress, reach.store())?;
        rows.push(WorkerRow {
            status: worker.status(),
            troubles: reach.facilities.notices.troubles(&worker.name()),
            topology: worker.topology,
            partition: worker.partition,
            heartbeat_at: worker.heartbeat_at as u64,
            stale: worker.is_stale,
            started_at: worker.started_at,
            position: progress.first().map(|first| first.position),
            error: worker.error,
            server: worker.server,
            restarts: worker.restarts,
            messages: worker.messages,
            dead_letters: worker.dead_letters,
            behind,
        });
    }
    reply(rows)
}

fn nodes_of_worker(reach: &Reach, call: &Call) -> Reply {
    let worker = call.word(0);
    let nodes = path::split_partition(worker)
        .and_then(|(topology, partition)| reach.fleet.worker_nodes(topology, partition))
        .ok_or_else(|| CommandError::not_found(format_args!("no started worker named: {worker}")))?;
    reply(if nodes.is_null() { json!({}) } else { nodes })
}

fn cleanup_status(reach: &Reach, _: &Call) -> Reply {
    let on_disk = data_logs(reach.store())?;
    let topologies = reach.fleet.topologies.all();
    let used = topologies.values().flat_map(|topology| topology.log_uses()).map(|used| &used.log);
    let expected: BTreeSet<String> = used.chain(on_disk.iter().filter(|log| *log == DEAD_LETTERS)).cloned().collect();
    let orphans = on_disk.iter().filter(|log| !expected.contains(*log)).cloned().collect();
    reply(CleanupStatus { logs_dir: "logs", on_disk_basenames: on_disk, expected_basenames: expected, orphans })
}

fn slot_status(reach: &Reach, call: &Call) -> Reply {
    let slot: i64 = call.parse(0)?;
    reply(SlotStatus { success: usize::try_from(slot).is_ok_and(|slot| reach.stream_slots.is_held(slot)), slot })
}

fn restart_workers(reach: &Reach, call: &Call) -> Reply {
    let listed =
        || call.word(0).split(',').map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect();
    let types: Vec<String> = serde_json::from_str(call.word(0)).unwrap_or_else(|_| listed());
    let partition: i64 = call.parse(1)?;
    let is_all = types.is_empty() || types.iter().any(|name| name == "all");
    let is_chosen = |worker: &&WorkerReport| {
        (is_all || types.contains(&worker.topology)) && (partition < 0 || partition == i64::from(worker.partition))
    };
    let chosen: Vec<_> = reach.fleet.worker_reports().iter().filter(is_chosen).map(WorkerReport::name).collect();
    let restarted = chosen.len();
    reach.fleet.restart_workers(chosen);
    reply(Restarted { restarted })
}
