//! Keeps the workers that should run running, and no others.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nodeyard_message::now;
use nodeyard_sandbox::Level;
use nodeyard_store::StoreError;
use parking_lot::{Condvar, Mutex};
use serde_json::{Value, json};

use super::WorkerReport;
use super::run::{Link, Record, run};
use crate::env::{Env, Mode};
use crate::node::Halt;
use crate::plugins::Catalog;
use crate::signal::Signal;
use crate::topology::Plan;
use crate::{Runtime, keys};

const PASS_EVERY: Duration = Duration::from_secs(1);
const MAX_BACKOFF: Duration = Duration::from_secs(15);
/// How long a command that changes the fleet waits to see the change made.
const SETTLE_PATIENCE: Duration = Duration::from_secs(3);

/// A topology and a partition.
type Id = (String, u32);

struct Slot {
    /// What it runs, or last ran.
    plan: Arc<Plan>,
    catalog: Arc<Catalog>,
    record: Arc<Record>,
    /// `None` while it is dead.
    link: Option<Arc<Link>>,
    started_at: f64,
    died_at: f64,
    restarts: u64,
    /// Deaths in a row, with no data committed between.
    failures: u32,
    messages_at_start: u64,
    next_try: Instant,
}

impl Slot {
    fn heartbeat_at(&self) -> f64 {
        match self.link.as_ref().map(|link| link.heartbeat.load(Relaxed)) {
            None => self.died_at,
            // It is waiting for work, which is as alive as a worker gets.
            Some(0) => now(),
            Some(microseconds) => microseconds as f64 / 1e6,
        }
    }

    fn is_stale(&self) -> bool {
        // A guest call has a limit of its own, and must be given the time to reach it.
        let call_times = self
            .plan
            .plugins
            .iter()
            .filter_map(|name| Some(self.plan.catalog.plugins.get(name)?.compiled()?.config.limits.call_time));
        let allowed = self.plan.stale_timeout.max(call_times.max().unwrap_or_default().saturating_mul(3));
        self.link.is_none() || now() - self.heartbeat_at() > allowed.as_secs_f64()
    }

    fn is_changing(&self) -> bool {
        self.link.as_ref().is_some_and(|link| {
            link.signal.is_stopped() || !link.is_built.load(Relaxed) || link.catalog.lock().is_some()
        })
    }

    fn note_death(&mut self, halt: &Halt) {
        (self.link, self.died_at) = (None, now());
        if matches!(halt, Halt::Stopped | Halt::TooMuch) || self.record.messages.load(Relaxed) > self.messages_at_start
        {
            self.failures = 0;
        }
        if !matches!(halt, Halt::Stopped | Halt::TooMuch) {
            self.failures += 1;
            *self.record.error.lock() = Some(halt.to_string());
        }
        let backoff =
            self.failures.checked_sub(2).map_or(Duration::ZERO, |doublings| Duration::from_secs(1 << doublings.min(8)));
        // A store that is away is not the worker's fault, and work should resume as soon as it is back.
        let is_waiting_for_store =
            matches!(halt, Halt::Store(StoreError::Unavailable(_) | StoreError::Uncertain(_) | StoreError::Rebuilt));
        self.next_try = Instant::now() + backoff.min(if is_waiting_for_store { PASS_EVERY / 2 } else { MAX_BACKOFF });
    }
}

#[derive(Default)]
pub(crate) struct Supervisor {
    fleet: Mutex<BTreeMap<Id, Slot>>,
    changed: Condvar,
    signal: Signal,
    pub last_pass_at: Mutex<f64>,
}

impl Supervisor {
    pub fn start(&self, runtime: &Arc<Runtime>) -> std::io::Result<()> {
        runtime.spawn("supervisor", |runtime| {
            while runtime.supervisor.signal.rest(PASS_EVERY) {
                runtime.supervisor.pass(&runtime);
            }
        })
    }

    /// Starts, stops and restarts workers. Says how many it started.
    pub fn pass(&self, runtime: &Arc<Runtime>) -> usize {
        let started = self.reconcile(runtime, &mut self.fleet.lock());
        *self.last_pass_at.lock() = now();
        self.changed.notify_all();
        started
    }

