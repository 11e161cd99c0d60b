use std::num::NonZeroUsize;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use nodeyard_graph::command::{Call, CommandError, Reply, Verbs, reply};
use nodeyard_message::schema::{Argument, Verb};
use nodeyard_message::{json, path};
use nodeyard_store::delete_where;
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::keys;
use crate::services::service::{Handler, Reach, StockService};

const MAX_PAGE: usize = 1000;

pub(super) fn service() -> StockService {
    let owner =
        || Argument::text("owner", "`NAME.pN/NODE` for a node, a service's name, or `plugin/NAME` for a plugin's own.");
    let get = Verb::new(
        "get",
        "Gives {key, value, encoding}. A value is shown as `json`, else as `text`, else as `base64`; a missing one is null with no encoding.",
    );
    let scan = Verb::new("scan", "Gives {entries, next}; `next` is the `after` of the following page, or null.")
        .argument(owner())
        .argument(Argument::text("prefix", "Only keys that start so.").or(""))
        .argument(Argument::text("after", "Only keys after this.").or(""))
        .argument(Argument::integer("limit", "At most 1000.").or("100"));
    let clear =
        Verb::new("clear", "Deletes the state, timers, cursors and held messages of a topology that is not running.");
    let verbs = Verbs::<Handler>::default()
        .on(get.argument(owner()).argument(Argument::text("key", "The key.")), |reach, call| {
            let Place { space, prefix } = locate(reach, call.word(0))?;
            reply(StateEntry::new(call.word(1), reach.store().get(&space, &(prefix + call.word(1)))?))
        })
        .on(scan, scan_page)
        .on(clear.argument(Argument::text("topology", "Its name.")), clear_topology);
    StockService::new("state", "The committed state of nodes and services.", verbs)
}

/// The reply to `state scan`.
#[derive(Serialize, ToSchema)]
pub(super) struct StatePage {
    entries: Vec<StateEntry>,
    /// The `after` of the following page, if there is one.
    next: Option<String>,
}

/// The reply to `state clear`.
#[derive(Serialize, ToSchema)]
pub(super) struct Cleared {
    topology: String,
    /// How many keys were deleted.
    deleted: usize,
}

/// The reply to `state get`.
#[derive(Serialize, ToSchema)]
struct StateEntry {
    key: String,
    #[schema(value_type = serde_json::Value)]
    value: Box<RawValue>,
    /// `json`, `text` or `base64`; null if there is no such key.
    encoding: Option<&'static str>,
}

impl StateEntry {
    fn new(key: &str, stored: Option<Vec<u8>>) -> Self {
        let shown = stored.map(|bytes| match String::from_utf8(bytes) {
            Ok(text) if json::validate(&text, 100).is_ok() => (json::one_line(&text).into_owned(), "json"),
            Ok(text) => (json::quote(&text), "text"),
            Err(error) => (json::quote(&BASE64_STANDARD.encode(error.as_bytes())), "base64"),
        });
        let (value, encoding) = shown.unzip();
        Self {
            key: key.into(),
            value: value.and_then(|value| RawValue::from_string(value).ok()).unwrap_or_default(),
            encoding,
        }
    }
}

/// Where an owner's own keys are.
struct Place {
    space: String,
    prefix: String,
}

fn locate(reach: &Reach, owner: &str) -> Result<Place, CommandError> {
    let (head, node) = path::split(owner);
    let catalog = reach.plugins.catalog();
    let (space, node) = match path::split_partition(head) {
        Some(_) if node.is_empty() => return Err(CommandError::usage(format_args!("name a node too: {head}/NODE"))),
        Some((topology, partition))
            if keys::stored_partitions(reach.store(), topology)?.is_some_and(|count| partition < count) =>
        {
            (keys::worker(topology, partition), node)
        }
        None if head == "plugin" && catalog.plugins.contains_key(node) => (keys::plugin(node), ""),
        None if catalog.services().any(|(_, service)| service.name == owner) => (keys::service(owner), ""),
        _ => {
            return Err(CommandError::not_found(format_args!(
                "no worker, service or plugin {:?}",
                json::excerpt(owner, 200)
            )));
        }
    };
    Ok(Place { space, prefix: keys::state(node) })
}

fn scan_page(reach: &Reach, call: &Call) -> Reply {
    let Place { space, prefix: node } = locate(reach, call.word(0))?;
    let limit = call.parse::<NonZeroUsize>(3)?.get().min(MAX_PAGE);
    let prefix = [&node, call.word(1)].concat();
    let page =
        reach.store().scan(&space, &prefix, call.optional(2).map(|after| [&node, after].concat()).as_deref(), limit)?;
    let last = page.last().map(|(key, _)| key.clone());
    let has_more = last.is_some() && !reach.store().scan(&space, &prefix, last.as_deref(), 1)?.is_empty();
    let entries = page.into_iter().map(|(key, value)| StateEntry::new(&key[node.len()..], Some(value))).collect();
    reply(StatePage { entries, next: last.filter(|_| has_more).map(|key| key[node.len()..].into()) })
}

fn clear_topology(reach: &Reach, call: &Call) -> Reply {
    let name = call.name(0, "topology")?;
    let store = reach.store();
    let workers = keys::stored_partitions(reach.store(), name)?;
    let workers = workers.ok_or_else(|| CommandError::not_found(format_args!("no topology named: {name}")))?;
    if reach.fleet.topologies.get(name).is_ok_and(|topology| topology.is_active())
        || reach.fleet.worker_reports().iter().any(|worker| worker.topology == name)
    {
        return Err(CommandError::refused(format_args!("{name} is running; `topologies deactivate {name}` first")));
    }
    let sources =
        store.logs()?.iter().filter_map(|log| store.log_config(log).ok()?).map(|config| config.partitions).max();
    let cursors = (0..sources.unwrap_or(0).max(workers)).map(|partition| keys::cursors(name, partition));
    let mut deleted = 0;
    for space in (0..workers).map(|partition| keys::worker(name, partition)).chain(cursors) {
        // The input's position stays, or old commands would run again.
        deleted += delete_where(store, &space, "", |key, _| ![keys::EPOCH, keys::INPUT].contains(&key))?;
    }
    reply(Cleared { topology: name.into(), deleted })
}
