//! Reading a topology's text, and those that it includes, into the steps that build its graph.

use std::collections::BTreeMap;

use nodeyard_message::tsl::{self, Action, Session};

use crate::command::suggestion;
use crate::facilities::GraphSettings;
use crate::node::Halt;

/// Includes can multiply: ten files that each include the next twice make a thousand.
const MAX_STEPS: usize = 10_000;

/// TSL by topology name; an error if the file cannot be read as text.
pub type Texts = BTreeMap<String, Result<String, String>>;

/// A statement that does something, with its variables filled in.
pub(super) struct Step {
    /// Where it stands, as `NAME.tsl line N`.
    pub place: String,
    pub action: Action,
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
            ("config:num_partitions", partitions.to_string()),
            ("config:segment_size", log.segment_size.to_string()),
            ("config:num_segments", log.num_segments.to_string()),
            ("config:max_lifespan", log.max_lifespan.to_string()),
        ];
        let mut script = Self::default();
        script.session.constants = constants.map(|(name, value)| (name.into(), value)).into();
        script.include(name, texts, &mut Vec::new())?;
        Ok(script)
    }

    fn include(&mut self, name: &str, texts: &Texts, including: &mut Vec<String>) -> Result<(), Halt> {
        self.texts.insert(name.into(), texts[name].clone());
        let text = texts[name].as_ref().map_err(|cause| Halt::Script(format!("{name}.tsl {cause}")))?;
        including.push(name.into());
        let statements =
            tsl::parse(text).map_err(|error| Halt::Script(format!("{name}.tsl line {}: {error}", error.line())))?;
        for statement in statements {
            let place = format!("{name}.tsl line {}", statement.line);
            let fault = |cause: String| Halt::Script(format!("{place}: {cause}"));
            self.statements += 1;
            if self.statements > MAX_STEPS {
                return Err(fault(format!("a topology has at most {MAX_STEPS} statements")));
            }
            match self.session.run(&statement).map_err(fault)? {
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
                action => self.steps.push(Step { place, action }),
            }
        }
        including.pop();
        Ok(())
    }

    /// A frontmatter variable, or `default` if it is not set.
    pub fn setting<T>(&self, name: &str, default: T, parse: impl Fn(&str) -> Result<T, String>) -> Result<T, Halt> {
        let parsed = self.session.variables.get(name).map_or(Ok(default), |value| parse(value));
        parsed.map_err(|cause| Halt::Script(format!("{}: {name}: {cause}", self.places[name])))
    }
}
