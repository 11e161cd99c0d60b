//! Where things are kept in the store. These names are part of the data format.

use nodeyard_store::{Commit, Entries, Result, Store, StoreError};

const PAGE_KEYS: usize = 4096;

/// `active/NAME`, `partitions/NAME` and `spawned/NAME/N` of each topology.
pub const TOPOLOGIES: &str = "topologies";
/// Which dead letters are dealt with.
pub const DEAD_LETTERS: &str = "dead-letters";
/// Each run's status, by id.
pub const RUNS: &str = "runs";
/// In a cluster: the server that owns each worker.
pub const PLACEMENT: &str = "placement";
/// In a cluster: each plugin's digest and `.toml`, and by `SERVER/NAME` what each plugins folder last held.
pub const PLUGINS: &str = "plugins";
pub const OFFERED_PLUGINS: &str = "offered-plugins";
/// The space of nodes that are in no worker. It is never committed.
pub const SCRATCH: &str = "scratch";

/// In a worker's space: rises with each start, and fences the worker before.
pub const EPOCH: &str = "epoch";
/// In a worker's space: the position in its input log.
pub const INPUT: &str = "input";
/// In a worker's or a service's space: the start of all guests' own keys.
pub const STATE: &str = "state/";

pub fn worker_name(topology: &str, partition: u32) -> String {
    format!("{topology}.p{partition}")
}

pub fn worker(topology: &str, partition: u32) -> String {
    format!("worker/{}", worker_name(topology, partition))
}

pub fn service(name: &str) -> String {
    format!("service/{name}")
}

/// For a plugin's filter, and its routes that name no service.
pub fn plugin(name: &str) -> String {
    format!("plugin/{name}")
}

/// A topology's cursors into partition `source` of any log. They are not in a
/// worker's space, because the partition moves when `num_partitions` changes.
pub fn cursors(topology: &str, source: u32) -> String {
    format!("cursors/{topology}/p{source}")
}

/// Idempotency keys, as `LOG/KEY`. They are spread by their hash, so that servers which share a store seldom meet in one.
pub fn ingest(shard: u8) -> String {
    format!("ingest/{shard:02x}")
}

/// In a cluster: a plugin's component, under its digest.
pub fn component(plugin: &str) -> String {
    format!("component/{plugin}")
}

pub fn run(id: &str) -> String {
    format!("run/{id}")
}

/// The start of one node's own keys. A service is the node "".
pub fn state(node: &str) -> String {
    format!("{STATE}{node}/")
}

/// What the runtime keeps about a node: `usage`, `streak`, `tail`, and `timer/NAME`.
pub fn about(node: &str, what: &str) -> String {
    format!("node/{node}/{what}")
}

pub fn input_log(topology: &str, partition: u32) -> String {
    format!("{}.input", worker_name(topology, partition))
}

/// A stored number or position, which is its text.
pub fn parsed<T: std::str::FromStr>(value: Option<Vec<u8>>) -> Option<T> {
    String::from_utf8(value?).ok()?.parse().ok()
}

/// Every page of a scan.
pub fn pages<'a>(store: &'a dyn Store, space: &'a str, prefix: &'a str) -> impl Iterator<Item = Result<Entries>> {
    let mut after = Some(None::<String>);
    std::iter::from_fn(move || match store.scan(space, prefix, after.take()?.as_deref(), PAGE_KEYS) {
        Ok(page) => {
            after = Some(Some(page.last()?.0.clone()));
            Some(Ok(page))
        }
        Err(error) => Some(Err(error)),
    })
}

/// Deletes the keys that `doomed` picks, a page at a time, and says how many. One that changes meanwhile is judged anew.
pub fn delete_where(
    store: &dyn Store,
    space: &str,
    prefix: &str,
    doomed: impl Fn(&str, &[u8]) -> bool,
) -> Result<usize> {
    let mut deleted = 0;
    let mut after = None::<String>;
    while store.has_keys(space)?
        && let page = store.scan(space, prefix, after.as_deref(), PAGE_KEYS)?
        && let Some((last, _)) = page.last().cloned()
    {
        let mut commit = Commit::default();
        for (key, value) in page.into_iter().filter(|(key, value)| doomed(key, value)) {
            commit.delete(space, &key);
            commit.expect(space, &key, Some(value));
        }
        match if commit.is_empty() { Ok(()) } else { store.commit(&commit) } {
            Err(StoreError::Conflict { .. }) => continue,
            committed => committed?,
        }
        deleted += commit.expectations.len();
        after = Some(last);
    }
    Ok(deleted)
}
