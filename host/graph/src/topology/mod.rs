//! Which topologies there are, and which version of each should run.

mod plan;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_message::{input, path};
use nodeyard_store::{Commit, Result};
use parking_lot::{Mutex, RwLock};
use serde_json::json;

pub(crate) use self::plan::Plan;
use self::plan::Texts;
use crate::plugins::Catalog;
use crate::{CommandError, Runtime, keys};

pub(crate) const FOLDER: &str = "topologies";
/// A check can fail for a passing reason, such as a guest's time limit on a machine that is still booting.
const RETRY_EVERY: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub(crate) struct Topology {
    /// Its file, if it has one.
    pub saved: Option<Vec<u8>>,
    /// A plugin ships one of this name.
    pub is_stock: bool,
    /// Lossy if the file is not valid text.
    pub tsl: String,
    /// Why the newest text cannot run with the newest plugins.
    pub error: Option<String>,
    /// The newest version that could.
    pub plan: Option<Arc<Plan>>,
    /// What `activate` or `deactivate` last said.
    pub activation: Option<bool>,
    /// Partitions started through the spawn endpoint.
    pub spawned: BTreeSet<u32>,
}

impl Topology {
    pub fn source(&self) -> &'static str {
        match (self.saved.is_some(), self.is_stock) {
            (true, true) => "both",
            (true, false) => "user",
            (false, _) => "stock",
        }
    }

    pub fn is_active(&self) -> bool {
        self.plan.as_ref().is_some_and(|plan| self.activation.unwrap_or(plan.autostart))
    }
}

/// What the last load went by. A failed topology is tried again when this changes, or after a while.
#[derive(Default)]
struct Inputs {
    texts: Texts,
    catalog: Arc<Catalog>,
    tried_at: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Topologies {
    /// Held while loading or saving.
    inputs: Mutex<Inputs>,
    current: RwLock<Arc<BTreeMap<String, Topology>>>,
}

fn file_name(name: &str) -> String {
    format!("{name}.tsl")
}

fn saved(runtime: &Runtime) -> Result<BTreeMap<String, Vec<u8>>> {
    let mut saved = BTreeMap::new();
    for file in runtime.store.documents(FOLDER)? {
        if let Some(name) = file.strip_suffix(".tsl").filter(|name| !name.starts_with('.')) {
            // One unreadable file must not hide the others; as invalid text it is shown as failed.
            let unreadable = |error: nodeyard_store::StoreError| match error {
                nodeyard_store::StoreError::Io { .. } => {
                    Ok(Some([b"\xff cannot be read: ", error.to_string().as_bytes()].concat()))
                }
                other => Err(other),
            };
            saved.extend(
                runtime.store.document(FOLDER, &file).or_else(unreadable)?.map(|content| (name.into(), content)),
            );
        }
    }
    Ok(saved)
}

fn texts(saved: &BTreeMap<String, Vec<u8>>, catalog: &Catalog) -> Texts {
    let stock = catalog
        .plugins
        .values()
        .flat_map(|plugin| &plugin.description.topologies)
        .map(|(name, tsl)| (name, tsl.as_bytes()));
    let all = stock.chain(saved.iter().map(|(name, content)| (name, content.as_slice())));
    all.map(|(name, content)| (name.clone(), input::decode(content, None).map_err(|error| error.to_string()))).collect()
}

impl Topologies {
    pub fn all(&self) -> Arc<BTreeMap<String, Topology>> {
        self.current.read().clone()
    }

    pub fn get(&self, name: &str) -> Result<Topology, CommandError> {
        self.all().get(name).cloned().ok_or_else(|| CommandError::not_found(format_args!("no topology named: {name}")))
    }

    /// The number of workers that its state is spread over.
    pub fn stored_partitions(&self, runtime: &Runtime, name: &str) -> Result<Option<u32>> {
        Ok(keys::parsed(runtime.store.get(keys::TOPOLOGIES, &format!("partitions/{name}"))?))
    }

    /// Reads the saved files and the plugins again, and wakes the supervisor.
    pub fn reload(&self, runtime: &Arc<Runtime>) -> Result<()> {
        self.load(runtime, &mut self.inputs.lock(), None)
    }

