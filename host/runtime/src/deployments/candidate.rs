//! What a server would run if a proposal were carried out, checked in full.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nodeyard_graph::node::LogUse;
use nodeyard_graph::{Catalog, CommandError, Plan, PluginVersion, Texts};
use nodeyard_store::Result;

use super::Deployments;
use super::proposal::{PluginFiles, Proposal};
use crate::topologies::{UnfedLog, check_saveable, read_saved, texts};

/// The proposal's plugins, compiled. An error begins with its file, and `None` is for one that goes.
pub(super) type Loaded = BTreeMap<String, Result<Option<Arc<PluginVersion>>, String>>;

#[derive(Default)]
pub struct Candidate {
    pub catalog: Arc<Catalog>,
    pub texts: Texts,
    /// It has every topology that could run.
    pub plans: BTreeMap<String, Arc<Plan>>,
    /// Each begins with its file, and its line if it has one. So do the warnings.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
    pub unfed_logs: Vec<UnfedLog>,
}

impl Candidate {
    /// What its topologies ask of logs, in the order in which to apply that.
    pub(super) fn log_uses(&self) -> Vec<LogUse> {
        let mut uses: Vec<_> = self.plans.values().flat_map(|plan| plan.logs.iter().cloned()).collect();
        LogUse::put_deciding_first(&mut uses);
        uses
    }

    /// Topologies that include the same script have the same errors.
    fn add_error(&mut self, topology: &str, error: String) {
        let has_place = error.split([' ', ':']).next().is_some_and(|file| file.ends_with(".tsl"));
        let error = if has_place { error } else { format!("{topology}.tsl: {error}") };
        if !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }
}

impl Deployments {
    /// Changes nothing. It takes as long as the proposal's plugins take to compile.
    pub fn candidate(&self, proposal: &Proposal) -> Result<Candidate> {
        self.check(proposal, &self.load(proposal))
    }

    pub(super) fn load(&self, proposal: &Proposal) -> Loaded {
        let load = |(name, files): (&String, &Option<PluginFiles>)| {
            let version = match files {
                Some(files) => self.load_plugin(name, files, proposal.restores.is_empty()).map(Some),
                None if self.plugins.is_embedded(name) => self.plugins.load_aside(name, None, None).map(Some),
                None => Ok(None),
            };
            (name.clone(), version)
        };
        proposal.plugins.iter().map(load).collect()
    }

    fn load_plugin(&self, name: &str, files: &PluginFiles, is_sent: bool) -> Result<Arc<PluginVersion>, String> {
        let active = self.plugins.active(name);
        if let Some((version, _)) = active.as_ref().filter(|(_, edition)| *edition == files.edition()) {
            return Ok(version.clone());
        }
        if let Some(config) = &files.config
            && is_sent
            && active.is_none_or(|(_, edition)| edition.text != files.config)
        {
            self.plugins.check_sent_config(name, config)?;
        }
        self.plugins.load_aside(name, files.wasm.as_deref(), files.config.as_deref())
    }

    fn catalog_with(&self, loaded: &Loaded, errors: &mut Vec<String>) -> Catalog {
        let mut catalog = Catalog::clone(&self.plugins.catalog());
        catalog.compiling.retain(|name| !loaded.contains_key(name));
        for (name, version) in loaded {
            match version {
                Ok(Some(version)) => drop(catalog.plugins.insert(name.clone(), version.clone())),
                Ok(None) => drop(catalog.plugins.remove(name)),
                Err(error) => errors.push(error.clone()),
            }
        }
        let clash = |name: &String| Some(format!("{name}.wasm: {}", self.plugins.clash_in(&catalog, name)?));
        errors.extend(loaded.keys().find_map(clash));
        catalog
    }

    /// The plugins and texts that a proposal would give, whether its topologies could run or not.
    pub fn load_apart(&self, proposal: &Proposal) -> Result<(Arc<Catalog>, Texts), CommandError> {
        let Candidate { catalog, texts, errors, .. } = self.gather(proposal, &self.load(proposal))?;
        errors.first().map_or(Ok((catalog, texts)), |error| Err(CommandError::new("invalid_input", error)))
    }

    /// A candidate that has no plans yet.
    fn gather(&self, proposal: &Proposal, loaded: &Loaded) -> Result<Candidate> {
        let mut candidate = Candidate::default();
        candidate.catalog = Arc::new(self.catalog_with(loaded, &mut candidate.errors));
        let mut saved = read_saved(self.store())?;
        for (name, tsl) in &proposal.topologies {
            let Some(tsl) = tsl else {
                saved.remove(name);
                continue;
            };
            match check_saveable(name, tsl) {
                Ok(()) => drop(saved.insert(name.clone(), tsl.clone().into())),
                Err(error) => candidate.add_error(name, error.message),
            }
        }
        candidate.texts = texts(&saved, &candidate.catalog);
        Ok(candidate)
    }

    pub(super) fn check(&self, proposal: &Proposal, loaded: &Loaded) -> Result<Candidate> {
        let mut candidate = self.gather(proposal, loaded)?;
        let running = self.fleet.topologies.all();
        let mut concerned = Vec::new();
        for (name, text) in &candidate.texts.clone() {
            let old = running.get(name);
            let is_proposed = proposal.topologies.contains_key(name)
                || text.plugin.as_ref().is_some_and(|plugin| loaded.contains_key(plugin));
            let current = old
                .and_then(|old| old.plan.clone())
                .filter(|plan| plan.is_current(&candidate.texts, &candidate.catalog));
            if is_proposed || current.is_none() {
                concerned.push(name.clone());
            }
            let check =
                || self.fleet.topologies.check(name, &candidate.texts, &candidate.catalog, &mut BTreeSet::new());
            match current.map_or_else(|| check().map(Arc::new), Ok) {
                Ok(plan) => drop(candidate.plans.insert(name.clone(), plan)),
                // What is broken already does not stand in the way of a change to something else.
                Err(_) if !is_proposed && old.is_some_and(|old| old.error.is_some()) => {}
                Err(error) => candidate.add_error(name, error.message),
            }
        }
        self.review(&mut candidate, &concerned)?;
        Ok(candidate)
    }

    /// Finds what shows only when the topologies are seen together.
    fn review(&self, candidate: &mut Candidate, concerned: &[String]) -> Result<()> {
        let uses = candidate.log_uses();
        let plans = candidate.plans.clone();
        for plan in concerned.iter().filter_map(|name| plans.get(name)) {
            for used in &plan.logs {
                if let Err(error) = used.check_count(used.count_among(&uses, self.store())?) {
                    candidate.add_error(&plan.name, error.message);
                }
            }
            let ungranted = plan.touches.iter().filter(|touch| !touch.is_granted);
            let complaints = ungranted.map(|touch| format!("{}.tsl: it {}", plan.name, touch.complaint()));
            for warning in plan.warnings.iter().cloned().chain(complaints) {
                if !candidate.warnings.contains(&warning) {
                    candidate.warnings.push(warning);
                }
            }
            let others = plans.values().map(|other| &**other);
            candidate.warnings.extend(crate::topologies::clashes(plan, others.clone()));
            candidate.unfed_logs.extend(self.fleet.topologies.unfed_logs(plan, others, &candidate.catalog)?);
        }
        Ok(())
    }
}
