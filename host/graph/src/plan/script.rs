//! Reading a topology's text, and those that it includes, into the steps that build its graph.

use std::collections::BTreeMap;
use std::sync::Arc;

use nodeyard_message::tsl::{self, Action, Session};
use nodeyard_message::{PackError, kind};
use nodeyard_sandbox::secrets::Secrets;
use serde::{Deserialize, Serialize};

use crate::command::{suggestion, verb_of};
use crate::facilities::GraphSettings;
use crate::node::Halt;

const SETTINGS: [&str; 3] = ["num_partitions", "autostart", "stale_timeout"];

/// Includes can multiply: ten files that each include the next twice make a thousand.
const MAX_STEPS: usize = 10_000;

/// Variables and includes can multiply a script's size too. This is for one worker's, with all of them filled in.
const MAX_BYTES: usize = 16 << 20;
const MAX_BYTES_OF_ALL_WORKERS: usize = 256 << 20;

/// Each topology's text, by its name.
pub type Texts = BTreeMap<String, Text>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Text {
    /// The error says why the file cannot be read as text.
    pub tsl: Result<String, String>,
    /// The plugin that ships it, unless it is a user's.
    pub plugin: Option<String>,
}

/// A statement that does something, with its variables filled in.
pub(super) struct Step {
    /// Where it stands, as `NAME.tsl line N`.
    pub place: String,
    pub action: Action,
    /// The plugin whose script has it, or includes the script that has it.
    pub author: Option<String>,
}

#[derive(Default)]
pub(super) struct Script {
    pub steps: Vec<Step>,
    pub session: Session,
    /// Where each variable was last set.
    places: BTreeMap<String, String>,
    /// The texts that were read.
    pub texts: Texts,
    statements: usize,
    /// How much more it may grow.
    bytes_left: usize,
    message_bytes: usize,
    secrets: Arc<Secrets>,
}

fn can_have_secrets(action: &Action) -> bool {
    match action {
        Action::Set(_) => true,
        Action::Send(message) => verb_of(&message.value).is_some_and(|verb| verb == "make_node" || verb == "make"),
        _ => false,
    }
}

impl Script {
    pub fn read(
        name: &str,
        texts: &Texts,
        settings: &GraphSettings,
        partition: u32,
        partitions: u32,
    ) -> Result<Self, Halt> {
        let log = settings.log;
        let constants = [
            ("partition", partition.to_string()),
            ("topology", name.into()),
            ("config:logs_dir", "logs".into()),
            ("config:offsets_dir", "offsets".into()),
            ("config:deadletter_dir", "dead-letters".into()),
            ("config:num_partitions", partitions.to_string()),
            ("config:segment_size", log.segment_size.to_string()),
            ("config:num_segments", log.num_segments.to_string()),
            ("config:max_lifespan", log.max_lifespan.to_string()),
        ];
        let bytes_left = MAX_BYTES.min(MAX_BYTES_OF_ALL_WORKERS / partitions as usize);
        let mut script = Self {
            bytes_left,
            message_bytes: settings.messages.message_bytes,
            secrets: settings.secrets.clone(),
            ..Self::default()
        };
        script.session.constants = constants.map(|(name, value)| (name.into(), value)).into();
        script.include(name, texts, &mut Vec::new())?;
        Ok(script)
    }

    fn include(&mut self, name: &str, texts: &Texts, including: &mut Vec<String>) -> Result<(), Halt> {
        self.texts.entry(name.into()).or_insert_with(|| texts[name].clone());
        let text = texts[name].tsl.as_ref().map_err(|cause| Halt::Script(format!("{name}.tsl {cause}")))?;
        self.spend(text.len()).map_err(|cause| Halt::Script(format!("{name}.tsl: {cause}")))?;
        including.push(name.into());
        let author = including.iter().find_map(|outer| texts[outer].plugin.clone());
        let statements =
            tsl::parse(text).map_err(|error| Halt::Script(format!("{name}.tsl line {}: {error}", error.line())))?;
        for statement in statements {
            let place = format!("{name}.tsl line {}", statement.line);
            let fault = |cause: String| Halt::Script(format!("{place}: {cause}"));
            self.statements += 1;
            if self.statements > MAX_STEPS {
                return Err(fault(format!("a topology has at most {MAX_STEPS} statements")));
            }
            let action = self.session.run(&statement).map_err(fault)?;
            self.spend_on(&action).map_err(fault)?;
            let secrets = statement.secrets();
            if !secrets.is_empty() && !can_have_secrets(&action) {
                return Err(fault("a secret can only be given to a node, as an argument of make_node".into()));
            }
            for secret in secrets {
                self.secrets.value(&secret).map_err(|error| fault(error.to_string()))?;
            }
            match action {
                Action::None => {}
                Action::Set(variable) => drop(self.places.insert(variable, place)),
                Action::Include(other) => {
                    let other = other.strip_suffix(".tsl").unwrap_or(&other);
                    if including.iter().any(|outer| outer == other) {
                        return Err(fault(format!("include cycle: {} → {other}", including.join(" → "))));
                    } else if !texts.contains_key(other) {
                        return Err(fault(format!(
                            "no topology named {other:?} to include{}",
                            suggestion(other, texts.keys().map(String::as_str))
                        )));
                    }
                    self.include(other, texts, including)?;
                }
                action => self.steps.push(Step { place, action, author: author.clone() }),
            }
        }
        including.pop();
        Ok(())
    }

    fn spend_on(&mut self, action: &Action) -> Result<(), String> {
        let bytes = match action {
            Action::None => self.session.path.len(),
            Action::Set(variable) => self.session.variables[variable].len(),
            Action::Print(text) | Action::Include(text) => text.len(),
            Action::Send(message) => {
                let bytes = message.line().len();
                if kind::is_data(message.kind) && bytes > self.message_bytes {
                    return Err(PackError::TooLarge(self.message_bytes).to_string());
                }
                bytes
            }
        };
        self.spend(bytes)
    }

    fn spend(&mut self, bytes: usize) -> Result<(), String> {
        let too_large = "with its variables and includes filled in, the topology is larger than the limit of 16 MiB \
            for one worker, or 256 MiB for all";
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or(too_large)?;
        Ok(())
    }

    /// A warning for each variable that is nearly a setting, and that no script uses.
    pub fn misspelt_settings(&self) -> Vec<String> {
        let scripts = || self.texts.values().filter_map(|text| text.tsl.as_ref().ok());
        let warning = |(variable, place): (&String, &String)| {
            let hint = suggestion(variable, SETTINGS);
            let is_used = || scripts().any(|script| script.contains(&format!("<{variable}>")));
            let is_misspelt = !hint.is_empty() && !SETTINGS.contains(&variable.as_str()) && !is_used();
            is_misspelt.then(|| format!("{place}: nothing uses the variable {variable}{hint}"))
        };
        self.places.iter().filter_map(warning).collect()
    }

    /// A frontmatter variable, or `default` if it is not set.
    pub fn setting<T>(&self, name: &str, default: T, parse: impl Fn(&str) -> Result<T, String>) -> Result<T, Halt> {
        let parsed = self.session.variables.get(name).map_or(Ok(default), |value| parse(value));
        parsed.map_err(|cause| Halt::Script(format!("{}: {name}: {cause}", self.places[name])))
    }
}