    /// Cheap unless another server has saved a topology that this one has not loaded yet.
    pub fn reload_if_changed(&self, runtime: &Arc<Runtime>) -> Result<()> {
        let (saved, all) = (saved(runtime)?, self.all());
        let is_loaded = |(name, content): (&String, &Vec<u8>)| {
            all.get(name).is_some_and(|topology| topology.saved.as_ref() == Some(content))
        };
        let is_current = saved.iter().all(is_loaded)
            && saved.len() == all.values().filter(|topology| topology.saved.is_some()).count();
        if is_current { Ok(()) } else { self.reload(runtime) }
    }

    fn load(&self, runtime: &Arc<Runtime>, before: &mut Inputs, mut checked: Option<Plan>) -> Result<()> {
        runtime.store.refresh()?;
        let (saved, catalog, old) = (saved(runtime)?, runtime.plugins.catalog(), self.all());
        let texts = texts(&saved, &catalog);
        let is_unchanged = texts == before.texts
            && Arc::ptr_eq(&catalog, &before.catalog)
            && before.tried_at.is_some_and(|at| at.elapsed() < RETRY_EVERY);
        let mut all = BTreeMap::new();
        let mut must_retry = false;
        for (name, text) in &texts {
            let is_current = |plan: &Arc<Plan>| {
                plan.texts.iter().all(|(name, text)| texts.get(name) == Some(text))
                    && plan.plugins.iter().all(|plugin| plan.catalog.agrees(&catalog, plugin))
            };
            let (old_plan, old_error) =
                old.get(name).map(|old| (old.plan.clone(), old.error.clone())).unwrap_or_default();
            let outcome = match (checked.take_if(|plan| plan.name == *name), &old_plan, &old_error) {
                (Some(plan), ..) => Ok(Arc::new(plan)),
                (_, Some(plan), _) if is_current(plan) => Ok(plan.clone()),
                (_, _, Some(error)) if is_unchanged => Err(error.clone()),
                _ => self.check(runtime, name, &texts, &catalog).map_err(|error| error.message).and_then(|plan| {
                    self.adopt(runtime, &plan).inspect_err(|_| must_retry = true).map_err(|error| error.to_string())?;
                    Ok(Arc::new(plan))
                }),
            };
            let error = outcome.as_ref().err().cloned();
            if let Some(error) = error.as_ref().filter(|&error| old_error.as_ref() != Some(error)) {
                tracing::error!("topology {}: {}", name.escape_debug(), error.replace('\n', " "));
                runtime.events.publish("topology.failed", json!({"topology": name, "error": error}));
            }
            // A broken change leaves the old version running, but taking a plugin away is meant.
            let still_runs = |plan: &Arc<Plan>| plan.plugins.iter().all(|plugin| catalog.plugins.contains_key(plugin));
            let spawned = runtime.store.scan(keys::TOPOLOGIES, &format!("spawned/{name}/"), None, usize::MAX)?;
            let topology = Topology {
                saved: saved.get(name).cloned(),
                is_stock: catalog.plugins.values().any(|plugin| plugin.description.topologies.contains_key(name)),
                tsl: text
                    .clone()
                    .unwrap_or_else(|_| String::from_utf8_lossy(saved.get(name).map_or(&[], Vec::as_slice)).into()),
                plan: outcome.ok().or(old_plan.filter(still_runs)),
                activation: keys::parsed(runtime.store.get(keys::TOPOLOGIES, &format!("active/{name}"))?),
                spawned: spawned.iter().filter_map(|(key, _)| key.rsplit('/').next()?.parse().ok()).collect(),
                error,
            };
            all.insert(name.clone(), topology);
        }
        *before = if must_retry {
            Inputs::default()
        } else {
            Inputs { texts, catalog, tried_at: if is_unchanged { before.tried_at } else { Some(Instant::now()) } }
        };
        *self.current.write() = Arc::new(all);
        runtime.supervisor.pass(runtime);
        Ok(())
    }

