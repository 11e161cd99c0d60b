//! Runs: one-off `wasi:cli` commands whose output is numbered and durable.

mod execution;
mod live;
mod reader;
mod stored;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_graph::{CommandError, Facilities};
use nodeyard_message::{now, path};
use nodeyard_sandbox::Stream;
use nodeyard_store::{Commit, Store, StoreError, delete_where};
use parking_lot::{Condvar, Mutex};
use serde_json::json;

pub use self::execution::NewRun;
use self::execution::{Execution, KILLED};
use self::live::Live;
pub use self::reader::RunReader;
pub use self::stored::{RunEvent, RunStatus};
use self::stored::{put_status, read_status, seq_key};
use crate::peers::{Peers, Said};
use crate::plugins::Plugins;
use crate::{keys, threads};

const MAX_LIVE: usize = 64;
/// After its output has gone, a run is remembered this long, to tell a late reader from a wrong id.
const REMEMBERED_SECONDS: f64 = 86_400.0;

pub struct StartedRun {
    pub status: RunStatus,
    /// If one was asked for, it is on the run from before its first event.
    pub reader: Option<RunReader>,
}

pub struct Runs {
    facilities: Arc<Facilities>,
    peers: Arc<Peers>,
    plugins: Arc<Plugins>,
    /// How long a run's output is kept after its exit.
    retention: Duration,
    /// The runs that go on on this server.
    live: Mutex<HashMap<String, Arc<Live>>>,
    ended: Condvar,
}

fn busy(id: &str) -> CommandError {
    CommandError::new("EEXEC_BUSY", format_args!("the run {id} is still going"))
}

impl Runs {
    pub(crate) fn new(
        facilities: Arc<Facilities>,
        peers: Arc<Peers>,
        plugins: Arc<Plugins>,
        retention: Duration,
    ) -> Self {
        Self { facilities, peers, plugins, retention, live: Mutex::default(), ended: Condvar::new() }
    }

    fn store(&self) -> &dyn Store {
        &*self.facilities.store
    }

    pub fn status(&self, id: &str) -> Result<RunStatus, CommandError> {
        read_status(self.store(), id)
    }

    pub fn statuses(&self) -> Result<Vec<RunStatus>, StoreError> {
        self.store().refresh()?;
        let stored = self.store().scan_all(keys::RUNS, "")?;
        Ok(stored.iter().filter_map(|(_, status)| serde_json::from_slice(status).ok()).collect())
    }

    /// Starts a run, and with `attach` a reader of it.
    pub fn start(self: &Arc<Self>, new: NewRun, attach: bool) -> Result<StartedRun, CommandError> {
        let id = new.id.clone().unwrap_or_else(|| format!("{:016x}", fastrand::u64(..)));
        path::check_name("run", &id).map_err(CommandError::usage)?;
        let plugin = match self.plugins.catalog().plugins.get(&new.plugin) {
            Some(version) => version.code()?,
            None => return Err(CommandError::new("ENOENT", format_args!("no plugin named {:?}", new.plugin))),
        };
        if !plugin.description.is_command {
            return Err(CommandError::usage(format_args!(
                "the plugin {} is not a command: it does not export wasi:cli/run",
                plugin.name
            )));
        }
        let mut all = self.live.lock();
        // One whose exit has been told may take a moment more to be gone.
        if all.contains_key(&id) && self.status(&id).is_ok_and(|status| status.exit.is_some()) {
            self.ended.wait_while_for(&mut all, |all| all.contains_key(&id), Duration::from_secs(5));
        }
        self.store().refresh()?;
        let before = self.store().get(keys::RUNS, &id)?;
        let goes_on_elsewhere =
            |status: RunStatus| status.exit.is_none() && self.peers.is_other_live_server(&status.server);
        if all.contains_key(&id) || self.status(&id).is_ok_and(goes_on_elsewhere) {
            return Err(busy(&id));
        } else if all.len() >= MAX_LIVE {
            return Err(CommandError::new("too_many_runs", format_args!("at most {MAX_LIVE} runs go on at once")));
        }
        let status = self.claim(&id, &new, before)?;

        let live = Arc::new(Live::default());
        let reader = attach.then(|| RunReader::new(self.facilities.store.clone(), &id, 0, Some(live.clone())));
        self.facilities.events.publish("run.started", json!({"run": id, "plugin": new.plugin}));
        let execution = Execution { facilities: self.facilities.clone(), plugin, live: live.clone() };
        let runs = self.clone();
        let first_status = status.clone();
        let spawned = threads::spawn("run", move || {
            execution.run(new, &first_status);
            runs.live.lock().remove(&first_status.id);
            runs.ended.notify_all();
        });
        spawned.map_err(|error| CommandError::new("unavailable", error))?;
        all.insert(id, live);
        Ok(StartedRun { status, reader })
    }