    fn reconcile(&self, runtime: &Arc<Runtime>, slots: &mut BTreeMap<Id, Slot>) -> usize {
        let (topologies, newest) = (runtime.topologies.all(), runtime.plugins.catalog());
        let mut wanted = BTreeMap::new();
        for (name, topology) in topologies.iter().filter(|_| !runtime.stopping.is_stopped()) {
            let Some(plan) = &topology.plan else { continue };
            // The newest catalog also has plugins that the plan does not use, for nodes made live.
            let catalog = if plan.plugins.iter().all(|plugin| plan.catalog.agrees(&newest, plugin)) {
                &newest
            } else {
                &plan.catalog
            };
            let ids = (0..plan.partitions).map(|partition| (name.clone(), partition));
            wanted.extend(
                ids.filter(|id| topology.is_active() || topology.spawned.contains(&id.1))
                    .map(|id| (id, (plan, catalog))),
            );
        }
        let running = slots
            .iter()
            .filter(|(_, slot)| slot.link.is_some())
            .map(|((name, partition), _)| keys::worker_name(name, *partition))
            .collect();
        let placed = runtime.place_workers(
            wanted.keys().map(|(name, partition)| keys::worker_name(name, *partition)).collect(),
            running,
        );
        wanted.retain(|(name, partition), _| placed.contains(&keys::worker_name(name, *partition)));

        for (id, slot) in slots.iter_mut() {
            match (wanted.get(id), slot.link.clone()) {
                (_, Some(link)) if slot.is_stale() => {
                    // The thread cannot be killed, but its successor's epoch keeps it from committing.
                    link.signal.stop();
                    let halt = Halt::Script(format!("no sign of life for {:.0} s", now() - slot.heartbeat_at()));
                    slot.note_death(&halt);
                    report_death(runtime, id, slot, &halt);
                }
                (Some(&(plan, catalog)), Some(link))
                    if (&plan.texts, plan.partitions) == (&slot.plan.texts, slot.plan.partitions) =>
                {
                    slot.plan = plan.clone();
                    if !Arc::ptr_eq(&std::mem::replace(&mut slot.catalog, catalog.clone()), catalog) {
                        *link.catalog.lock() = Some(catalog.clone());
                        link.signal.wake();
                    }
                }
                (_, Some(link)) => link.signal.stop(),
                (Some((plan, _)), None) if !Arc::ptr_eq(plan, &slot.plan) => {
                    (slot.failures, slot.next_try) = (0, Instant::now())
                }
                (_, None) => {}
            }
        }
        slots.retain(|id @ (name, partition), slot| {
            let is_kept = slot.link.is_some() || wanted.contains_key(id);
            if !is_kept {
                runtime.notices.clear_statuses(&keys::worker_name(name, *partition));
            }
            is_kept
        });

        let mut started = 0;
        for (id, (plan, catalog)) in wanted {
            // Partitions change hands when their number changes, so the old workers go first.
            let mut siblings = slots.range((id.0.clone(), 0)..=(id.0.clone(), u32::MAX));
            let is_blocked = siblings.any(|(_, slot)| slot.link.is_some() && slot.plan.partitions != plan.partitions);
            if !is_blocked && slots.get(&id).is_none_or(|slot| slot.link.is_none() && slot.next_try <= Instant::now()) {
                let before = slots.remove(&id);
                slots.insert(id.clone(), launch(runtime, id, plan, catalog, before));
                started += 1;
            }
        }
        started
    }

    pub(super) fn notice_change(&self) {
        drop(self.fleet.lock());
        self.changed.notify_all();
    }

    /// Waits a little for stops, starts and plugin changes to be carried out.
    pub fn settle(&self) {
        self.changed.wait_while_for(
            &mut self.fleet.lock(),
            |fleet| fleet.values().any(Slot::is_changing),
            SETTLE_PATIENCE,
        );
    }

    /// Cuts short the back-off of a dead worker.
    pub fn hurry(&self, topology: &str, partition: u32) {
        if let Some(slot) = self.fleet.lock().get_mut(&(topology.into(), partition)).filter(|slot| slot.link.is_none())
        {
            slot.next_try = Instant::now();
            self.signal.wake();
        }
    }

    /// Restarts the workers of this server that `is_chosen` picks.
    pub fn restart(&self, is_chosen: impl Fn(&str, u32) -> bool) {
        for (_, slot) in self.fleet.lock().iter_mut().filter(|((name, partition), _)| is_chosen(name, *partition)) {
            slot.link.iter().for_each(|link| link.signal.stop());
            slot.next_try = Instant::now();
        }
    }

    /// Stops every worker, and waits for them until the deadline. The runtime must be stopping.
    pub fn stop(&self, runtime: &Arc<Runtime>, deadline: Instant) {
        self.signal.stop();
        self.pass(runtime);
        self.changed.wait_while_until(&mut self.fleet.lock(), |fleet| !fleet.is_empty(), deadline);
    }

