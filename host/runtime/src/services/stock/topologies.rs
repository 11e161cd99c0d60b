use std::collections::BTreeMap;

use nodeyard_graph::command::{Call, CommandError, Reply, Verbs, reply};
use nodeyard_message::path;
use nodeyard_message::schema::{Argument, Verb};
use serde::Serialize;
use utoipa::ToSchema;

use crate::keys::TOPOLOGIES_FOLDER;
use crate::services::service::{Handler, Reach, StockService, check_save_size};
use crate::topologies::Topology;

pub(super) fn service() -> StockService {
    let named =
        |verb, description| Verb::new(verb, description).argument(Argument::text("name", "The topology's name."));
    let tsl = || Argument::text("tsl", "Its script, of at most 64 KiB.");
    let connect = Verb::new(
        "connect_worker_input",
        "Checks that a worker exists, and has no reply. Workers can be addressed without it.",
    );
    let verbs = Verbs::<Handler>::default()
        .on(Verb::new("list", "Lists the topologies, with their `warnings`, and `error` for one that cannot load."), list)
        .on(named("get", "Gives {name, source, tsl}."), get)
        .on(named("check", "Checks a script in full, and saves nothing. Gives `ok`, or {warnings} if it has any.").argument(tsl()), check)
        .on(
            named("save", "Checks a script in full, saves it, and restarts its workers if it changed. The reply has its `warnings`.").argument(tsl()),
            save,
        )
        .on(named("delete", "Deletes a saved topology. Its state and cursors stay, until `state clear`."), delete)
        .on(named("activate", "Runs its workers, now and after restarts."), |reach, call| set_active(reach, call, true))
        .on(named("deactivate", "Stops its workers, now and after restarts."), |reach, call| {
            set_active(reach, call, false)
        })
        .on(connect.argument(Argument::text("worker", "`NAME.pN`.")), check_worker);
    StockService::new("topologies", "The graphs that run.", verbs)
}

/// The reply to `topologies list`.
#[derive(Serialize, ToSchema)]
pub(super) struct TopologyList {
    topologies: Vec<TopologyRow>,
    user_dir: &'static str,
}

#[derive(Serialize, ToSchema)]
struct TopologyRow {
    name: String,
    /// `user` if it is saved, `stock` if a plugin ships it, or `both`.
    source: &'static str,
    active: bool,
    frontmatter: BTreeMap<String, String>,
    /// This is null if no version of it can run.
    num_partitions: Option<u32>,
    /// Why its newest text cannot run.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    /// What the version that can run probably does by mistake. Each begins with its file and line.
    warnings: Vec<String>,
}

/// The reply to `topologies check`, for a script that can run and has warnings.
#[derive(Serialize, ToSchema)]
pub(super) struct CheckedTopology {
    warnings: Vec<String>,
}

/// The reply to `topologies get`.
#[derive(Serialize, ToSchema)]
pub(super) struct TopologyText {
    name: String,
    source: &'static str,
    tsl: String,
}

/// The reply to `topologies save`.
#[derive(Serialize, ToSchema)]
pub(super) struct SavedTopology {
    name: String,
    path: String,
    /// Whether a plugin ships a topology of this name.
    shadows_stock: bool,
    /// The topologies whose workers restart.
    restarted_fleets: Vec<String>,
    warnings: Vec<String>,
}

/// The reply to `topologies delete`.
#[derive(Serialize, ToSchema)]
pub(super) struct DeletedTopology {
    name: String,
    /// The path of the file.
    deleted: String,
    /// Whether a plugin's topology of this name takes its place.
    stock_fallback: bool,
    restarted_fleets: Vec<String>,
}

/// The reply to `topologies activate` and `topologies deactivate`.
#[derive(Serialize, ToSchema)]
pub(super) struct Activation {
    name: String,
    active: bool,
}

fn path_of(name: &str) -> String {
    format!("{TOPOLOGIES_FOLDER}/{name}.tsl")
}

fn warnings_of(reach: &Reach, topology: &Topology) -> Result<Vec<String>, CommandError> {
    let Some(plan) = &topology.plan else { return Ok(Vec::new()) };
    Ok(reach.fleet.topologies.warnings(plan)?)
}

fn list(reach: &Reach, _: &Call) -> Reply {
    let mut topologies = Vec::new();
    for (name, topology) in reach.fleet.topologies.all().iter() {
        topologies.push(TopologyRow {
            name: name.clone(),
            source: topology.source(),
            active: topology.is_active(),
            frontmatter: topology.plan.as_ref().map(|plan| plan.frontmatter.clone()).unwrap_or_default(),
            num_partitions: topology.plan.as_ref().map(|plan| plan.partitions),
            error: topology.error.clone(),
            warnings: warnings_of(reach, topology)?,
        });
    }
    reply(TopologyList { topologies, user_dir: TOPOLOGIES_FOLDER })
}

fn get(reach: &Reach, call: &Call) -> Reply {
    let name = call.name(0, "topology")?;
    let topology = reach.fleet.topologies.get(name)?;
    reply(TopologyText { name: name.into(), source: topology.source(), tsl: topology.tsl })
}

fn check(reach: &Reach, call: &Call) -> Reply {
    check_save_size("topology", call.word(1))?;
    let warnings = reach.fleet.check(call.name(0, "topology")?, call.word(1))?;
    if warnings.is_empty() { reply("ok") } else { reply(CheckedTopology { warnings }) }
}

fn save(reach: &Reach, call: &Call) -> Reply {
    let name = call.name(0, "topology")?;
    check_save_size("topology", call.word(1))?;
    if name == "supervisor" {
        return Err(CommandError::usage("the name `supervisor` is reserved"));
    }
    let restarted_fleets = reach.fleet.save(name, Some(call.word(1)))?;
    let saved = reach.fleet.topologies.get(name)?;
    let warnings = warnings_of(reach, &saved)?;
    reply(SavedTopology {
        name: name.into(),
        path: path_of(name),
        shadows_stock: saved.is_stock,
        restarted_fleets,
        warnings,
    })
}

fn delete(reach: &Reach, call: &Call) -> Reply {
    // Any name that is listed will do, so that a file with an invalid one can be deleted too.
    let name = call.word(0);
    let topology = reach.fleet.topologies.get(name)?;
    if topology.saved.is_none() {
        return Err(CommandError::refused(format_args!(
            "{name} is a stock topology, and is protected; `deactivate` stops it"
        )));
    }
    let restarted_fleets = reach.fleet.save(name, None)?;
    reply(DeletedTopology {
        name: name.into(),
        deleted: path_of(name),
        stock_fallback: topology.is_stock,
        restarted_fleets,
    })
}

fn set_active(reach: &Reach, call: &Call, active: bool) -> Reply {
    let name = call.name(0, "topology")?;
    reach.fleet.set_active(name, active)?;
    reply(Activation { name: name.into(), active })
}

fn check_worker(reach: &Reach, call: &Call) -> Reply {
    let worker = call.word(0);
    match path::split_partition(worker) {
        Some((topology, partition)) if reach.fleet.has_worker(topology, partition) => Ok(None),
        _ => Err(CommandError::not_found(format_args!("no worker named: {worker}"))),
    }
}
