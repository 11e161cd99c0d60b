use std::sync::Arc;

use nodeyard_message::path;
use nodeyard_message::schema::{Argument, Verb};
use serde_json::{Value, json};

use super::{Handler, Stock, check_save_size};
use crate::command::{Call, Reply, Verbs, reply};
use crate::topology::{FOLDER, Topology};
use crate::{CommandError, Runtime};

pub(super) fn service() -> Stock {
    let named =
        |verb, description| Verb::new(verb, description).argument(Argument::text("name", "The topology's name."));
    let tsl = || Argument::text("tsl", "Its script, of at most 64 KiB.");
    let connect = Verb::new(
        "connect_worker_input",
        "Checks that a worker exists, and has no reply. Workers can be addressed without it.",
    );
    let verbs = Verbs::<Handler>::new()
        .on(Verb::new("list", "Lists the topologies, with `error` for one that cannot load."), list)
        .on(named("get", "Gives {name, source, tsl}."), |runtime, call| {
            let topology = runtime.topologies.get(call.name(0, "topology")?)?;
            reply(json!({"name": call.word(0), "source": topology.source(), "tsl": topology.tsl}))
        })
        .on(named("check", "Checks a script in full, and saves nothing.").argument(tsl()), |runtime, call| {
            check_save_size("topology", call.word(1))?;
            runtime.topologies.try_out(runtime, call.name(0, "topology")?, call.word(1)).and_then(|()| reply("ok"))
        })
        .on(
            named("save", "Checks a script in full, saves it, and restarts its workers if it changed.").argument(tsl()),
            save,
        )
        .on(named("delete", "Deletes a saved topology. Its state and cursors stay, until `state clear`."), delete)
        .on(named("activate", "Runs its workers, now and after restarts."), |runtime, call| {
            set_active(runtime, call, true)
        })
        .on(named("deactivate", "Stops its workers, now and after restarts."), |runtime, call| {
            set_active(runtime, call, false)
        })
        .on(connect.argument(Argument::text("worker", "`NAME.pN`.")), |runtime, call| {
            let exists = path::split_partition(call.word(0))
                .is_some_and(|(topology, partition)| runtime.has_worker(topology, partition));
            if exists {
                Ok(None)
            } else {
                Err(CommandError::not_found(format_args!("no worker named: {}", call.word(0))))
            }
        });
    Stock::new("topologies", "The graphs that run.", verbs)
}

fn list(runtime: &Arc<Runtime>, _: &Call) -> Reply {
    let describe = |(name, topology): (&String, &Topology)| {
        let frontmatter = topology.plan.as_ref().map(|plan| plan.frontmatter.clone()).unwrap_or_default();
        let mut row = json!({"name": name, "source": topology.source(), "active": topology.is_active(), "frontmatter": frontmatter});
        row["num_partitions"] = json!(topology.plan.as_ref().map(|plan| plan.partitions));
        topology.error.iter().for_each(|error| row["error"] = error.as_str().into());
        row
    };
    reply(json!({"topologies": runtime.topologies.all().iter().map(describe).collect::<Value>(), "user_dir": FOLDER}))
}

fn save(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    let name = call.name(0, "topology")?;
    check_save_size("topology", call.word(1))?;
    if name == "supervisor" {
        return Err(CommandError::usage("the name `supervisor` is reserved"));
    }
    let restarted = runtime.topologies.save(runtime, name, Some(call.word(1)))?;
    runtime.supervisor.settle();
    let shadows_stock = runtime.topologies.get(name)?.is_stock;
    reply(
        json!({"name": name, "path": format!("{FOLDER}/{name}.tsl"), "shadows_stock": shadows_stock, "restarted_fleets": restarted}),
    )
}

fn delete(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    // Any name that is listed will do, so that a file with an invalid one can be deleted too.
    let (name, topology) = (call.word(0), runtime.topologies.get(call.word(0))?);
    if topology.saved.is_none() {
        return Err(CommandError::refused(format_args!(
            "{name} is a stock topology, and is protected; `deactivate` stops it"
        )));
    }
    let restarted = runtime.topologies.save(runtime, name, None)?;
    runtime.supervisor.settle();
    reply(
        json!({"name": name, "deleted": format!("{FOLDER}/{name}.tsl"), "stock_fallback": topology.is_stock, "restarted_fleets": restarted}),
    )
}

fn set_active(runtime: &Arc<Runtime>, call: &Call, active: bool) -> Reply {
    runtime.topologies.set_active(runtime, call.name(0, "topology")?, active)?;
    runtime.supervisor.settle();
    reply(json!({"name": call.word(0), "active": active}))
}
