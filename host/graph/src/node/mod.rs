//! What every node is, built in or a guest.

mod class;
mod context;
mod halt;
mod log_use;
mod touch;

use std::sync::Arc;
use std::time::{Duration, Instant};

use nodeyard_message::Batch;
use nodeyard_message::schema::{Class, Verb};
use nodeyard_sandbox::Plugin;
use serde_json::Value;

pub use self::class::{ClassInfo, NodeSpec, Shape, named_words, unknown_name_among};
pub use self::context::{AfterCommit, Counters, NodeContext, Outgoing, Turn};
pub use self::halt::Halt;
pub use self::log_use::{LogUse, MIN_SEGMENT_SIZE};
pub(crate) use self::log_use::{log_argument, log_name, with_partition_apart, without_partition_pattern};
pub use self::touch::{Access, Touch, granted_folders};
use crate::command::{Call, CommandError, Reply};
use crate::held::Held;
pub use crate::reader::{Progress, Reader, Sources};

/// When a node next has something to do by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Next {
    Now,
    At(Instant),
    /// It has nothing to do until the graph's signal is woken.
    Idle,
}

pub trait Node: Send {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        cx.emit(batch);
        Ok(())
    }

    /// Lets a source read, or a timer fire. Only workers and pipes poll.
    fn poll(&mut self, _cx: &mut NodeContext) -> Result<Next, Halt> {
        Ok(Next::Idle)
    }

    /// Runs one of the verbs or requests that its class declares.
    fn command(&mut self, call: &Call, _cx: &mut NodeContext) -> Reply {
        Err(CommandError::new("unknown_command", format_args!("unknown command: {}", call.verb.name)))
    }

    /// Makes effects outside the store durable, just before the commit that speaks for them.
    fn flush(&mut self, _cx: &mut NodeContext) -> Result<(), Halt> {
        Ok(())
    }

    /// If this is true, `poll` works off what the node holds. Otherwise the graph offers that to `fill` again.
    fn works_off_held(&self) -> bool {
        false
    }

    /// While this is true, nothing upstream of the node is read.
    fn is_full(&self, held: &Held) -> bool {
        !held.is_empty()
    }

    /// What `dump_node` shows beyond the counters: an object.
    fn details(&self) -> Value {
        Value::Object(Default::default())
    }

    fn log_use(&self) -> Option<LogUse> {
        None
    }

    /// The partitions that it reads of the log that it uses.
    fn cursors(&self) -> Vec<CursorKey> {
        Vec::new()
    }

    /// For a source that reads something other than a log: it has emitted all that was there at this time.
    fn read_until(&self) -> Option<f64> {
        None
    }

    /// For such a source: it reads several inputs in turns, so their messages overtake each other.
    fn mixes_inputs(&self) -> bool {
        false
    }

    /// For such a source: how much waits to be read, if it can tell. It is asked also while it is not polled.
    fn unread_bytes(&self) -> u64 {
        0
    }

    fn shared_input(&self) -> Option<SharedInput> {
        None
    }

    /// When the last of its timers is due, as a time since 1970.
    fn last_timer(&self) -> Option<Duration> {
        None
    }

    /// A guest is told where its messages come from, whenever the wiring has changed.
    fn set_sources(&mut self, _sources: Arc<Sources>) {}

    /// The plugin whose code it runs, if it is a guest.
    fn plugin(&self) -> Option<&Arc<Plugin>> {
        None
    }
}

/// An input that a topology's workers share out. Only its script can make such a source, and must do so in all alike.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum SharedInput {
    /// The files that match this pattern.
    Files(String),
    /// The deliveries to a webhook, which the server checks by the node's arguments.
    Hook { name: String, arguments: Vec<String> },
}

/// Where the cursor into one partition is kept.
pub struct CursorKey {
    pub partition: u32,
    pub key: String,
}

/// Something that only one node of a topology should have, counting each worker's copies.
#[derive(Clone)]
pub struct Claim {
    /// Two claims clash if this is the same.
    pub key: String,
    /// What is said of the second node. The sentence lacks its subject.
    pub complaint: String,
    /// Otherwise a clash is only warned of.
    pub is_refused: bool,
}

/// A class whose code is the host's own.
#[derive(Clone)]
pub struct Builtin {
    pub(crate) info: Arc<ClassInfo>,
    pub(crate) make: MakeNode,
    pub(crate) touches: ListTouches,
    pub(crate) claim: fn(&NodeSpec) -> Option<Claim>,
    pub(crate) needs_grant_only_when_confined: bool,
    pub(crate) takes_secrets: bool,
    pub(crate) respell: fn(&mut Vec<String>),
    pub(crate) is_connector: bool,
    pub(crate) recording: Option<NameLog>,
}

type NameLog = fn(&NodeSpec) -> String;

/// This is given a node's checked arguments.
type ListTouches = fn(&[String]) -> Vec<Touch>;

pub type MakeNode = fn(&NodeSpec) -> Result<Box<dyn Node>, CommandError>;

impl Builtin {
    pub fn new(class: Class, shape: Shape, make: MakeNode) -> Self {
        let info = Arc::new(ClassInfo { class, shape, requests: Vec::new(), plugin: String::new() });
        Self {
            info,
            make,
            touches: |_| Vec::new(),
            claim: |_| None,
            needs_grant_only_when_confined: false,
            takes_secrets: false,
            respell: |_| (),
            is_connector: false,
            recording: None,
        }
    }

    /// Declares what its nodes reach outside their graph. In a plugin's topology that needs the plugin's grant.
    pub fn touching(self, touches: ListTouches) -> Self {
        Self { touches, ..self }
    }

    /// Declares what two of its nodes cannot share.
    pub fn claiming(self, claim: fn(&NodeSpec) -> Option<Claim>) -> Self {
        Self { claim, ..self }
    }

    /// This is only for the classes of 0.1.0, which plugins' topologies may use with no grant unless they are confined.
    pub fn needing_grant_only_when_confined(self) -> Self {
        Self { needs_grant_only_when_confined: true, ..self }
    }

    /// Declares that its nodes fill in `<secret:NAME>` in their arguments, and show the values nowhere.
    pub fn taking_secrets(self) -> Self {
        Self { takes_secrets: true, ..self }
    }

    /// `respell` turns another way to write its arguments into the declared one.
    pub(crate) fn respelling(self, respell: fn(&mut Vec<String>)) -> Self {
        Self { respell, ..self }
    }

    /// Declares that its nodes reach outside the store. A simulation puts stand-ins in their place.
    pub fn connector(self) -> Self {
        Self { is_connector: true, ..self }
    }

    /// For a connector whose input is kept in a log, which a replay can then read.
    pub fn recorded_in(self, log: NameLog) -> Self {
        Self { recording: Some(log), ..self }
    }

    /// Declares a REQUEST that its nodes answer.
    pub fn request(mut self, name: &str, description: &str) -> Self {
        Arc::make_mut(&mut self.info).requests.push(Verb::new(name, description));
        self
    }
}

/// Declares the listed modules, and a function `all` that gives the [`Builtin`] from each one's `class()`.
#[macro_export]
macro_rules! builtin_classes {
    ($($module:ident),* $(,)?) => {
        $(mod $module;)*

        pub fn all() -> Vec<$crate::node::Builtin> {
            vec![$($module::class()),*]
        }
    };
}