    /// The workers of this server.
    pub fn own_reports(&self, runtime: &Runtime) -> Vec<WorkerReport> {
        let report = |((topology, partition), slot): (&Id, &Slot)| {
            let live_readers = slot
                .link
                .as_ref()
                .filter(|link| link.is_built.load(Relaxed))
                .map(|_| slot.record.snapshot.lock().0.clone());
            WorkerReport {
                topology: topology.clone(),
                partition: *partition,
                server: runtime.settings.server.clone(),
                is_running: slot.link.is_some(),
                is_stale: slot.is_stale(),
                restart_pending: slot.link.as_ref().is_none_or(|link| link.signal.is_stopped()),
                started_at: slot.started_at,
                heartbeat_at: slot.heartbeat_at(),
                restarts: slot.restarts,
                error: slot.record.error.lock().clone(),
                messages: slot.record.messages.load(Relaxed),
                dead_letters: slot.record.dead_letters.load(Relaxed),
                readers: live_readers.unwrap_or_else(|| slot.plan.readers[*partition as usize].clone()),
            }
        };
        self.fleet.lock().iter().map(report).collect()
    }

    /// The nodes of a worker of this server, as of a moment ago.
    pub fn own_snapshot(&self, topology: &str, partition: u32) -> Option<Value> {
        Some(self.fleet.lock().get(&(topology.into(), partition))?.record.snapshot.lock().1.clone())
    }
}

fn report_death(runtime: &Arc<Runtime>, (topology, partition): &Id, slot: &Slot, halt: &Halt) {
    let env =
        Env { dmesg: slot.record.dmesg.clone(), ..Env::of_worker(runtime, Mode::Worker, topology, *partition, 0) };
    match halt {
        Halt::Stopped => runtime.events.publish("worker.stopped", json!({"worker": env.label, "topology": topology})),
        Halt::TooMuch => env.report(Level::Warn, "", &format!("restarting with smaller batches: {halt}")),
        _ => {
            let wait = slot.next_try.saturating_duration_since(Instant::now()).as_secs_f64();
            env.report(Level::Error, "", &format!("died, and restarts in {wait:.0} s: {halt}"));
            runtime.events.publish(
                "worker.failed",
                json!({"worker": env.label, "topology": topology, "error": halt.to_string()}),
            );
        }
    }
}

fn launch(runtime: &Arc<Runtime>, id: Id, plan: &Arc<Plan>, catalog: &Arc<Catalog>, before: Option<Slot>) -> Slot {
    let link = Arc::new(Link { catalog: Mutex::new(Some(catalog.clone())), ..Link::default() });
    let (record, restarts, failures) =
        before.map(|slot| (slot.record, slot.restarts + 1, slot.failures)).unwrap_or_default();
    record.error.lock().take_if(|_| failures == 0);
    let mut slot = Slot {
        plan: plan.clone(),
        catalog: catalog.clone(),
        messages_at_start: record.messages.load(Relaxed),
        record: record.clone(),
        link: Some(link.clone()),
        started_at: now(),
        died_at: 0.0,
        restarts,
        failures,
        next_try: Instant::now(),
    };
    let (name, plan) = (keys::worker_name(&id.0, id.1), plan.clone());
    runtime.notices.clear_statuses(&name);
    runtime.events.publish("worker.started", json!({"worker": name, "topology": id.0}));
    let spawned = runtime.spawn(&name, move |runtime| {
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&runtime, &plan, id.1, &record, &link)));
        let halt = outcome.unwrap_or_else(|_| Halt::Script("the worker panicked, which is a bug in nodeyard".into()));
        let halt = if link.signal.is_stopped() { Halt::Stopped } else { halt };
        let supervisor = &runtime.supervisor;
        let mut fleet = supervisor.fleet.lock();
        // A run that was given up as stale has a successor by now.
        if let Some(slot) =
            fleet.get_mut(&id).filter(|slot| slot.link.as_ref().is_some_and(|own| Arc::ptr_eq(own, &link)))
        {
            slot.note_death(&halt);
            report_death(&runtime, &id, slot, &halt);
        }
        supervisor.reconcile(&runtime, &mut fleet);
        supervisor.changed.notify_all();
    });
    if let Err(error) = spawned {
        slot.note_death(&Halt::Script(format!("cannot start a thread: {error}")));
    }
    slot
}
