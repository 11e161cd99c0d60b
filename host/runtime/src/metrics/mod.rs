//! The figures of `/metrics`. They are of this server's own work, except that logs and dead letters are the store's.

mod page;
mod store_figures;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nodeyard_graph::notices::Trouble;
use nodeyard_graph::{ConnectorFigures, ConnectorName, Facilities};
use nodeyard_sandbox::Plugin;
use nodeyard_store::Result;

use self::page::{Page, Sample, label_text};
pub(crate) use self::store_figures::StoreFigures;
use crate::dead_letters::DeadLetters;
use crate::logs::{Ingest, data_logs, log_size};
use crate::peers::WorkerReport;
use crate::plugins::Plugins;
use crate::streams::StreamSlots;
use crate::workers::Supervisor;

pub struct Metrics {
    pub(crate) facilities: Arc<Facilities>,
    pub(crate) store_figures: Arc<StoreFigures>,
    pub(crate) stream_slots: StreamSlots,
    pub(crate) plugins: Arc<Plugins>,
    pub(crate) supervisor: Arc<Supervisor>,
    pub(crate) ingest: Arc<Ingest>,
    pub(crate) dead_letters: Arc<DeadLetters>,
}

impl Metrics {
    /// All figures, in Prometheus's text format.
    pub fn text(&self) -> Result<String> {
        let mut page = Page::default();
        self.add_server(&mut page);
        self.add_logs(&mut page)?;
        self.add_workers(&mut page)?;
        self.add_connectors(&mut page);
        self.add_plugins(&mut page);
        Ok(page.into_text())
    }

    fn add_server(&self, page: &mut Page) {
        let uptime = self.facilities.began.elapsed().as_secs_f64();
        page.gauge("uptime_seconds", "Time since the server started.", Sample::unlabelled(uptime));
        page.gauge("streams", "Open streams.", Sample::unlabelled(self.stream_slots.in_use() as f64));

        let StoreFigures { commit_seconds, failed_commits, losses } = &*self.store_figures;
        page.histogram("commit_seconds", "Time to make a commit durable.", commit_seconds.clone());
        let failures = Sample::unlabelled(failed_commits.get() as f64);
        page.counter("commit_failures_total", "Commits that the store could not make.", failures);
        let losses = Sample::unlabelled(losses.get() as f64);
        page.counter("store_losses_total", "Times that NATS was found to have lost data.", losses);
    }

    fn add_logs(&self, page: &mut Page) -> Result<()> {
        let totals = self.ingest.totals();
        let messages = totals.iter().map(|(log, total)| Sample::of("log", log, total.messages as f64));
        page.counter("ingested_messages_total", "Messages appended over HTTP.", messages);
        let bytes = totals.iter().map(|(log, total)| Sample::of("log", log, total.bytes as f64));
        page.counter("ingested_bytes_total", "Their bytes, packed.", bytes);

        let store = &*self.facilities.store;
        let mut sizes = Vec::new();
        for log in data_logs(store)? {
            sizes.push(Sample::of("log", &log, log_size(store, &log)? as f64));
        }
        page.gauge("log_bytes", "The size of each log.", sizes);
        let open = Sample::unlabelled(self.dead_letters.count()? as f64);
        page.gauge("dead_letters", "Dead letters that are neither requeued nor purged.", open);
        Ok(())
    }

    fn add_workers(&self, page: &mut Page) -> Result<()> {
        let workers = self.supervisor.reports();
        let sample = |worker: &WorkerReport, value: u64| Sample {
            labels: vec![("topology", worker.topology.clone()), ("partition", worker.partition.to_string())],
            value: value as f64,
        };
        let each = |value: fn(&WorkerReport) -> u64| workers.iter().map(move |worker| sample(worker, value(worker)));
        page.gauge("worker_up", "1 if the worker is running and not stale.", each(|worker| (!worker.is_stale).into()));
        page.counter("worker_messages_total", "Messages read and committed.", each(|worker| worker.messages));
        page.counter("worker_dead_letters_total", "Dead letters made.", each(|worker| worker.dead_letters));
        page.counter("worker_restarts_total", "Starts after the first.", each(|worker| worker.restarts));

        let mut lags = Vec::new();
        let mut waits = Vec::new();
        for worker in &workers {
            let progress = worker.progress(&*self.facilities.store)?;
            lags.push(sample(worker, worker.bytes_behind(&progress, &*self.facilities.store)?));
            for Trouble { node, text, waiting_since, .. } in self.facilities.notices.troubles(&worker.name()) {
                let Some(since) = waiting_since else { continue };
                let mut wait = Sample { value: (nodeyard_message::now() - since).max(0.0), ..sample(worker, 0) };
                wait.labels.extend([("node", node), ("cause", label_text(lasting_cause(&text)))]);
                waits.push(wait);
            }
        }
        page.gauge("worker_lag_bytes", "Bytes that its sources have yet to read, or its nodes hold.", lags);
        page.gauge("node_waiting_seconds", "How long a node has been waiting, and why.", waits);
        Ok(())
    }

    fn add_connectors(&self, page: &mut Page) {
        let connectors = self.facilities.connectors.all();
        let each = |figure: fn(&ConnectorFigures) -> &AtomicU64| {
            connectors.iter().map(move |(ConnectorName { topology, partition, node }, figures)| Sample {
                labels: vec![
                    ("topology", topology.clone()),
                    ("partition", partition.to_string()),
                    ("node", node.clone()),
                ],
                value: figure(figures).load(Relaxed) as f64,
            })
        };
        page.gauge("connector_connections", "A connector's open connections.", each(|figures| &figures.connections));
        page.counter("connector_messages_total", "Messages received or delivered.", each(|figures| &figures.messages));
        page.counter("connector_dropped_total", "Datagrams that found no room.", each(|figures| &figures.dropped));
    }

    fn add_plugins(&self, page: &mut Page) {
        let catalog = self.plugins.catalog();
        let each = |value: fn(&Plugin) -> f64| {
            let compiled = catalog.plugins.values().filter_map(|version| version.compiled());
            compiled.map(move |plugin| Sample::of("plugin", &plugin.name, value(plugin)))
        };
        let seconds = each(|plugin| plugin.call_nanoseconds.load(Relaxed) as f64 / 1e9);
        page.counter("guest_seconds_total", "Time in calls to the plugin.", seconds);
        let memory = each(|plugin| plugin.memory.load(Relaxed) as f64);
        page.gauge("guest_memory_bytes", "Memory of the plugin's instances.", memory);
        let traps = each(|plugin| plugin.traps.load(Relaxed) as f64);
        page.counter("guest_traps_total", "Calls that trapped or timed out.", traps);
    }
}

/// It leaves out the text of an HTTP answer, since a request's id in that would make a new series at each try.
fn lasting_cause(status: &str) -> &str {
    let cause = status.trim_start_matches("waiting: ");
    let answer_text = cause.find(" answers ").and_then(|answer| Some(answer + cause[answer..].find(": ")?));
    &cause[..answer_text.unwrap_or(cause.len())]
}
