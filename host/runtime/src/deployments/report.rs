//! Saying what a proposal changes, and what that means for the topologies that run.

use std::collections::BTreeMap;

use nodeyard_graph::Plan;
use nodeyard_store::Result;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Deployments;
use super::candidate::Candidate;
use super::proposal::{PluginFiles, Proposal};
use super::renames::{Rename, only_in, remembers, renames, without_returning_guests};
use crate::history::{Edition, Kind};
use crate::keys;

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Deployment {
    /// Whether anything was changed.
    pub applied: bool,
    pub changes: Vec<Change>,
    /// The topologies whose workers start again with another script.
    pub restarts: Vec<String>,
    /// What will not go on from where something was before.
    pub afresh: Vec<String>,
    /// Nodes that seem renamed. With `carry`, their cursors and state go along.
    pub renames: Vec<Rename>,
    /// What the server has and the request lacks, which `prune` would delete.
    pub left_alone: Vec<String>,
    pub warnings: Vec<String>,
    /// If there is one, nothing was changed.
    pub errors: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Change {
    pub kind: Kind,
    pub name: String,
    pub action: Action,
    /// The script, or the plugin's `.toml`, as it is on the server.
    pub before: Option<String>,
    pub after: Option<String>,
    /// The digest of a plugin's component, if that changes.
    pub digest: Option<String>,
    /// The version that a rollback brings back.
    pub restores: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Create,
    Update,
    Delete,
}

impl Deployments {
    /// The files of that kind that the server has.
    pub(super) fn editions(&self, kind: Kind) -> BTreeMap<String, Edition> {
        if kind == Kind::Plugin {
            return self.plugins.editions();
        }
        let all = self.fleet.topologies.all();
        let saved = all.iter().filter(|(_, topology)| topology.saved.is_some());
        saved.map(|(name, topology)| (name.clone(), Edition::of_script(&topology.tsl))).collect()
    }

    fn changes(&self, proposal: &Proposal) -> Vec<Change> {
        let plugins = proposal.plugins.iter().map(|(name, files)| (name, files.as_ref().map(PluginFiles::edition)));
        let scripts = proposal.topologies.iter().map(|(name, tsl)| (name, tsl.as_deref().map(Edition::of_script)));
        let mut changes = Vec::new();
        for (kind, wanted) in [(Kind::Plugin, Vec::from_iter(plugins)), (Kind::Topology, Vec::from_iter(scripts))] {
            let mut existing = self.editions(kind);
            for (name, new) in wanted {
                let old = existing.remove(name);
                let action = match (&old, &new) {
                    _ if old == new => continue,
                    (None, _) => Action::Create,
                    (_, None) => Action::Delete,
                    _ => Action::Update,
                };
                let old = old.unwrap_or_default();
                let new = new.unwrap_or_default();
                changes.push(Change {
                    kind,
                    name: name.clone(),
                    action,
                    digest: new.component.filter(|digest| old.component.as_ref() != Some(digest)),
                    before: old.text,
                    after: new.text,
                    restores: proposal.restores.get(&(kind, name.clone())).copied(),
                });
            }
        }
        changes
    }

    pub(super) fn report(&self, proposal: &Proposal, candidate: &Candidate, carry: bool) -> Result<Deployment> {
        let mut report =
            Deployment { changes: self.changes(proposal), errors: candidate.errors.clone(), ..Deployment::default() };
        let running = self.fleet.topologies.all();
        for (name, plan) in &candidate.plans {
            let old = running.get(name).and_then(|old| old.plan.as_deref());
            if old.is_some_and(|old| old.texts == plan.texts) {
                continue;
            }
            let mut carried = Vec::new();
            if let Some(old) = old {
                report.restarts.extend(running[name].is_active().then(|| name.clone()));
                let mut renamed = renames(self.store(), old, plan)?;
                if !proposal.restores.is_empty() {
                    renamed = without_returning_guests(self.store(), renamed, old, plan)?;
                }
                if carry {
                    carried.clone_from(&renamed);
                }
                report.renames.extend(renamed);
                report.afresh.extend(self.forgotten(old, plan, &carried)?);
                report.warnings.extend(self.inherited(old, plan)?);
            }
            report.afresh.extend(self.new_readers(plan, &carried)?);
        }
        // The warning about a renamed reader is said in `afresh`, where it holds.
        let others =
            candidate.warnings.iter().filter(|warning| !warning.contains(nodeyard_graph::CURSOR_OF_FORMER_NAME));
        report.warnings.extend(others.cloned().chain(candidate.unfed_logs.iter().map(ToString::to_string)));
        Ok(report)
    }

    /// Tells of the readers that have no cursor, and a backlog to read.
    fn new_readers(&self, plan: &Plan, carried: &[Rename]) -> Result<Vec<String>> {
        let mut backlogs = BTreeMap::<_, u64>::new();
        for reader in
            plan.readers.iter().flatten().filter(|reader| carried.iter().all(|rename| rename.to != reader.node))
        {
            if self.store().get(&keys::cursors(&plan.name, reader.partition), &reader.cursor)?.is_none() {
                let behind = reader.progress(self.store(), &plan.name)?.bytes_behind;
                *backlogs.entry((&reader.node, &reader.log)).or_default() += behind;
            }
        }
        let topology = &plan.name;
        let with_backlog = backlogs.into_iter().filter(|&(_, bytes)| bytes > 0);
        let tell =
            |((node, log), bytes)| format!("{topology}: {node} reads the log {log} from its start ({bytes} bytes)");
        Ok(with_backlog.map(tell).collect())
    }

    /// Tells of the nodes whose positions or state nothing goes on from.
    fn forgotten(&self, old: &Plan, new: &Plan, carried: &[Rename]) -> Result<Vec<String>> {
        let topology = &new.name;
        let mut notes = Vec::new();
        for (name, node) in only_in(old, new) {
            if carried.iter().all(|rename| rename.from != *name) && remembers(self.store(), old, name)? {
                let what = if node.is_source() { "position" } else { "state" };
                notes.push(format!(
                    "{topology}: the {} {name} is gone, and no node goes on from its {what}",
                    node.class()
                ));
            }
        }
        for (name, node) in &new.outline.nodes {
            let before = old.outline.nodes.get(name);
            let class = node.class();
            let is_other_input = before.is_none_or(|before| before.arguments.first() != node.arguments.first());
            if node.is_unrecorded && is_other_input && carried.iter().all(|rename| rename.to != *name) {
                notes.push(format!("{topology}: the {class} {name} begins as a new source"));
            }
        }
        Ok(notes)
    }

    /// Tells of the nodes that go on from state which was gathered in another way.
    fn inherited(&self, old: &Plan, new: &Plan) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        for (name, node) in &new.outline.nodes {
            let Some(before) = old.outline.nodes.get(name).filter(|before| before.is_guest()) else { continue };
            let change = if before.class() != node.class() {
                format!("becomes a {}, over the state that a {} left", node.class(), before.class())
            } else if before.arguments == node.arguments {
                continue;
            } else if node.can_flush() {
                "gets other arguments, and adds to any windows that are still open; its verb flush closes them".into()
            } else {
                "gets other arguments, and adds to the state that it has".into()
            };
            if remembers(self.store(), old, name)? {
                notes.push(format!("{}: {name} {change}", node.place));
            }
        }
        Ok(notes)
    }
}
