//! Which topologies there are, and which version of each should run. Starting their workers is up to `fleet`.

mod clashes;
mod files;
mod last_good;
mod topology;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_graph::{Catalog, Checked, CommandError, Facilities, Feeds, Plan, ShippedTouch, Texts};
use nodeyard_message::path;
use nodeyard_store::{Commit, Result, Store, delete_where};
use parking_lot::{Mutex, RwLock};
use serde_json::json;

pub(crate) use self::clashes::clashes;
pub(crate) use self::files::{check_save_size, check_saveable, read_saved, texts, write_saved};
use self::last_good::Noted;
pub(crate) use self::topology::{Pause, Topology};
pub use self::warnings::UnfedLog;
use crate::keys;
use crate::plugins::{PluginReport, Plugins};

/// A check can fail for a passing reason, such as a guest's time limit on a machine that is still booting.
const RETRY_EVERY: Duration = Duration::from_secs(15);

/// What the last load went by. A failed topology is tried again when this changes, or after a while.
#[derive(Default)]
struct Inputs {
    texts: Texts,
    catalog: Arc<Catalog>,
    tried_at: Option<Instant>,
    /// The number of the latest deployment. There is none before the first load.
    deployment: Option<u64>,
}

pub(crate) struct Topologies {
    facilities: Arc<Facilities>,
    plugins: Arc<Plugins>,
    /// This is held while loading or saving.
    inputs: Mutex<Inputs>,
    noted: Mutex<Noted>,
    current: RwLock<Arc<BTreeMap<String, Topology>>>,
}

fn feeds_of(topologies: &BTreeMap<String, Topology>, catalog: &Catalog) -> Feeds {
    let mut feeds = Feeds { is_incomplete: !catalog.compiling.is_empty(), ..Feeds::default() };
    for topology in topologies.values() {
        let Some(plan) = &topology.plan else { continue };
        let will_run =
            |worker: &str| path::split_partition(worker).is_some_and(|(_, number)| topology.wants_worker(number));
        for (log, sources) in plan.feeds.iter().filter(|(_, sources)| will_run(&sources.worker)) {
            feeds.by_log.entry(log.clone()).or_default().push(sources.clone());
        }
    }
    feeds
}

impl Topologies {
    pub fn new(facilities: Arc<Facilities>, plugins: Arc<Plugins>) -> Self {
        Self { facilities, plugins, inputs: Mutex::default(), noted: Mutex::default(), current: RwLock::default() }
    }

    fn store(&self) -> &dyn Store {
        &*self.facilities.store
    }

    pub fn all(&self) -> Arc<BTreeMap<String, Topology>> {
        self.current.read().clone()
    }

    pub fn get(&self, name: &str) -> Result<Topology, CommandError> {
        self.all().get(name).cloned().ok_or_else(|| CommandError::not_found(format_args!("no topology named: {name}")))
    }

    /// Reads the saved files and the plugins again.
    pub fn reload(&self) -> Result<()> {
        self.load(&mut self.inputs.lock(), None)
    }

    /// Whether every saved file is loaded as it is now. Another server may have changed one.
    pub fn is_up_to_date(&self) -> Result<bool> {
        let saved = read_saved(self.store())?;
        let all = self.all();
        let loaded = all.iter().filter_map(|(name, topology)| Some((name, topology.saved.as_ref()?)));
        Ok(loaded.eq(&saved))
    }

