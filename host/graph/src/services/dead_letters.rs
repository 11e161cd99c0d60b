//! The service `dead-letters`. The log itself is never changed: a letter that is
//! requeued or purged gets a mark, and `floor` stands for the marks of all letters before it.

use std::collections::BTreeMap;
use std::sync::Arc;

use nodeyard_message::schema::{Argument, Verb};
use nodeyard_message::{json, path};
use nodeyard_store::{Commit, Gap, Position, Read, Start, Store, StoreError};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::json;

use super::{Handler, Stock};
use crate::command::{Call, Reply, Verbs, reply};
use crate::dead_letter::DeadLetter;
use crate::worker::Input;
use crate::{CommandError, DEAD_LETTERS, Runtime, keys};

const SPACE: &str = keys::DEAD_LETTERS;
const FLOOR: &str = "floor";
/// Rises with every change, which keeps two operators from dealing with one letter.
const VERSION: &str = "version";
const MARK: &str = "mark/";
const READ_BYTES: usize = 256 << 10;
const PAGE_BYTES: usize = 4 << 20;

pub(super) fn service() -> Stock {
    let ids = || Argument::text("ids", "Ids, or `all`.").repeated();
    let list = Verb::new(
        "list",
        "Gives {letters, next, total} of the letters that are neither requeued nor purged, oldest first.",
    )
    .argument(Argument::text("after", "The `next` of the page before.").or(""))
    .argument(Argument::integer("limit", "At most 1000.").or("100"));
    let verbs = Verbs::<Handler>::new()
        .on(list, list_page)
        .on(Verb::new("show", "Gives one letter.").argument(Argument::text("id", "Its id.")), |runtime, call| {
            reply(find(&*runtime.store, call.word(0))?)
        })
        .on(
            Verb::new("requeue", "Gives letters back to the node that failed, once.").argument(ids()),
            |runtime, call| resolve(runtime, call, true),
        )
        .on(
            Verb::new("purge", "Takes letters off the list. Retention deletes their bytes.").argument(ids()),
            |runtime, call| resolve(runtime, call, false),
        );
    Stock::new("dead-letters", "Messages that a node rejected or failed on.", verbs)
}

#[derive(Serialize)]
struct Listed {
    id: String,
    time: f64,
    #[serde(flatten)]
    letter: DeadLetter,
    #[serde(skip)]
    position: Position,
}

fn mark(position: Position) -> String {
    format!("{MARK}{:016x}{:016x}", position.seg, position.off)
}

/// No letter before this is open.
pub(crate) fn first_open(store: &dyn Store) -> Result<Position, StoreError> {
    let floor: Position = keys::parsed(store.get(SPACE, FLOOR)?).unwrap_or_default();
    Ok(floor.max(store.locate(DEAD_LETTERS, 0, Start::Oldest)?))
}

/// The open letters in one stretch of the log from `from`, and where the stretch ends; `None` at the log's end.
fn read_open(
    store: &dyn Store,
    from: Position,
    max_bytes: usize,
) -> Result<Option<(Vec<Listed>, Position)>, StoreError> {
    let chunk = match store.read(DEAD_LETTERS, 0, from, max_bytes) {
        Ok(Read::Records(chunk)) => chunk,
        Ok(Read::Gap(Gap { to, .. })) | Err(StoreError::Damaged { resume: to, .. }) if to > from => {
            return Ok(Some((Vec::new(), to)));
        }
        other => return other.map(|_| None),
    };
    let mut letters = Vec::new();
    for (position, record, _) in chunk.records() {
        if let (Ok(letter), None) = (serde_json::from_str(record.value), store.get(SPACE, &mark(position))?) {
            letters.push(Listed {
                id: position.to_string(),
                time: record.timestamp.parse().unwrap_or(0.0),
                letter,
                position,
            });
        }
    }
    Ok(Some((letters, chunk.end())))
}

fn find(store: &dyn Store, id: &str) -> Result<Listed, CommandError> {
    let position: Position = id.parse().map_err(CommandError::usage)?;
    let stretch = if position < first_open(store)? { None } else { read_open(store, position, 1)? };
    let found = stretch.and_then(|(letters, _)| letters.into_iter().find(|listed| listed.position == position));
    found.ok_or_else(|| {
        CommandError::not_found(format_args!(
            "no dead letter {}; it may have been requeued or purged",
            json::excerpt(id, 80)
        ))
    })
}

/// How many letters are open. Only what has been appended since the last call is read, unless some were dealt with.
#[derive(Default)]
pub(crate) struct DeadLetterCount(Mutex<Counted>);

#[derive(Default)]
struct Counted {
    as_of: Basis,
    until: Position,
    open: usize,
}

/// A count holds for as long as this is the same.
#[derive(Default, PartialEq, Eq)]
struct Basis {
    rebuilds: u64,
    first_open: Position,
    version: Option<Vec<u8>>,
}

impl DeadLetterCount {
    pub fn get(&self, store: &dyn Store) -> Result<usize, StoreError> {
        let mut counted = self.0.lock();
        let as_of =
            Basis { rebuilds: store.rebuilds(), first_open: first_open(store)?, version: store.get(SPACE, VERSION)? };
        if counted.as_of != as_of {
            *counted = Counted { until: as_of.first_open, as_of, open: 0 };
        }
        while let Some((letters, end)) = read_open(store, counted.until, READ_BYTES)? {
            (counted.open, counted.until) = (counted.open + letters.len(), end);
        }
        Ok(counted.open)
    }
}

