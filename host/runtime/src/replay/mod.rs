//! Running a topology as it is and as it might be over the same recorded input, and comparing what comes out.
//!
//! Each version is a simulation over a scratch store, through which the live input logs can only be read.

mod comparison;
mod control;
mod notes;
mod recording;
mod report;
mod sorting;
mod tally;
mod timeline;
mod version;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nodeyard_graph::CommandError;
use nodeyard_graph::command::suggestion;
use nodeyard_message::path;
use nodeyard_store::{Start, Store};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa::ToSchema;

use self::comparison::{Outputs, Production, compare};
pub use self::control::{ReplayControl, ReplayProgress};
use self::notes::{changed_connectors, changes_out_of_reach, untried_in};
pub use self::report::{ChangedExample, OutputComparison, OutputKind, ReplayReport, ReplayedInput, VersionRun};
use self::timeline::Timeline;
use self::version::{Running, Script, Staged};
use crate::deployments::{Deployments, SentPlugin};
use crate::fleet::Fleet;

/// Each takes a core from the workers.
const MAX_AT_ONCE: usize = 2;
/// The clock runs on for this long after the last message, for the timers that it has set.
const LAST_WAIT: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReplayRequest {
    pub topology: String,
    /// The candidate's script. Left out, it is the one on the server.
    pub tsl: Option<String>,
    /// Other scripts that the candidate includes, by name, in place of the server's.
    #[serde(default)]
    pub includes: BTreeMap<String, String>,
    /// The candidate's plugins, by name, in place of the server's. One with a new name replaces the plugin whose classes
    /// it has, and one with no `config` keeps the server's.
    #[serde(default)]
    pub plugins: BTreeMap<String, SentPlugin>,
    /// The digests of components, by name. It is an error if the candidate does not use one, and so would not try it.
    #[serde(default)]
    pub must_use: BTreeMap<String, String>,
    /// `start`, or a time of arrival such as `2026-12-20T08:00:00Z` or `-1h`.
    pub since: String,
    /// A time of arrival. Left out, it is now.
    pub until: Option<String>,
}

pub struct Replays {
    fleet: Arc<Fleet>,
    deployments: Arc<Deployments>,
    scratch: PathBuf,
    turns: Arc<Semaphore>,
}

/// A replay whose versions both load, and that has input.
pub struct Replay {
    live: Arc<dyn Store>,
    current: Option<Staged>,
    candidate: Staged,
    timeline: Timeline,
    notes: Vec<String>,
    /// A connector has changed. Its stand-in cannot show what that does.
    has_untried_change: bool,
    control: Arc<ReplayControl>,
    folder: TempDir,
    _turn: OwnedSemaphorePermit,
}

fn scratch_failed(error: std::io::Error) -> CommandError {
    CommandError::new("storage_unavailable", format_args!("the replay cannot use its scratch folder: {error}"))
}

fn time_of(name: &str, text: &str) -> Result<Start, CommandError> {
    match text.parse() {
        Ok(time @ (Start::Oldest | Start::End | Start::Time(_))) => Ok(time),
        Ok(_) => Err(CommandError::usage(format_args!("{name} is a time, such as 2026-12-20T08:00:00Z or -1h"))),
        Err(cause) => Err(CommandError::usage(format_args!("{name}: {cause}"))),
    }
}

impl Replays {
    pub(crate) fn new(fleet: Arc<Fleet>, deployments: Arc<Deployments>, scratch: PathBuf) -> Self {
        Self { fleet, deployments, scratch, turns: Arc::new(Semaphore::new(MAX_AT_ONCE)) }
    }

