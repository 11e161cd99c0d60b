//! Taking a topology back to a time, so that it handles its input from then on once more.

use std::collections::BTreeMap;

use nodeyard_graph::held::Summary;
use nodeyard_graph::node::Reader;
use nodeyard_graph::{CommandError, Plan};
use nodeyard_store::{Commit, Position, Read, Start, Store, StoreError, delete_where, lag};
use serde::Serialize;
use utoipa::ToSchema;

use crate::fleet::Fleet;
use crate::keys;

/// Messages are counted in this much of each partition, and the rest is estimated.
const COUNTED_BYTES: u64 = 16 << 20;
/// What the host keeps about a guest's state. See [`keys::about`].
const ABOUT_STATE: [&str; 4] = ["usage", "streak", "timer/", "catch-up/"];

/// The seconds by which a caller's clock may be ahead.
const CLOCK_SLACK: u64 = 60;

/// The reply to `topologies reprocess`.
#[derive(Serialize, ToSchema)]
pub(crate) struct Reprocessing {
    /// The time that it goes back to, in a form that means the same later.
    since: String,
    /// This is false in a dry run.
    done: bool,
    inputs: Vec<RepeatedInput>,
    /// Where the results go a second time.
    repeats: Vec<String>,
    warnings: Vec<String>,
}

#[derive(Default, Serialize, ToSchema)]
struct RepeatedInput {
    node: String,
    log: String,
    bytes: u64,
    messages: u64,
    /// Whether `messages` is worked out from a part of them.
    is_estimate: bool,
}

pub(crate) struct Reprocess<'a> {
    pub fleet: &'a Fleet,
    pub plan: &'a Plan,
    /// In seconds since 1970. With 0, it is all that the logs still have.
    pub since: u64,
    pub clears_state: bool,
}

