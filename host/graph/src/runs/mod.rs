//! Runs: one-off `wasi:cli` commands whose output is numbered and durable.

mod live;
mod reader;
mod stored;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_message::{now, path};
use nodeyard_sandbox::{Fault, Plugin, RunEnd, RunOptions, Stream};
use nodeyard_store::{Commit, StoreError};
use parking_lot::{Condvar, Mutex};
use serde_json::json;

use self::live::Live;
pub use self::reader::RunReader;
pub use self::stored::{RunEvent, RunStatus};
use self::stored::{put_status, seq_key};
use crate::env::Env;
use crate::guest::Scope;
use crate::{CommandError, Runtime, keys};

const KEPT_BYTES: usize = 16 << 20;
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

fn busy(id: &str) -> CommandError {
    CommandError::new("EEXEC_BUSY", format_args!("the run {id} is still going"))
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