    /// Compiles and checks all that the replay needs.
    pub fn prepare(&self, request: ReplayRequest, control: Arc<ReplayControl>) -> Result<Replay, CommandError> {
        let name = request.topology.clone();
        path::check_name("topology", &name).map_err(CommandError::usage)?;
        let since = time_of("since", &request.since)?;
        let until = request.until.as_ref().map_or(Ok(Start::End), |until| time_of("until", until))?;
        let busy = |_| CommandError::new("too_many_runs", format_args!("{MAX_AT_ONCE} replays are running already"));
        let turn = self.turns.clone().try_acquire_owned().map_err(busy)?;
        self.deployments.catch_up()?;
        let current = self.fleet.topologies.all().get(&name).and_then(|topology| topology.plan.clone());
        let must_use = request.must_use.clone();
        let candidate = self.candidate_script(request)?;

        std::fs::create_dir_all(&self.scratch).map_err(scratch_failed)?;
        let folder = TempDir::new_in(&self.scratch).map_err(scratch_failed)?;
        let live = &self.fleet.facilities;
        let stage = |script, role: &str| Staged::new(live, &name, script, &folder.path().join(role), &control);
        let current = current.map(|plan| Script { texts: plan.texts.clone(), catalog: plan.catalog.clone() });
        let current = current.map(|script| stage(script, "current")).transpose()?;
        let candidate = stage(candidate, "candidate")?;

        let is_used = |digest: &str| {
            let mut used =
                candidate.plan.plugins.iter().filter_map(|name| candidate.plan.catalog.plugins.get(name)?.compiled());
            used.any(|plugin| plugin.digest == digest)
        };
        if let Some((plugin, _)) = must_use.iter().find(|(_, digest)| !is_used(digest)) {
            return Err(CommandError::usage(format_args!("{name} uses no class of the plugin {plugin}")));
        }

        let versions = || current.iter().chain([&candidate]);
        let mut notes: BTreeSet<_> = versions().flat_map(|version| untried_in(&version.plan)).collect();
        if current
            .as_ref()
            .is_some_and(|current| current.plan.is_current(&candidate.plan.texts, &candidate.plan.catalog))
        {
            notes.insert("the candidate has the same script and plugins as the version that runs".into());
        }
        if current.as_ref().is_some_and(|current| current.plan.partitions != candidate.plan.partitions) {
            notes.insert("the candidate has another num_partitions, which apply refuses while there is state".into());
        }
        let changed_connectors =
            current.as_ref().map(|current| changed_connectors(&current.plan, &candidate.plan)).unwrap_or_default();
        let has_untried_change = !changed_connectors.is_empty();
        notes.extend(changed_connectors);
        let inputs = versions().flat_map(|version| version.plan.outline.input_logs()).collect();
        let timeline = Timeline::new(&*live.store, inputs, since, until)?;
        if timeline.next_second().is_none() {
            return Err(CommandError::new("no_input", nothing_to_replay(&name, &timeline, &notes)));
        }
        for stretch in &timeline.stretches {
            let readers = versions().filter(|version| version.reads(&stretch.log)).count();
            control.bytes_total.fetch_add(stretch.bytes * readers as u64, Relaxed);
            versions().for_each(|version| version.show(&stretch.log, stretch.partition, stretch.shown.clone()));
        }
        let notes = notes.into_iter().collect();
        Ok(Replay {
            live: live.store.clone(),
            current,
            candidate,
            timeline,
            notes,
            has_untried_change,
            control,
            folder,
            _turn: turn,
        })
    }

    fn candidate_script(&self, request: ReplayRequest) -> Result<Script, CommandError> {
        let ReplayRequest { topology, tsl, mut includes, plugins, .. } = request;
        includes.extend(tsl.map(|tsl| (topology.clone(), tsl)));
        let mut proposal = self.deployments.proposal(includes, plugins)?;
        self.deployments.take_as_new_versions(&mut proposal);
        let (catalog, texts) = self.deployments.load_apart(&proposal)?;
        if !texts.contains_key(&topology) {
            let hint = suggestion(&topology, texts.keys().map(String::as_str));
            return Err(CommandError::not_found(format_args!("no topology named {topology}{hint}")));
        }
        Ok(Script { texts, catalog })
    }
}

