//! Figures in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nodeyard_sandbox::Plugin;
use nodeyard_store::Result;
use parking_lot::Mutex;

use crate::worker::WorkerReport;
use crate::{Runtime, services};

const COMMIT_BUCKETS: [f64; 10] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, f64::INFINITY];

#[derive(Default)]
pub(crate) struct Metrics {
    commits: [AtomicU64; COMMIT_BUCKETS.len()],
    commit_microseconds: AtomicU64,
    failed_commits: AtomicU64,
    losses: AtomicU64,
    /// Messages and bytes by log.
    ingested: Mutex<BTreeMap<String, [u64; 2]>>,
}

impl Metrics {
    pub fn count_commit(&self, time: Duration, has_failed: bool) {
        self.commits[COMMIT_BUCKETS.partition_point(|&bound| bound < time.as_secs_f64())].fetch_add(1, Relaxed);
        self.commit_microseconds.fetch_add(time.as_micros() as u64, Relaxed);
        self.failed_commits.fetch_add(has_failed.into(), Relaxed);
    }

    pub fn count_loss(&self) {
        self.losses.fetch_add(1, Relaxed);
    }

    pub fn forget_log(&self, log: &str) {
        self.ingested.lock().remove(log);
    }

    pub fn count_ingest(&self, log: &str, messages: usize, bytes: usize) {
        let mut ingested = self.ingested.lock();
        let [total_messages, total_bytes] = ingested.entry(log.into()).or_default();
        *total_messages += messages as u64;
        *total_bytes += bytes as u64;
    }
}

/// Label values are names that were checked, and need no escaping.
#[derive(Default)]
struct Page(String);

impl Page {
    /// Each sample's text follows the name: `{labels}`, a suffix, or nothing.
    fn family(&mut self, name: &str, kind: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let _ = writeln!(self.0, "# HELP nodeyard_{name} {help}\n# TYPE nodeyard_{name} {kind}");
        for (labels, value) in samples {
            let _ = writeln!(self.0, "nodeyard_{name}{labels} {value}");
        }
    }

    fn single(&mut self, name: &str, kind: &str, help: &str, value: f64) {
        self.family(name, kind, help, [(String::new(), value)]);
    }
}

impl Runtime {
    /// This server's own work; logs and dead letters are the store's.
    pub fn metrics(&self, open_streams: usize) -> Result<String> {
        let (mut page, store) = (Page::default(), &*self.store);
        page.single("uptime_seconds", "gauge", "Time since the server started.", self.began.elapsed().as_secs_f64());
        page.single("streams", "gauge", "Open streams.", open_streams as f64);
        self.commit_metrics(&mut page);
        let losses = self.metrics.losses.load(Relaxed) as f64;
        page.single("store_losses_total", "counter", "Times that NATS was found to have lost data.", losses);

        let ingested = self.metrics.ingested.lock().clone();
        let by_log = |index: usize| {
            ingested.iter().map(move |(log, totals)| (format!("{{log=\"{log}\"}}"), totals[index] as f64))
        };
        page.family("ingested_messages_total", "counter", "Messages appended over HTTP.", by_log(0));
        page.family("ingested_bytes_total", "counter", "Their bytes, packed.", by_log(1));
        let mut sizes = Vec::new();
        for log in services::data_logs(store)? {
            let size: u64 = services::partitions_of(store, &log)?.iter().flatten().map(|segment| segment.size).sum();
            sizes.push((format!("{{log=\"{log}\"}}"), size as f64));
        }
        page.family("log_bytes", "gauge", "The size of each log.", sizes);
        page.single(
            "dead_letters",
            "gauge",
            "Dead letters that are neither requeued nor purged.",
            self.dead_letter_count.get(store)? as f64,
        );

        let workers = self.supervisor.own_reports(self);
        let labels =
            |worker: &WorkerReport| format!("{{topology=\"{}\",partition=\"{}\"}}", worker.topology, worker.partition);
        let by_worker =
            |value: fn(&WorkerReport) -> u64| workers.iter().map(move |worker| (labels(worker), value(worker) as f64));
        page.family(
            "worker_up",
            "gauge",
            "1 if the worker is running and not stale.",
            by_worker(|worker| (!worker.is_stale).into()),
        );
        page.family(
            "worker_messages_total",
            "counter",
            "Messages read and committed.",
            by_worker(|worker| worker.messages),
        );
        page.family(
            "worker_dead_letters_total",
            "counter",
            "Dead letters made.",
            by_worker(|worker| worker.dead_letters),
        );
        page.family("worker_restarts_total", "counter", "Starts after the first.", by_worker(|worker| worker.restarts));
        let lag = |worker| {
            Ok((
                labels(worker),
                worker.progress(store)?.iter().map(|progress| progress.bytes_behind).sum::<u64>() as f64,
            ))
        };
        page.family(
            "worker_lag_bytes",
            "gauge",
            "Bytes that its consumers have yet to read.",
            workers.iter().map(lag).collect::<Result<Vec<_>>>()?,
        );

        let catalog = self.plugins.catalog();
        let plugins = || catalog.plugins.values().filter_map(|loaded| loaded.compiled());
        let by_plugin = |value: fn(&Plugin) -> f64| {
            plugins().map(move |plugin| (format!("{{plugin=\"{}\"}}", plugin.name), value(plugin)))
        };
        page.family(
            "guest_seconds_total",
            "counter",
            "Time in calls to the plugin.",
            by_plugin(|plugin| plugin.call_nanoseconds.load(Relaxed) as f64 / 1e9),
        );
        page.family(
            "guest_memory_bytes",
            "gauge",
            "Memory of the plugin's instances.",
            by_plugin(|plugin| plugin.memory.load(Relaxed) as f64),
        );
        page.family(
            "guest_traps_total",
            "counter",
            "Calls that trapped or timed out.",
            by_plugin(|plugin| plugin.traps.load(Relaxed) as f64),
        );
        Ok(page.0)
    }

    fn commit_metrics(&self, page: &mut Page) {
        let (metrics, mut total, mut samples) = (&self.metrics, 0.0, Vec::new());
        for (bound, count) in COMMIT_BUCKETS.iter().zip(&metrics.commits) {
            total += count.load(Relaxed) as f64;
            samples.push((format!("_bucket{{le=\"{}\"}}", bound.to_string().replace("inf", "+Inf")), total));
        }
        samples.extend([
            ("_sum".into(), metrics.commit_microseconds.load(Relaxed) as f64 / 1e6),
            ("_count".into(), total),
        ]);
        page.family("commit_seconds", "histogram", "Time to make a commit durable.", samples);
        page.single(
            "commit_failures_total",
            "counter",
            "Commits that the store could not make.",
            metrics.failed_commits.load(Relaxed) as f64,
        );
    }
}
