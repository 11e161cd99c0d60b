//! One run, from its start to its exit: the guest on one thread, and the recording of its output on another.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_graph::guest::Scope;
use nodeyard_graph::{Facilities, GraphContext};
use nodeyard_message::now;
use nodeyard_sandbox::{Fault, Plugin, RunEnd, RunOptions, Stream};
use nodeyard_store::Commit;
use serde_json::json;

use super::live::Live;
use super::stored::{RunEvent, RunStatus, put_status, seq_key};
use crate::keys;

const KEPT_BYTES: usize = 16 << 20;
pub(super) const KILLED: i32 = 128 + 9;

pub struct NewRun {
    pub id: Option<String>,
    pub plugin: String,
    pub arguments: Vec<String>,
    pub stdin: Vec<u8>,
    pub timeout: Option<Duration>,
}

pub(super) struct Execution {
    pub facilities: Arc<Facilities>,
    pub plugin: Arc<Plugin>,
    pub live: Arc<Live>,
}

impl Execution {
    /// Returns once the exit is recorded.
    pub fn run(&self, new: NewRun, status: &RunStatus) {
        std::thread::scope(|threads| {
            threads.spawn(|| self.record(status.clone()));
            self.execute(&status.id, new);
        });
    }

    fn execute(&self, id: &str, new: NewRun) {
        let Self { facilities, plugin, live } = self;
        let scope =
            Scope::new(&Arc::new(GraphContext::loose(facilities, &keys::run(id), keys::SCRATCH)), plugin, "").for_run();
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
    fn record(&self, mut status: RunStatus) {
        let Self { facilities, live, .. } = self;
        let space = keys::run(&status.id);
        let mut sizes = VecDeque::new();
        let mut kept_bytes = 0;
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
                let size = stored.len() + 64;
                sizes.push_back(size);
                kept_bytes += size;
                commit.put(&space, &seq_key(status.last_seq), stored);
                if let RunEvent::Exit(code) = event {
                    status.exit = Some(code);
                    status.ended_at = Some(now());
                }
            }
            while kept_bytes > KEPT_BYTES {
                kept_bytes -= sizes.pop_front().unwrap_or(kept_bytes);
                commit.delete(&space, &seq_key(status.first_seq));
                status.first_seq += 1;
            }
            put_status(&mut commit, &status);
            // Writing the same keys again is harmless, so even an uncertain commit is repeated.
            while facilities.commit(&commit).is_err() && facilities.stopping.pause(Duration::from_millis(500)) {}
            live.flow.lock().last_seq = status.last_seq;
            live.moved.notify_all();
            live.committed.send_replace(());
        }
        facilities
            .events
            .publish("run.exited", json!({"run": status.id, "plugin": status.plugin, "exit": status.exit}));
    }
}