fn nothing_to_replay(topology: &str, timeline: &Timeline, notes: &BTreeSet<String>) -> String {
    let logs = Vec::from_iter(timeline.stretches.iter().map(|stretch| stretch.log.as_str()).collect::<BTreeSet<_>>());
    if !logs.is_empty() {
        return format!("no message has arrived in {} in that time, so there is nothing to replay", logs.join(" or "));
    }
    let notes: String = notes.iter().map(|note| format!("; {note}")).collect();
    format!("{topology} reads no existing log that others write, so there is nothing to replay{notes}")
}

impl Replay {
    pub fn run(self) -> Result<ReplayReport, CommandError> {
        let Self { live, current, candidate, mut timeline, mut notes, has_untried_change, control, folder, _turn } =
            self;
        let topology = candidate.plan.name.clone();
        let outlines: Vec<_> = current.iter().chain([&candidate]).map(|version| version.plan.outline.clone()).collect();
        let outputs = Arc::new(Outputs::of(&Vec::from_iter(&outlines)));
        let production = || Production::new(outputs.clone(), folder.path()).map_err(scratch_failed);
        let from = timeline.next_second().unwrap_or_default();
        let mut current = current.map(|version| version.start(from, production()?)).transpose()?;
        let mut candidate = candidate.start(from, production()?)?;
        let until = play(&*live, &mut timeline, &mut Vec::from_iter(current.iter_mut().chain([&mut candidate])))?;

        control.is_comparing.store(true, Relaxed);
        let (current, before) = current.map(Running::finish).unzip();
        let (candidate, after) = candidate.finish();
        let before = before.map_or_else(production, Ok)?;
        let mut outputs = compare(before, after, folder.path(), &control.stop).map_err(scratch_failed)?;
        let dead_letters = outputs.pop().expect("the dead letters sort last among the outputs");
        outputs.retain(|output| output.kind != OutputKind::Stream || output.differs() || output.same > 0);

        let mut inputs = BTreeMap::<String, u64>::new();
        for stretch in timeline.stretches {
            *inputs.entry(stretch.log).or_default() += stretch.bytes;
        }
        // Where both stop early, the rest of the input was not compared, and may well differ.
        let has_stopped = current.iter().chain([&candidate]).any(|run| run.stopped.is_some());
        let refused_before = current.as_ref().map_or(&[][..], |run| &run.refused);
        let refused_guests = Vec::from_iter(candidate.refused.iter().map(|refused| refused.node.as_str()));
        let out_of_reach = match &outlines[..] {
            [current, candidate] => changes_out_of_reach(current, candidate, &refused_guests),
            _ => Vec::new(),
        };
        let has_untried_change = has_untried_change || !out_of_reach.is_empty();
        notes.extend(out_of_reach);
        let differs = outputs.iter().chain([&dead_letters]).any(OutputComparison::differs)
            || has_stopped
            || has_untried_change
            || refused_before != candidate.refused;
        let inputs = inputs.into_iter().map(|(log, bytes)| ReplayedInput { log, bytes }).collect();
        Ok(ReplayReport { topology, differs, inputs, from, until, current, candidate, outputs, dead_letters, notes })
    }
}

/// Takes the versions through the input side by side. Gives the second in which the last message arrived.
fn play(live: &dyn Store, timeline: &mut Timeline, versions: &mut [&mut Running]) -> Result<u64, CommandError> {
    let mut last = 0;
    while let Some(second) = timeline.next_second() {
        last = second;
        timeline.advance(live, second)?;
        for version in versions.iter_mut() {
            version.step(|simulation, out| simulation.run_until(Duration::from_secs(second), out))?;
            for stretch in &timeline.stretches {
                version.staged.show(&stretch.log, stretch.partition, stretch.shown.clone());
            }
            version.step(|simulation, out| simulation.settle(out))?;
        }
    }
    for version in versions {
        version.step(|simulation, out| {
            simulation.run_until(Duration::from_secs(last) + LAST_WAIT, out)?;
            simulation.await_timers(out)?;
            simulation.await_held(out)?;
            simulation.flush(out)
        })?;
    }
    Ok(last)
}