    /// `checked` is a plan that need not be checked again.
    fn load(&self, before: &mut Inputs, mut checked: Option<Plan>) -> Result<()> {
        self.store().refresh()?;
        let mark = self.plugins.history.deployment()?;
        if before.deployment != Some(mark.number) {
            self.plugins.follow_store()?;
        }
        let saved = read_saved(self.store())?;
        let catalog = self.plugins.catalog();
        let is_mixed = mark.unfinished.is_some() || self.plugins.history.deployment()? != mark;
        if is_mixed && before.deployment.is_some() {
            return Ok(());
        }
        let old = self.all();
        let texts = texts(&saved, &catalog);
        let is_unchanged = texts == before.texts
            && Arc::ptr_eq(&catalog, &before.catalog)
            && before.tried_at.is_some_and(|at| at.elapsed() < RETRY_EVERY);
        // A broken change leaves the old version running, but taking a plugin or a grant away is meant.
        let still_runs = |plan: &Arc<Plan>| {
            plan.plugins.iter().all(|plugin| catalog.plugins.contains_key(plugin))
                && plan.is_allowed_by(&catalog, &self.facilities.settings)
        };

        let mut all = BTreeMap::new();
        let mut must_retry = false;
        for (name, text) in &texts {
            let old_plan = old.get(name).and_then(|old| old.plan.clone());
            let old_error = old.get(name).and_then(|old| old.error.clone());
            let mut touches = old.get(name).map(|old| old.touches.clone()).unwrap_or_default();
            let outcome = if let Some(plan) = checked.take_if(|plan| plan.name == *name) {
                Ok(Arc::new(plan))
            } else if let Some(plan) = old_plan.clone().filter(|plan| plan.is_current(&texts, &catalog)) {
                Ok(plan)
            } else if let Some(error) = old_error.clone().filter(|_| is_unchanged) {
                Err(error)
            } else {
                self.check(name, &texts, &catalog, &mut touches).map_err(|error| error.message).and_then(|plan| {
                    // Its script may have changed together with that plugin, and must not run with the old code.
                    if let Some(plugin) = catalog.compiling.iter().find(|&plugin| plan.plugins.contains(plugin)) {
                        return Err(format!("it waits for the plugin {plugin}, which is still compiling"));
                    }
                    self.adopt(&plan).inspect_err(|_| must_retry = true).map_err(|error| error.to_string())?;
                    Ok(Arc::new(plan))
                })
            };
            let error = outcome.as_ref().err().cloned();
            if let Some(error) = error.as_ref().filter(|&error| old_error.as_ref() != Some(error)) {
                tracing::error!("topology {}: {}", name.escape_debug(), error.replace('\n', " "));
                self.facilities.events.publish("topology.failed", json!({"topology": name, "error": error}));
            }
            let is_worth_restoring = error.is_some() && !is_unchanged && catalog.compiling.is_empty();
            let old_plan = old_plan.or_else(|| is_worth_restoring.then(|| self.restore(name, &catalog)).flatten());
            let spawned = self.store().scan(keys::TOPOLOGIES, &format!("spawned/{name}/"), None, usize::MAX)?;
            let lossy_text = || String::from_utf8_lossy(saved.get(name).map_or(&[], Vec::as_slice)).into();
            let topology = Topology {
                saved: saved.get(name).cloned(),
                is_stock: catalog.plugins.values().any(|plugin| plugin.description.topologies.contains_key(name)),
                tsl: text.tsl.clone().unwrap_or_else(|_| lossy_text()),
                touches: outcome.as_ref().map_or(touches, |plan| plan.touches.clone()),
                plan: outcome.ok().or(old_plan.filter(still_runs)),
                activation: keys::parsed(self.store().get(keys::TOPOLOGIES, &format!("active/{name}"))?),
                pause: self.pause_of(name)?,
                spawned: spawned.iter().filter_map(|(key, _)| key.rsplit('/').next()?.parse().ok()).collect(),
                error,
            };
            all.insert(name.clone(), topology);
        }
        self.facilities.upstream.set_feeds(feeds_of(&all, &catalog));
        let tried_at = if is_unchanged { before.tried_at } else { Some(Instant::now()) };
        let deployment = (!is_mixed).then_some(mark.number);
        *before = Inputs { texts, catalog, tried_at: tried_at.filter(|_| !must_retry), deployment };
        *self.current.write() = Arc::new(all);
        self.keep_history(&before.catalog);
        Ok(())
    }

    /// `touches` is set even if the check fails.
    pub fn check(
        &self,
        name: &str,
        texts: &Texts,
        catalog: &Arc<Catalog>,
        touches: &mut BTreeSet<ShippedTouch>,
    ) -> Result<Plan, CommandError> {
        path::check_name("topology", name).map_err(CommandError::usage)?;
        let checked = Plan::check(&self.facilities, name, texts, catalog.clone());
        *touches = checked.touches;
        let plan = checked.plan.map_err(|cause| CommandError::new("invalid_topology", cause))?;
        let before = keys::stored_partitions(self.store(), name)?.unwrap_or(plan.partitions);
        if before == plan.partitions {
            return Ok(plan);
        }
        for partition in 0..before {
            let has = |prefix| {
                self.store().scan(&keys::worker(name, partition), prefix, None, 1).map(|page| !page.is_empty())
            };
            if has(keys::HELD)? {
                return Err(CommandError::refused(format_args!(
                    "a node of {name} holds messages that it has not finished, so num_partitions cannot change yet"
                )));
            }
            // The files of a pattern would move away from their positions.
            let shares_files = has(keys::SHARED_FILES)?;
            if has(keys::STATE)? || shares_files {
                return Err(CommandError::refused(format_args!(
                    "{name} has state in {before} partitions, so num_partitions cannot become {}: keys would move away \
                     from their state. Save it under a new name, or deactivate it and run `state clear {name}`",
                    plan.partitions
                )));
            }
        }
        Ok(plan)
    }

    /// Creates a plan's logs, so that whoever writes first finds the partitions that it declares.
    fn adopt(&self, plan: &Plan) -> Result<()> {
        for used in &plan.logs {
            used.apply(self.store())?;
        }
        if keys::stored_partitions(self.store(), &plan.name)? == Some(plan.partitions) {
            return Ok(());
        }
        self.put(&format!("{}{}", keys::PARTITIONS, plan.name), Some(plan.partitions.to_string()))
    }