    fn check(
        &self,
        runtime: &Arc<Runtime>,
        name: &str,
        texts: &Texts,
        catalog: &Arc<Catalog>,
    ) -> Result<Plan, CommandError> {
        path::check_name("topology", name).map_err(CommandError::usage)?;
        let plan = Plan::check(runtime, name, texts, catalog.clone())
            .map_err(|cause| CommandError::new("invalid_topology", cause))?;
        let before = self.stored_partitions(runtime, name)?.unwrap_or(plan.partitions);
        for partition in (0..before).filter(|_| before != plan.partitions) {
            let space = keys::worker(name, partition);
            if !runtime.store.scan(&space, keys::STATE, None, 1)?.is_empty() {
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
    fn adopt(&self, runtime: &Runtime, plan: &Plan) -> Result<()> {
        plan.logs.iter().try_for_each(|used| used.apply(&*runtime.store).map(drop))?;
        if self.stored_partitions(runtime, &plan.name)? == Some(plan.partitions) {
            return Ok(());
        }
        let mut commit = Commit::default();
        commit.put(keys::TOPOLOGIES, &format!("partitions/{}", plan.name), plan.partitions.to_string());
        runtime.commit(&commit)
    }

    fn check_text(&self, runtime: &Arc<Runtime>, name: &str, tsl: &str) -> Result<Plan, CommandError> {
        let (mut saved, catalog) = (saved(runtime)?, runtime.plugins.catalog());
        saved.insert(name.into(), tsl.into());
        self.check(runtime, name, &texts(&saved, &catalog), &catalog)
    }

    /// Checks a text as `save` would.
    pub fn try_out(&self, runtime: &Arc<Runtime>, name: &str, tsl: &str) -> Result<(), CommandError> {
        self.check_text(runtime, name, tsl).map(drop)
    }

    /// Saves a text, or with `None` deletes it. Gives the topologies whose workers restart.
    pub fn save(&self, runtime: &Arc<Runtime>, name: &str, tsl: Option<&str>) -> Result<Vec<String>, CommandError> {
        let mut inputs = self.inputs.lock();
        let plan = tsl.map(|tsl| self.check_text(runtime, name, tsl)).transpose()?;
        let (old, running) = (self.all(), runtime.worker_reports());
        runtime.store.put_document(FOLDER, &file_name(name), tsl.map(str::as_bytes))?;
        if let Some(plan) = &plan {
            self.adopt(runtime, plan)?;
        } else if !self.get(name)?.is_stock {
            let mut commit = Commit::default();
            commit.delete(keys::TOPOLOGIES, &format!("active/{name}"));
            runtime.commit(&commit)?;
            self.forget_spawns(runtime, &format!("{name}/"))?;
        }
        self.load(runtime, &mut inputs, plan)?;
        drop(inputs);
        runtime
            .events
            .publish(if tsl.is_some() { "topology.saved" } else { "topology.deleted" }, json!({"topology": name}));
        runtime.announce_change();
        let new = self.all();
        let texts_in = |all: &BTreeMap<String, Topology>, name: &str| Some(all.get(name)?.plan.as_ref()?.texts.clone());
        let restarts = |name: &&String| {
            running.iter().any(|worker| worker.topology == **name) && texts_in(&old, name) != texts_in(&new, name)
        };
        Ok(old.keys().filter(restarts).cloned().collect())
    }

    /// Has one worker run, even if its topology is not active.
    pub fn spawn(&self, runtime: &Arc<Runtime>, name: &str, partition: u32) -> Result<()> {
        if self.all().get(name).is_some_and(|topology| !topology.is_active() && !topology.spawned.contains(&partition))
        {
            let mut commit = Commit::default();
            commit.put(keys::TOPOLOGIES, &format!("spawned/{name}/{partition}"), []);
            runtime.commit(&commit)?;
            runtime.announce_change();
        }
        self.reload(runtime)
    }

    /// `prefix` is `NAME/`, or empty for all.
    pub fn forget_spawns(&self, runtime: &Runtime, prefix: &str) -> Result<()> {
        keys::delete_where(&*runtime.store, keys::TOPOLOGIES, &format!("spawned/{prefix}"), |_, _| true).map(drop)
    }

    pub fn set_active(&self, runtime: &Arc<Runtime>, name: &str, active: bool) -> Result<(), CommandError> {
        if let (true, Topology { plan: None, error, .. }) = (active, self.get(name)?) {
            return Err(CommandError::new("invalid_topology", error.unwrap_or_default()));
        }
        let mut commit = Commit::default();
        commit.put(keys::TOPOLOGIES, &format!("active/{name}"), active.to_string());
        runtime.commit(&commit)?;
        self.forget_spawns(runtime, &format!("{name}/"))?;
        self.reload(runtime)?;
        runtime
            .events
            .publish(if active { "topology.activated" } else { "topology.deactivated" }, json!({"topology": name}));
        runtime.announce_change();
        Ok(())
    }
}