impl Reprocess<'_> {
    fn store(&self) -> &dyn Store {
        &*self.fleet.facilities.store
    }

    /// The readers of its input logs, or else those of the logs that it writes itself.
    fn readers(&self, of_inputs: bool) -> impl Iterator<Item = &Reader> {
        let inputs = self.plan.outline.input_logs();
        self.plan.readers.iter().flatten().filter(move |reader| inputs.contains(reader.log.as_str()) == of_inputs)
    }

    fn cursor(&self, reader: &Reader) -> Result<Position, StoreError> {
        Ok(reader.progress(self.store(), &self.plan.name)?.position)
    }

    /// A reader that has not got as far as the time stays where it is, and so skips nothing.
    fn target(&self, reader: &Reader) -> Result<Position, StoreError> {
        Ok(self.store().locate(&reader.log, reader.partition, Start::Time(self.since))?.min(self.cursor(reader)?))
    }

    /// Says what would be repeated, and changes nothing.
    pub fn describe(&self) -> Result<Reprocessing, CommandError> {
        let name = &self.plan.name;
        if self.readers(true).next().is_none() {
            return Err(CommandError::refused(format_args!(
                "{name} reads no log that it could read again; only what has come through a log or a webhook is kept"
            )));
        }
        if self.since > nodeyard_message::now() as u64 + CLOCK_SLACK {
            return Err(CommandError::usage("that time is in the future, so nothing would be handled again"));
        }
        let mut inputs = BTreeMap::<_, RepeatedInput>::new();
        let mut warnings = self.warnings();
        for reader @ Reader { node, log, .. } in self.readers(true) {
            let fresh = || RepeatedInput { node: node.clone(), log: log.clone(), ..RepeatedInput::default() };
            self.measure(reader, inputs.entry((node, log)).or_insert_with(fresh))?;
            warnings.extend(self.beyond_retention(reader)?.filter(|warning| !warnings.contains(warning)));
        }
        let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(self.since);
        let since = if self.since == 0 { "start".into() } else { humantime::format_rfc3339_seconds(time).to_string() };
        Ok(Reprocessing {
            since,
            done: false,
            inputs: inputs.into_values().collect(),
            repeats: self.repeats(),
            warnings,
        })
    }

    fn measure(&self, reader: &Reader, input: &mut RepeatedInput) -> Result<(), StoreError> {
        let segments = self.store().segments(&reader.log, reader.partition)?;
        let mut from = self.target(reader)?;
        let cursor = self.cursor(reader)?;
        let bytes = lag(&segments, from).bytes.saturating_sub(lag(&segments, cursor).bytes);
        let mut counted_bytes = 0;
        let mut messages = 0;
        while counted_bytes < bytes.min(COUNTED_BYTES)
            && let Read::Records(chunk) = self.store().read(&reader.log, reader.partition, from, 1 << 20)?
        {
            for (start, _, end) in chunk.records().take_while(|&(start, ..)| start < cursor) {
                counted_bytes += end.off - start.off;
                messages += 1;
            }
            from = chunk.end();
            if from >= cursor {
                break;
            }
        }
        input.bytes += bytes;
        input.is_estimate |= counted_bytes < bytes;
        input.messages += (messages as f64 * bytes as f64 / counted_bytes.max(1) as f64).round() as u64;
        Ok(())
    }

    fn beyond_retention(&self, Reader { log, partition, .. }: &Reader) -> Result<Option<String>, StoreError> {
        let oldest = self.store().locate(log, *partition, Start::Oldest)?;
        let has_lost_some = self.store().log_config(log)?.is_some_and(|config| oldest.seg > config.first_segment);
        let is_too_early = self.store().arrival(log, *partition, oldest)?.is_some_and(|first| first > self.since);
        Ok((has_lost_some && is_too_early)
            .then(|| format!("retention has deleted some of the log {log} from that time on")))
    }

    fn repeats(&self) -> Vec<String> {
        let all = self.fleet.topologies.all();
        let mut repeats = Vec::new();
        for log in self.plan.outline.written_logs() {
            let others =
                all.values().filter_map(|other| other.plan.as_ref()).filter(|other| other.name != self.plan.name);
            let readers: Vec<_> =
                others.filter(|other| other.read_logs.contains_key(log)).map(|other| &*other.name).collect();
            let onward = if readers.is_empty() { String::new() } else { format!(", and so to {}", readers.join(", ")) };
            repeats.push(format!("the results are appended to the log {log} again{onward}"));
        }
        for (name, node) in &self.plan.outline.nodes {
            let grants = self.plan.catalog.plugins.get(&node.info.plugin).map(|plugin| &plugin.grants);
            if node.is_connector && !node.is_source() {
                repeats.push(format!("the {} {name} sends the results again, as new messages", node.class()));
            } else if grants.is_some_and(|grants| grants.allow_effects()) {
                repeats.push(format!("{name} makes its requests, or writes its files, again"));
            }
        }
        repeats
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let topology = &self.plan.name;
        if self.fleet.topologies.get(topology).is_ok_and(|topology| !topology.is_active()) {
            warnings.push(format!("{topology} is not active, so nothing is repeated until it is activated"));
        }
        for (name, node) in &self.plan.outline.nodes {
            if node.is_unrecorded {
                warnings
                    .push(format!("the {} {name} keeps no record, so what it has read is not repeated", node.class()));
            } else if node.can_flush() && !self.clears_state {
                warnings.push(format!(
                    "{name} keeps its state, so messages for windows that it has closed become dead letters"
                ));
            } else if node.can_flush() && self.since > 0 {
                warnings.push(format!("a window of {name} that is open at that time gets only its later part"));
            }
        }
        let written = self.plan.outline.written_logs();
        for (other, known) in self.fleet.topologies.all().iter().filter(|(other, _)| *other != topology) {
            let Some(outline) = known.plan.as_ref().map(|plan| &plan.outline) else { continue };
            let is_fed = |name| {
                outline
                    .upstream_of(name)
                    .iter()
                    .flat_map(|&earlier| &outline.nodes[earlier].reads)
                    .any(|log| written.contains(log.as_str()))
            };
            if outline.nodes.iter().any(|(name, node)| node.can_flush() && is_fed(name)) {
                warnings.push(format!("{other} keeps its windows, so what is repeated is late there, or counts twice"));
            }
        }
        for log in &self.plan.outline.read_logs() & &self.plan.outline.written_logs() {
            warnings.push(format!(
                "the log {log} is filled by the topology itself; whatever others wrote to it is not repeated"
            ));
        }
        warnings
    }

    /// Stops the workers, changes their keys, and starts them again.
    pub fn carry_out(&self) -> Result<Reprocessing, CommandError> {
        let name = &self.plan.name;
        self.describe()?;
        self.fleet.pause(name, "reprocessing")?;
        let prepared = self.describe().and_then(|description| Ok((description, self.moved_cursors()?)));
        let (description, cursors) = match prepared {
            Ok(prepared) => prepared,
            Err(error) => {
                self.fleet.resume(name)?;
                return Err(error);
            }
        };
        // If this fails, the topology stays paused, and does not run on half of its state.
        if self.clears_state {
            self.clear_state()?;
        }
        self.fleet.facilities.commit(&cursors)?;
        self.fleet.resume(name)?;
        self.fleet.announce("topology.reprocessed", name);
        Ok(Reprocessing { done: true, ..description })
    }

    fn moved_cursors(&self) -> Result<Commit, CommandError> {
        let name = &self.plan.name;
        let mut commit = Commit::default();
        let mut set = |reader: &Reader, position: Position| {
            commit.put(&keys::cursors(name, reader.partition), &reader.cursor, position.to_string());
        };
        for reader in self.readers(true) {
            set(reader, self.target(reader)?);
        }
        if self.clears_state {
            self.refuse_if_guests_hold_messages()?;
            // What is on its way through its own logs will come again, and must not be counted twice.
            for reader in self.readers(false) {
                self.refuse_if_behind(reader)?;
                set(reader, self.store().locate(&reader.log, reader.partition, Start::End)?);
            }
        }
        Ok(commit)
    }

    fn refuse_if_guests_hold_messages(&self) -> Result<(), CommandError> {
        for partition in 0..self.plan.partitions {
            for (name, held) in Summary::read(self.store(), &self.plan.name, partition)?.0 {
                if !held.numbers.is_empty() && self.plan.outline.nodes.get(&name).is_some_and(|node| node.is_guest()) {
                    return Err(CommandError::refused(format_args!(
                        "{name} holds messages that it has not finished; wait for it, or run `give_up {name}` in its worker"
                    )));
                }
            }
        }
        Ok(())
    }

    fn refuse_if_behind(&self, reader: &Reader) -> Result<(), CommandError> {
        let Reader { node, log, partition, .. } = reader;
        let Read::Records(chunk) = self.store().read(log, *partition, self.cursor(reader)?, 1)? else { return Ok(()) };
        let is_earlier = |timestamp: &str| timestamp.parse().is_ok_and(|time: f64| time < self.since as f64);
        if chunk.records().any(|(_, record, _)| is_earlier(record.timestamp)) {
            return Err(CommandError::refused(format_args!(
                "{node} has yet to read messages of the log {log} from before that time; wait until it has"
            )));
        }
        Ok(())
    }

    /// Connectors keep their places in files and their names in other systems.
    fn clear_state(&self) -> Result<(), StoreError> {
        for space in (0..self.plan.partitions).map(|partition| keys::worker(&self.plan.name, partition)) {
            delete_where(self.store(), &space, keys::STATE, |_, _| true)?;
            for (name, _) in self.plan.outline.nodes.iter().filter(|(_, node)| node.is_guest()) {
                for what in ABOUT_STATE {
                    delete_where(self.store(), &space, &keys::about(name, what), |_, _| true)?;
                }
            }
        }
        Ok(())
    }
}