    fn put(&self, key: &str, value: Option<String>) -> Result<()> {
        let mut commit = Commit::default();
        commit.space(keys::TOPOLOGIES).insert(key.into(), value.map(Vec::from));
        self.facilities.commit(&commit)
    }

    /// Checks a text as [`save`](Self::save) would.
    pub fn check_text(&self, name: &str, tsl: &str) -> Result<Plan, CommandError> {
        let mut saved = read_saved(self.store())?;
        let catalog = self.plugins.catalog();
        saved.insert(name.into(), tsl.into());
        self.check(name, &texts(&saved, &catalog), &catalog, &mut BTreeSet::new())
    }

    /// Checks a plugin's topology, whatever is saved under its name.
    pub fn check_shipped(&self, name: &str) -> Checked {
        let catalog = self.plugins.catalog();
        Plan::check(&self.facilities, name, &texts(&Default::default(), &catalog), catalog)
    }

    /// Adds to a plugin's report what its topologies reach.
    pub fn complete(&self, mut report: PluginReport) -> PluginReport {
        for (name, topology) in self.all().iter() {
            for shipped in &topology.touches {
                report.add_touch(name, shipped);
            }
        }
        report
    }

    /// Saves a text, or with `None` deletes it. Gives the topologies whose script has changed with that.
    pub fn save(&self, name: &str, tsl: Option<&str>) -> Result<Vec<String>, CommandError> {
        let mut inputs = self.inputs.lock();
        if self.plugins.history.deployment()?.unfinished.is_some() {
            return Err(CommandError::new("conflict", "an apply is under way; try again in a moment"));
        }
        let plan = tsl.map(|tsl| self.check_text(name, tsl)).transpose()?;
        let old = self.all();
        write_saved(self.store(), name, tsl)?;
        if let Some(plan) = &plan {
            self.adopt(plan)?;
        } else if !self.get(name)?.is_stock {
            self.forget_activation(name)?;
        }
        self.load(&mut inputs, plan)?;
        let new = self.all();
        let texts_in = |all: &BTreeMap<String, Topology>, name: &str| Some(all.get(name)?.plan.as_ref()?.texts.clone());
        Ok(old.keys().filter(|name| texts_in(&old, name) != texts_in(&new, name)).cloned().collect())
    }

    /// Lets `work` change several files, and loads none of them until it has changed all.
    pub fn change_together<T>(&self, work: impl FnOnce() -> Result<T, CommandError>) -> Result<T, CommandError> {
        let mut inputs = self.inputs.lock();
        let outcome = work()?;
        self.load(&mut inputs, None)?;
        Ok(outcome)
    }

    /// For a topology that is deleted, so that a later one of its name starts as its script says.
    pub fn forget_activation(&self, name: &str) -> Result<()> {
        self.put(&format!("active/{name}"), None)?;
        self.set_paused(name, None)?;
        self.forget_spawns(&format!("{name}/"))
    }

    pub fn pause_of(&self, name: &str) -> Result<Option<Pause>> {
        let stored = self.store().get(keys::TOPOLOGIES, &format!("paused/{name}"))?;
        Ok(stored.and_then(|stored| serde_json::from_slice(&stored).ok()))
    }

    /// A paused topology has no workers, and yet counts as active: retention and windows downstream wait for it.
    pub fn set_paused(&self, name: &str, pause: Option<Pause>) -> Result<()> {
        let key = format!("paused/{name}");
        if pause.is_none() && self.store().get(keys::TOPOLOGIES, &key)?.is_none() {
            return Ok(());
        }
        self.put(&key, pause.map(|pause| json!(pause).to_string()))
    }

    /// Has one worker run, even if its topology is not active. Says whether that is a change.
    pub fn spawn(&self, name: &str, partition: u32) -> Result<bool> {
        let is_new = self.all().get(name).is_some_and(|topology| !topology.wants_worker(partition));
        if is_new {
            self.put(&format!("spawned/{name}/{partition}"), Some(String::new()))?;
        }
        Ok(is_new)
    }

    /// `prefix` is `NAME/`, or empty for all.
    pub fn forget_spawns(&self, prefix: &str) -> Result<()> {
        delete_where(self.store(), keys::TOPOLOGIES, &format!("spawned/{prefix}"), |_, _| true).map(drop)
    }

    pub fn set_active(&self, name: &str, active: bool) -> Result<(), CommandError> {
        let topology = self.get(name)?;
        if active && topology.plan.is_none() {
            return Err(CommandError::new("invalid_topology", topology.error.unwrap_or_default()));
        }
        self.put(&format!("active/{name}"), Some(active.to_string()))?;
        if active {
            self.set_paused(name, None)?;
        }
        Ok(self.forget_spawns(&format!("{name}/"))?)
    }
}
