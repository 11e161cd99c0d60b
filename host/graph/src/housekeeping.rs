//! The chores that a server does every few seconds.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_store::StoreError;
use serde_json::json;

use crate::Runtime;
use crate::idempotency::Sweep;

const EVERY: Duration = Duration::from_secs(2);

/// Runs until the server stops. A chore that fails does not keep the others from being done.
pub(crate) fn keep_house(runtime: &Arc<Runtime>) {
    let mut sweep = Sweep::new();
    let mut rebuilds = runtime.store.rebuilds();
    let mut last_troubles = HashSet::new();
    loop {
        report_losses(runtime);
        if std::mem::replace(&mut rebuilds, runtime.store.rebuilds()) != rebuilds {
            // What workers hold in memory may be ahead of the store.
            runtime.supervisor.restart(|_, _| true);
            runtime.plugins.offer_inbox_again();
        }
        let mut outcomes = vec![runtime.topologies.reload(runtime), runtime.tidy_runs()];
        outcomes.extend(runtime.is_first_server().then(|| sweep.step(&*runtime.store)));
        let errors = outcomes.into_iter().filter_map(Result::err).chain(runtime.apply_retention());
        let is_trouble = |error: &StoreError| !matches!(error, StoreError::Closed | StoreError::Busy(_));
        let troubles: HashSet<String> = errors.filter(is_trouble).map(|error| error.to_string()).collect();
        troubles.difference(&last_troubles).for_each(|trouble| tracing::warn!("housekeeping: {trouble}"));
        last_troubles = troubles;
        if !runtime.housekeeping.rest(EVERY) {
            return report_losses(runtime);
        }
    }
}

fn report_losses(runtime: &Runtime) {
    for loss in runtime.store.take_losses() {
        tracing::error!("{loss}");
        runtime.metrics.count_loss();
        let mut data = json!(loss);
        data["server"] = runtime.settings.server.as_str().into();
        data["message"] = loss.to_string().into();
        runtime.events.publish("store.lost", data);
    }
}
