//! What the nodes of one graph share: who they are, and the commit they are building.

use std::collections::VecDeque;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nodeyard_sandbox::Level;
use nodeyard_store::{Changes, Commit, Entries, LogConfig, Result};
use parking_lot::Mutex;

use crate::signal::Signal;
use crate::{Runtime, keys};

const DMESG_LINES: usize = 100;

/// The last lines that a graph logged.
#[derive(Default)]
pub(crate) struct Dmesg(Mutex<VecDeque<String>>);

impl Dmesg {
    pub fn text(&self) -> String {
        self.0.lock().make_contiguous().join("\n")
    }

    fn push(&self, line: String) {
        let mut lines = self.0.lock();
        if lines.len() == DMESG_LINES {
            lines.pop_front();
        }
        lines.push_back(line);
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Worker,
    /// A trial build of a worker's graph, of which nothing is kept or shown.
    Check,
    /// A request, a pipe or a service.
    Loose,
}

pub(crate) struct Env {
    pub runtime: Arc<Runtime>,
    pub mode: Mode,
    /// Empty outside a worker.
    pub topology: String,
    pub partition: u32,
    /// How many workers the topology has.
    pub workers: u32,
    /// Names the graph in logs.
    pub label: String,
    /// Where its nodes' state is.
    pub space: String,
    pub pending: Mutex<Commit>,
    /// The commit before the pending one, while the store may not have it yet.
    pub committing: Mutex<Option<Arc<Commit>>>,
    pub dmesg: Arc<Dmesg>,
    pub signal: Arc<Signal>,
    /// When the worker last showed life, in microseconds since 1970; 0 while it waits for work.
    pub heartbeat: Arc<AtomicU64>,
}

impl Env {
    pub fn loose(runtime: &Arc<Runtime>, label: &str, space: &str) -> Self {
        Self {
            runtime: runtime.clone(),
            mode: Mode::Loose,
            topology: String::new(),
            partition: 0,
            workers: 1,
            label: label.into(),
            space: space.into(),
            pending: Mutex::default(),
            committing: Mutex::default(),
            dmesg: runtime.dmesg.clone(),
            signal: runtime.stopping.clone(),
            heartbeat: Arc::default(),
        }
    }

    pub fn of_worker(runtime: &Arc<Runtime>, mode: Mode, topology: &str, partition: u32, workers: u32) -> Self {
        let loose = Self::loose(runtime, &keys::worker_name(topology, partition), &keys::worker(topology, partition));
        Self { mode, topology: topology.into(), partition, workers, dmesg: Arc::default(), ..loose }
    }

    pub fn beat(&self) {
        self.heartbeat.store((nodeyard_message::now() * 1e6) as u64, Relaxed);
    }

    /// How a log that this graph is the first to use is made.
    pub fn new_log(&self) -> LogConfig {
        let defaults = self.runtime.settings.log;
        LogConfig { partitions: if self.mode == Mode::Loose { defaults.partitions } else { self.workers }, ..defaults }
    }

    /// A value of this graph's space, committed or not.
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        let change = |commit: &Commit| commit.changes.get(&self.space)?.get(key).cloned();
        let pending = change(&self.pending.lock());
        let stored = || if self.sees_stored_state() { self.runtime.store.get(&self.space, key) } else { Ok(None) };
        pending.or_else(|| change(self.committing.lock().as_ref()?)).map_or_else(stored, Ok)
    }

    /// Every server tries out every worker's graph, and must not download the state of them all for that.
    fn sees_stored_state(&self) -> bool {
        self.mode != Mode::Check || self.runtime.store.is_at_hand(&self.space)
    }

    pub fn put(&self, key: &str, value: impl Into<Vec<u8>>) {
        self.pending.lock().put(&self.space, key, value);
    }