fn list_page(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    #[derive(Serialize)]
    struct Page {
        letters: Vec<Listed>,
        next: Option<String>,
        total: usize,
    }
    let (store, limit) = (&*runtime.store, call.parse::<usize>(1)?.min(1000));
    let after: Option<Position> = call.optional(0).map(|_| call.parse(0)).transpose()?;
    let mut from = first_open(store)?.max(after.unwrap_or_default());
    let (mut letters, mut bytes, mut has_more) = (Vec::new(), 0, false);
    while !has_more && let Some((open, end)) = read_open(store, from, READ_BYTES)? {
        for listed in open.into_iter().filter(|listed| Some(listed.position) > after) {
            has_more |= letters.len() == limit || bytes > PAGE_BYTES;
            bytes += listed.letter.message.get().len();
            letters.extend((!has_more).then_some(listed));
        }
        from = end;
    }
    let next = letters.last().filter(|_| has_more).map(|last| last.id.clone());
    reply(Page { letters, next, total: runtime.dead_letter_count.get(store)? })
}

fn worker_of<'a>(runtime: &Runtime, listed: &'a Listed) -> Option<(&'a str, u32)> {
    path::split_partition(&listed.letter.worker)
        .filter(|&(topology, partition)| runtime.has_worker(topology, partition))
}

/// Marks letters, and in the same commit puts them into their workers' input.
fn close(
    runtime: &Runtime,
    version: &mut Option<Vec<u8>>,
    letters: &[Listed],
    requeue: bool,
    mut commit: Commit,
) -> Result<(), StoreError> {
    let mut by_worker = BTreeMap::<_, Vec<_>>::new();
    for listed in letters {
        commit.put(SPACE, &mark(listed.position), []);
        worker_of(runtime, listed)
            .filter(|_| requeue)
            .into_iter()
            .for_each(|worker| by_worker.entry(worker).or_default().push(listed.letter.clone()));
    }
    for ((topology, partition), letters) in by_worker {
        Input::Requeue(letters).queue(runtime, topology, partition, &mut commit)?;
    }
    let next = (keys::parsed::<u64>(version.clone()).unwrap_or(0) + 1).to_string().into_bytes();
    commit.expect(SPACE, VERSION, version.replace(next.clone()));
    commit.put(SPACE, VERSION, next);
    runtime.commit(&commit)
}

fn resolve(runtime: &Arc<Runtime>, call: &Call, requeue: bool) -> Reply {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let (store, _alone) = (&*runtime.store, ONE_AT_A_TIME.lock());
    let (floor, mut version) = (first_open(store)?, store.get(SPACE, VERSION)?);
    let (mut done, mut skipped) = (0, 0);
    let can_go = |listed: &Listed| !requeue || worker_of(runtime, listed).is_some();
    if call.words == ["all"] {
        // Letters that fail again are appended meanwhile, and must not be taken a second time.
        let (mut from, last) = (floor, store.locate(DEAD_LETTERS, 0, Start::End)?);
        while from < last
            && let Some((open, end)) = read_open(store, from, READ_BYTES)?
        {
            let (going, staying): (Vec<_>, Vec<_>) =
                open.into_iter().filter(|listed| listed.position < last).partition(can_go);
            close(runtime, &mut version, &going, requeue, Commit::default())?;
            (from, done, skipped) = (end, done + going.len(), skipped + staying.len());
        }
    } else {
        let ids: Vec<String> = serde_json::from_str(call.word(0)).unwrap_or_else(|_| call.words.clone());
        let mut letters = ids.iter().map(|id| find(store, id)).collect::<Result<Vec<_>, _>>()?;
        letters.sort_by_key(|listed| listed.position);
        letters.dedup_by_key(|listed| listed.position);
        if let Some(listed) = letters.iter().find(|listed| !can_go(listed)) {
            return Err(CommandError::refused(format_args!(
                "cannot requeue {}: there is no worker {} now",
                listed.id, listed.letter.worker
            )));
        }
        close(runtime, &mut version, &letters, requeue, Commit::default())?;
        done = letters.len();
    }
    raise_floor(runtime, &mut version, floor)?;
    reply(if requeue { json!({"requeued": done, "skipped": skipped}) } else { json!({"purged": done}) })
}

/// Moves the floor up to the first open letter, so that retention may delete what is below it.
fn raise_floor(runtime: &Runtime, version: &mut Option<Vec<u8>>, mut floor: Position) -> Result<(), StoreError> {
    let store = &*runtime.store;
    while let Some((open, end)) = read_open(store, floor, READ_BYTES)? {
        floor = open.first().map_or(end, |first| first.position);
        if !open.is_empty() {
            break;
        }
    }
    let mut commit = Commit::default();
    commit.put(SPACE, FLOOR, floor.to_string());
    close(runtime, version, &[], false, commit)?;
    let first_needed = mark(floor);
    keys::delete_where(store, SPACE, MARK, |key, _| key < first_needed.as_str()).map(drop)
}