    /// Stores a new run's status, unless another server has changed what was there `before`.
    fn claim(&self, id: &str, new: &NewRun, before: Option<Vec<u8>>) -> Result<RunStatus, CommandError> {
        self.forget_output(id)?;
        let status = RunStatus {
            id: id.into(),
            plugin: new.plugin.clone(),
            args: new.arguments.clone(),
            server: self.peers.name.clone(),
            started_at: now(),
            ended_at: None,
            exit: None,
            first_seq: 1,
            last_seq: 0,
        };
        let mut commit = Commit::default();
        commit.expect(keys::RUNS, id, before);
        put_status(&mut commit, &status);
        match self.facilities.commit(&commit) {
            Ok(()) => Ok(status),
            Err(StoreError::Conflict { .. }) => Err(busy(id)),
            Err(error) => Err(error.into()),
        }
    }

    /// Reads the events after a number, or with `None` those still to come and the exit.
    pub fn attach(&self, id: &str, after: Option<u64>) -> Result<RunReader, CommandError> {
        let status = self.status(id)?;
        let after = after.unwrap_or(status.last_seq - u64::from(status.exit.is_some())).min(status.last_seq);
        if after + 1 < status.first_seq {
            return Err(CommandError::new(
                "ELOG_TRUNCATED",
                format_args!("the run {id} has kept only its events from {}", status.first_seq),
            ));
        }
        Ok(RunReader::new(self.facilities.store.clone(), id, after, self.live.lock().get(id).cloned()))
    }

    /// Ends a run on any server. A guest cannot catch a signal: each ends it at once, with the status 128 + `signal`.
    pub fn kill(&self, id: &str, signal: i32) -> Result<(), CommandError> {
        self.status(id)?;
        self.kill_own(id, signal);
        self.peers.say(&Said::KillRun { id: id.into(), signal });
        Ok(())
    }

    pub(crate) fn kill_own(&self, id: &str, signal: i32) {
        if let Some(live) = self.live.lock().get(id) {
            live.kill(128 + signal);
        }
    }

    pub(crate) fn kill_all(&self) {
        for live in self.live.lock().values() {
            live.kill(128 + 15);
        }
    }

    pub(crate) fn wait_for_all(&self, deadline: Instant) {
        self.ended.wait_while_until(&mut self.live.lock(), |live| !live.is_empty(), deadline);
    }

    pub fn dispose(&self, id: &str) -> Result<(), CommandError> {
        if self.status(id)?.exit.is_none() {
            return Err(busy(id));
        }
        self.forget_output(id)?;
        let mut commit = Commit::default();
        commit.delete(keys::RUNS, id);
        Ok(self.facilities.commit(&commit)?)
    }

    fn forget_output(&self, id: &str) -> Result<(), StoreError> {
        self.store().refresh()?;
        delete_where(self.store(), &keys::run(id), "", |_, _| true).map(drop)
    }

    /// Ends the runs that a crash cut short, and forgets old ones.
    pub(crate) fn tidy(&self) -> Result<(), StoreError> {
        let live = self.live.lock();
        for mut status in self.statuses()?.into_iter().filter(|status| !live.contains_key(&status.id)) {
            let mut commit = Commit::default();
            match status.ended_at.map(|ended| now() - ended) {
                None if self.peers.is_other_live_server(&status.server) => continue,
                None => {
                    let cause =
                        RunEvent::Output(Stream::Stderr, b"nodeyard: the server stopped during the run\n".into());
                    for event in [cause, RunEvent::Exit(KILLED)] {
                        status.last_seq += 1;
                        commit.put(&keys::run(&status.id), &seq_key(status.last_seq), event.encode());
                    }
                    status.exit = Some(KILLED);
                    status.ended_at = Some(now());
                    put_status(&mut commit, &status);
                }
                Some(age) if age >= self.retention.as_secs_f64() && status.first_seq <= status.last_seq => {
                    self.forget_output(&status.id)?;
                    status.first_seq = status.last_seq + 1;
                    put_status(&mut commit, &status);
                }
                Some(age) if age >= REMEMBERED_SECONDS && status.first_seq > status.last_seq => {
                    commit.delete(keys::RUNS, &status.id)
                }
                Some(_) => continue,
            }
            self.facilities.commit(&commit)?;
        }
        Ok(())
    }
}