    pub fn scan(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Entries> {
        let (pending, committing, none) = (self.pending.lock(), self.committing.lock(), Changes::new());
        let [newer, older] = [Some(&*pending), committing.as_deref()]
            .map(|commit| commit.and_then(|commit| commit.changes.get(&self.space)).unwrap_or(&none));
        let stored = |after: Option<&str>| match self.sees_stored_state() {
            true => self.runtime.store.scan(&self.space, prefix, after, limit),
            false => Ok(Entries::new()),
        };
        scan_over(newer, prefix, after, limit, |after| scan_over(older, prefix, after, limit, stored))
    }

    /// Commits what is pending, but keeps scratch state in memory. After a failure nothing is pending.
    pub fn commit_loose(&self) -> Result<()> {
        let mut pending = self.pending.lock();
        let mut commit = std::mem::take(&mut *pending);
        pending.changes.extend(commit.changes.remove_entry(keys::SCRATCH));
        if commit.is_empty() { Ok(()) } else { self.runtime.commit(&commit) }
    }

    /// Sets the text shown beside a node; empty text clears it.
    pub fn set_status(&self, node: &str, level: Level, text: &str) {
        if self.mode == Mode::Worker {
            self.runtime.notices.set_status(&self.label, node, level, text);
        }
    }

    /// Logs a line about a node, or about the graph if `node` is empty.
    pub fn report(&self, level: Level, node: &str, text: &str) {
        if self.mode == Mode::Check {
            return;
        }
        // Guests' and users' text must not be able to forge a line or drive a terminal.
        let text: String = text
            .chars()
            .flat_map(|letter| if letter.is_control() { letter.escape_default().collect() } else { vec![letter] })
            .collect();
        let worker = self.label.as_str();
        let tag = Some(node).filter(|node| !node.is_empty());
        match level {
            Level::Debug => return tracing::debug!(worker, node = tag, "{text}"),
            Level::Info => tracing::info!(worker, node = tag, "{text}"),
            Level::Warn => tracing::warn!(worker, node = tag, "{text}"),
            Level::Error => tracing::error!(worker, node = tag, "{text}"),
        }
        if level != Level::Info {
            self.runtime.notices.debug(worker, node, level, "", &nodeyard_message::json::quote(&text));
        }
        let time = humantime::format_rfc3339_seconds(std::time::SystemTime::now());
        self.dmesg.push(format!("{time} {}{text}", tag.map(|node| format!("{node}: ")).unwrap_or_default()));
    }
}

/// One page of a scan, with `changes` laid over what `below` gives.
pub(crate) fn scan_over(
    changes: &Changes,
    prefix: &str,
    after: Option<&str>,
    limit: usize,
    below: impl Fn(Option<&str>) -> Result<Entries>,
) -> Result<Entries> {
    let mut after = after.filter(|&after| after >= prefix).map(String::from);
    loop {
        let page = below(after.as_deref())?;
        // Changes past the page's last key belong to a later page.
        let last = page.last().map(|(key, _)| key.clone());
        let from = after.as_deref().map_or(Included(prefix), Excluded);
        let is_within = |key: &String| key.starts_with(prefix) && last.as_ref().is_none_or(|last| key <= last);
        let newer = changes.range::<str, _>((from, Unbounded)).take_while(|(key, _)| is_within(key));
        let newer = newer.filter_map(|(key, value)| Some((key.clone(), value.clone()?))).take(limit);
        let mut merged: Entries = page.into_iter().filter(|(key, _)| !changes.contains_key(key)).chain(newer).collect();
        merged.sort_by(|one, other| one.0.cmp(&other.0));
        merged.truncate(limit);
        if !merged.is_empty() || last.is_none() {
            return Ok(merged);
        }
        after = last;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn paging_over_changes_gives_the_merged_map() {
        let mut chance = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let key = |chance: &mut fastrand::Rng| format!("{}{}", chance.char('a'..='c'), chance.u8(..10));
            let stored: BTreeMap<_, _> = (0..chance.usize(..30)).map(|_| (key(&mut chance), vec![0])).collect();
            let changes: Changes =
                (0..chance.usize(..30)).map(|_| (key(&mut chance), chance.bool().then(|| vec![1]))).collect();
            let limit = chance.usize(1..5);
            let below = |after: Option<&str>| {
                let wanted =
                    stored.clone().into_iter().filter(|(key, _)| key.starts_with('b') && Some(key.as_str()) > after);
                Ok(wanted.take(limit).collect())
            };
            let mut seen = Entries::new();
            while let page @ [_, ..] =
                &scan_over(&changes, "b", seen.last().map(|(key, _)| key.as_str()), limit, below).unwrap()[..]
            {
                seen.extend_from_slice(page);
            }
            let mut merged: Changes = stored.into_iter().map(|(key, value)| (key, Some(value))).collect();
            merged.extend(changes);
            let expected = merged
                .into_iter()
                .filter(|(key, _)| key.starts_with('b'))
                .filter_map(|(key, value)| Some((key, value?)));
            assert_eq!(seen, expected.collect::<Entries>());
        }
    }
}
