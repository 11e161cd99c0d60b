//! Runs: one-off `wasi:cli` commands whose output is numbered and durable.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_message::{now, path};
use nodeyard_sandbox::{Fault, Plugin, RunEnd, RunOptions, Stream};
use nodeyard_store::{Commit, StoreError};
use parking_lot::{Condvar, Mutex};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::{Notify, watch};

use crate::env::Env;
use crate::guest::Scope;
use crate::{CommandError, Runtime, keys};

const KEPT_BYTES: usize = 16 << 20;
const EVENT_BYTES: usize = 64 << 10;
/// The guest waits while this much is uncommitted, or this many events are unsent to a reader.
const BUFFER_BYTES: usize = 256 << 10;
const READER_LAG: u64 = 32;
const MAX_LIVE: usize = 64;
/// After its output has gone, a run is remembered this long, to tell a late reader from a wrong id.
const REMEMBERED_SECONDS: f64 = 86_400.0;
const KILLED: i32 = 128 + 9;

pub struct NewRun {
    pub id: Option<String>,
    pub plugin: String,
    pub arguments: Vec<String>,
    pub stdin: Vec<u8>,
    pub timeout: Option<Duration>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RunStatus {
    pub id: String,
    pub plugin: String,
    pub args: Vec<String>,
    pub server: String,
    pub started_at: f64,
    pub ended_at: Option<f64>,
    pub exit: Option<i32>,
    /// The events that are kept. Numbers begin at 1.
    pub first_seq: u64,
    pub last_seq: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RunEvent {
    Output(Stream, Vec<u8>),
    Exit(i32),
}

impl RunEvent {
    fn encode(&self) -> Vec<u8> {
        match self {
            Self::Output(Stream::Stdout, bytes) => [b"o", &bytes[..]].concat(),
            Self::Output(Stream::Stderr, bytes) => [b"e", &bytes[..]].concat(),
            Self::Exit(status) => format!("x{status}").into(),
        }
    }

    fn decode(stored: &[u8]) -> Option<Self> {
        match stored.split_first()? {
            (b'o', bytes) => Some(Self::Output(Stream::Stdout, bytes.into())),
            (b'e', bytes) => Some(Self::Output(Stream::Stderr, bytes.into())),
            (_, status) => keys::parsed(Some(status.into())).map(Self::Exit),
        }
    }
}

fn seq_key(seq: u64) -> String {
    format!("{seq:016x}")
}

#[derive(Default)]
struct Flow {
    uncommitted: Vec<RunEvent>,
    uncommitted_bytes: usize,
    last_seq: u64,
    /// The last event that each attached reader has taken.
    readers: HashMap<u64, u64>,
    /// The exit status that a kill asked for.
    killed: Option<i32>,
}

#[derive(Default)]
struct Live {
    flow: Mutex<Flow>,
    moved: Condvar,
    kill: Notify,
    committed: watch::Sender<()>,
}

impl Live {
    /// Holds the guest up while the store or a reader is behind.
    fn write(&self, stream: Stream, bytes: &[u8]) {
        for piece in bytes.chunks(EVENT_BYTES) {
            let mut flow = self.flow.lock();
            let is_behind = |flow: &mut Flow| {
                flow.uncommitted_bytes >= BUFFER_BYTES
                    || flow.readers.values().any(|&taken| taken + READER_LAG < flow.last_seq)
            };
            self.moved.wait_while(&mut flow, |flow| flow.killed.is_none() && is_behind(flow));
            if flow.killed.is_none() {
                flow.uncommitted_bytes += piece.len() + 64;
                match flow.uncommitted.last_mut() {
                    Some(RunEvent::Output(last, bytes))
                        if *last == stream && bytes.len() + piece.len() <= EVENT_BYTES =>
                    {
                        bytes.extend(piece)
                    }
                    _ => flow.uncommitted.push(RunEvent::Output(stream, piece.into())),
                }
                self.moved.notify_all();
            }
        }
    }

    fn kill(&self, status: i32) {
        self.flow.lock().killed.get_or_insert(status);
        self.moved.notify_all();
        self.kill.notify_one();
    }
}

#[derive(Default)]
pub(crate) struct Runs {
    live: Mutex<HashMap<String, Arc<Live>>>,
    ended: Condvar,
}

impl Runs {
    pub fn kill_all(&self) {
        self.live.lock().values().for_each(|live| live.kill(128 + 15));
    }

    pub fn wait_for_all(&self, deadline: Instant) {
        self.ended.wait_while_until(&mut self.live.lock(), |live| !live.is_empty(), deadline);
    }

    pub fn kill_own(&self, id: &str, signal: i32) {
        self.live.lock().get(id).into_iter().for_each(|live| live.kill(128 + signal));
    }
}

/// Reads a run's events in order. While it exists, the run goes no faster than it does.
pub struct RunReader {
    runtime: Arc<Runtime>,
    id: String,
    after: u64,
    attached: Option<(Arc<Live>, u64)>,
}

impl RunReader {
    /// Changes when there are new events. `None` if the run is not going on on this server.
    pub fn changes(&self) -> Option<watch::Receiver<()>> {
        self.attached.as_ref().map(|(live, _)| live.committed.subscribe())
    }

    /// The next events, perhaps none; `None` after the last.
    pub fn read(&mut self) -> Result<Option<Vec<(u64, RunEvent)>>, CommandError> {
        let (status, space) = (self.runtime.run_status(&self.id)?, keys::run(&self.id));
        let page = self.runtime.store.scan(&space, "", Some(&seq_key(self.after)), 8)?;
        if self.after < status.last_seq && page.first().is_none_or(|(key, _)| *key != seq_key(self.after + 1)) {
            return Err(CommandError::new(
                "ELOG_TRUNCATED",
                format_args!("event {} of the run {} is no longer kept", self.after + 1, self.id),
            ));
        }
        let events: Vec<_> =
            (self.after + 1..).zip(page.iter().filter_map(|(_, stored)| RunEvent::decode(stored))).collect();
        self.after += events.len() as u64;
        if let Some((live, token)) = &self.attached {
            live.flow.lock().readers.insert(*token, self.after);
            live.moved.notify_all();
        }
        Ok((!events.is_empty() || status.exit.is_none()).then_some(events))
    }
}

impl Drop for RunReader {
    fn drop(&mut self) {
        if let Some((live, token)) = &self.attached {
            live.flow.lock().readers.remove(token);
            live.moved.notify_all();
        }
    }
}

fn busy(id: &str) -> CommandError {
    CommandError::new("EEXEC_BUSY", format_args!("the run {id} is still going"))
}

fn put_status(commit: &mut Commit, status: &RunStatus) {
    commit.put(keys::RUNS, &status.id, serde_json::to_vec(status).expect("plain data serialises"));
}

impl Runtime {
    pub fn run_status(&self, id: &str) -> Result<RunStatus, CommandError> {
        self.store.refresh()?;
        let status = self.store.get(keys::RUNS, id)?.and_then(|stored| serde_json::from_slice(&stored).ok());
        status.ok_or_else(|| CommandError::new("ENOENT", format_args!("no run {id:?}")))
    }

    pub fn run_statuses(&self) -> Result<Vec<RunStatus>, StoreError> {
        self.store.refresh()?;
        let pages = keys::pages(&*self.store, keys::RUNS, "").collect::<Result<Vec<_>, _>>()?;
        Ok(pages.iter().flatten().filter_map(|(_, stored)| serde_json::from_slice(stored).ok()).collect())
    }

    /// Starts a run. With `attach`, a reader is on it from before its first event.
    pub fn start_run(
        self: &Arc<Self>,
        new: NewRun,
        attach: bool,
    ) -> Result<(RunStatus, Option<RunReader>), CommandError> {
        let id = new.id.clone().unwrap_or_else(|| format!("{:016x}", fastrand::u64(..)));
        path::check_name("run", &id).map_err(CommandError::usage)?;
        let loaded = self.plugins.catalog().plugins.get(&new.plugin).cloned();
        let plugin = loaded
            .ok_or_else(|| CommandError::new("ENOENT", format_args!("no plugin named {:?}", new.plugin)))?
            .code()?;
        if !plugin.description.is_command {
            return Err(CommandError::usage(format_args!(
                "the plugin {} is not a command: it does not export wasi:cli/run",
                plugin.name
            )));
        }
        let mut all = self.runs.live.lock();
        // One whose exit has been told may take a moment more to be gone.
        if all.contains_key(&id) && self.run_status(&id).is_ok_and(|status| status.exit.is_some()) {
            self.runs.ended.wait_while_for(&mut all, |all| all.contains_key(&id), Duration::from_secs(5));
        }
        self.store.refresh()?;
        let before = self.store.get(keys::RUNS, &id)?;
        if all.contains_key(&id)
            || self
                .run_status(&id)
                .is_ok_and(|status| status.exit.is_none() && self.is_other_live_server(&status.server))
        {
            return Err(busy(&id));
        } else if all.len() >= MAX_LIVE {
            return Err(CommandError::new("too_many_runs", format_args!("at most {MAX_LIVE} runs go on at once")));
        }
        self.forget_output(&id)?;
        let (server, args) = (self.settings.server.clone(), new.arguments.clone());
        let status = RunStatus {
            id: id.clone(),
            plugin: new.plugin.clone(),
            args,
            server,
            started_at: now(),
            ended_at: None,
            exit: None,
            first_seq: 1,
            last_seq: 0,
        };
        let mut commit = Commit::default();
        commit.expect(keys::RUNS, &id, before);
        put_status(&mut commit, &status);
        self.commit(&commit)
            .map_err(|error| if matches!(error, StoreError::Conflict { .. }) { busy(&id) } else { error.into() })?;

        let live = Arc::new(Live::default());
        let reader = attach.then(|| self.reader(&id, 0, Some(live.clone())));
        let (own, recorded) = (live.clone(), status.clone());
        self.events.publish("run.started", json!({"run": id, "plugin": new.plugin}));
        let spawned = self.spawn("run", move |runtime| {
            std::thread::scope(|threads| {
                threads.spawn(|| runtime.record(&own, recorded.clone()));
                runtime.execute(&plugin, &recorded.id, new, &own);
            });
            runtime.runs.live.lock().remove(&recorded.id);
            runtime.runs.ended.notify_all();
        });
        spawned.map_err(|error| CommandError::new("unavailable", error))?;
        all.insert(id, live);
        Ok((status, reader))
    }

    fn execute(self: &Arc<Self>, plugin: &Plugin, id: &str, new: NewRun, live: &Arc<Live>) {
        let scope = Scope::new(&Arc::new(Env::loose(self, &keys::run(id), keys::SCRATCH)), plugin, "").for_run();
        let writer = live.clone();
        let options = RunOptions {
            arguments: new.arguments,
            stdin: new.stdin,
            timeout: new.timeout,
            write: Arc::new(move |stream, bytes| writer.write(stream, bytes)),
        };
        let end = plugin.run(Arc::new(scope), options, live.kill.notified());
        let mut flow = live.flow.lock();
        let (last_words, status) = match end {
            RunEnd::Exited(status) => (None, flow.killed.unwrap_or(status)),
            RunEnd::Killed => (None, flow.killed.unwrap_or(KILLED)),
            RunEnd::Failed(Fault::TimedOut(limit)) => {
                (Some(format!("the run passed its time limit of {limit:?}")), 124)
            }
            RunEnd::Failed(fault) => (Some(fault.to_string()), 128 + 6),
        };
        flow.uncommitted
            .extend(last_words.map(|text| RunEvent::Output(Stream::Stderr, format!("nodeyard: {text}\n").into())));
        flow.uncommitted.push(RunEvent::Exit(status));
        live.moved.notify_all();
    }

    /// Commits a run's events until its exit, dropping the oldest beyond the cap.
    fn record(&self, live: &Live, mut status: RunStatus) {
        let (space, mut sizes, mut kept_bytes) = (keys::run(&status.id), VecDeque::new(), 0);
        while status.exit.is_none() {
            let mut flow = live.flow.lock();
            live.moved.wait_while(&mut flow, |flow| flow.uncommitted.is_empty());
            let events = std::mem::take(&mut flow.uncommitted);
            flow.uncommitted_bytes = 0;
            drop(flow);
            let mut commit = Commit::default();
            for event in events {
                let stored = event.encode();
                status.last_seq += 1;
                kept_bytes += sizes.push_back_mut(stored.len() + 64).to_owned();
                commit.put(&space, &seq_key(status.last_seq), stored);
                if let RunEvent::Exit(code) = event {
                    (status.exit, status.ended_at) = (Some(code), Some(now()));
                }
            }
            while kept_bytes > KEPT_BYTES {
                kept_bytes -= sizes.pop_front().unwrap_or(kept_bytes);
                commit.delete(&space, &seq_key(status.first_seq));
                status.first_seq += 1;
            }
            put_status(&mut commit, &status);
            // Writing the same keys again is harmless, so even an uncertain commit is repeated.
            while self.commit(&commit).is_err() && self.stopping.pause(Duration::from_millis(500)) {}
            live.flow.lock().last_seq = status.last_seq;
            live.moved.notify_all();
            live.committed.send_replace(());
        }
        self.events.publish("run.exited", json!({"run": status.id, "plugin": status.plugin, "exit": status.exit}));
    }

    fn reader(self: &Arc<Self>, id: &str, after: u64, live: Option<Arc<Live>>) -> RunReader {
        let attached = live.map(|live| (live, fastrand::u64(..)));
        attached.iter().for_each(|(live, token)| _ = live.flow.lock().readers.insert(*token, after));
        RunReader { runtime: self.clone(), id: id.into(), after, attached }
    }

    /// Reads the events after a number, or with `None` those still to come and the exit.
    pub fn attach_run(self: &Arc<Self>, id: &str, after: Option<u64>) -> Result<RunReader, CommandError> {
        let status = self.run_status(id)?;
        let after = after.unwrap_or(status.last_seq - u64::from(status.exit.is_some())).min(status.last_seq);
        if after + 1 < status.first_seq {
            return Err(CommandError::new(
                "ELOG_TRUNCATED",
                format_args!("the run {id} has kept only its events from {}", status.first_seq),
            ));
        }
        Ok(self.reader(id, after, self.runs.live.lock().get(id).cloned()))
    }

    /// A guest cannot catch a signal: each ends it at once, with the status 128 + `signal`.
    pub fn kill_run(&self, id: &str, signal: i32) -> Result<(), CommandError> {
        self.run_status(id)?;
        self.kill_run_anywhere(id, signal);
        Ok(())
    }

    pub fn dispose_run(&self, id: &str) -> Result<(), CommandError> {
        if self.run_status(id)?.exit.is_none() {
            return Err(busy(id));
        }
        self.forget_output(id)?;
        let mut commit = Commit::default();
        commit.delete(keys::RUNS, id);
        Ok(self.commit(&commit)?)
    }

    fn forget_output(&self, id: &str) -> Result<(), StoreError> {
        self.store.refresh()?;
        keys::delete_where(&*self.store, &keys::run(id), "", |_, _| true).map(drop)
    }

    /// Ends the runs that a crash cut short, and forgets old ones.
    pub(crate) fn tidy_runs(&self) -> Result<(), StoreError> {
        let live = self.runs.live.lock();
        for mut status in self.run_statuses()?.into_iter().filter(|status| !live.contains_key(&status.id)) {
            let mut commit = Commit::default();
            match status.ended_at.map(|ended| now() - ended) {
                None if self.is_other_live_server(&status.server) => continue,
                None => {
                    let cause =
                        RunEvent::Output(Stream::Stderr, b"nodeyard: the server stopped during the run\n".into());
                    for event in [cause, RunEvent::Exit(KILLED)] {
                        status.last_seq += 1;
                        commit.put(&keys::run(&status.id), &seq_key(status.last_seq), event.encode());
                    }
                    (status.exit, status.ended_at) = (Some(KILLED), Some(now()));
                    put_status(&mut commit, &status);
                }
                Some(age)
                    if age >= self.settings.run_retention.as_secs_f64() && status.first_seq <= status.last_seq =>
                {
                    self.forget_output(&status.id)?;
                    status.first_seq = status.last_seq + 1;
                    put_status(&mut commit, &status);
                }
                Some(age) if age >= REMEMBERED_SECONDS && status.first_seq > status.last_seq => {
                    commit.delete(keys::RUNS, &status.id)
                }
                Some(_) => continue,
            }
            self.commit(&commit)?;
        }
        Ok(())
    }
}
