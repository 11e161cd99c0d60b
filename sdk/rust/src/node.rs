use std::fmt::Display;
use std::str::FromStr;

use nodeyard_message::kind;
use serde::de::DeserializeOwned;

use crate::context::Runtime;
use crate::error::RETRY_LATER;
use crate::{Argument, Class, Context, Error, Message, Result, Value};

/// A step of a pipeline.
///
/// The value can be dropped and made again between any two calls, so keep what
/// must last in [`Context::state`].
pub trait Node: Sized + 'static {
    /// The name, arguments and verbs that operators see.
    fn class() -> Class;

    /// An error here refuses the topology, or the `make_node`, with its message.
    fn new(setup: &Setup, cx: &mut Context) -> Result<Self>;

    /// Handles one data message. An error rejects it: it goes to `dead-letters`,
    /// and what this call emitted or changed in state is taken back. With [`Error::retry_later`] it waits instead.
    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()>;

    /// Handles a message that is not data, such as an EOF. By default it is passed on.
    fn on_signal(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        cx.forward(message);
        Ok(())
    }

    /// Runs after each batch of messages, for storing what was gathered in memory. An error fails the whole batch.
    fn after_batch(&mut self, _cx: &mut Context) -> Result<()> {
        Ok(())
    }

    /// A timer from [`Context::set_timer`] is due, or the node has [caught up](Context::notify_when_caught_up).
    fn on_timer(&mut self, _name: &str, _cx: &mut Context) -> Result<()> {
        Ok(())
    }

    /// Runs a verb that the class declares, and returns the reply's payload.
    fn on_command(&mut self, command: &Command, _cx: &mut Context) -> Result<Value> {
        Err(command.unknown())
    }
}

/// Arguments by name. The host has checked them against their declaration.
#[derive(Debug, Clone)]
pub struct Arguments {
    pub(crate) declared: Vec<Argument>,
    pub(crate) words: Vec<String>,
}

impl Arguments {
    /// An argument that is required or has a default.
    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::with_code("bad_arguments", format_args!("{name} is missing")))
    }

    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        let parse = |word: &String| {
            word.parse().map_err(|cause| Error::with_code("bad_arguments", format_args!("{name} {word:?}: {cause}")))
        };
        self.repeated(name)?.first().map(parse).transpose()
    }

    /// All the words of a repeated argument.
    pub fn repeated(&self, name: &str) -> Result<&[String]> {
        let index = self.declared.iter().position(|argument| argument.name == name);
        let index = index.ok_or_else(|| Error::new(format_args!("no argument {name:?} is declared")))?;
        Ok(self.words.get(index..).unwrap_or_default())
    }
}

/// Which node is being made.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Setup {
    pub name: String,
    /// Empty outside a worker.
    pub topology: String,
    pub partition: u32,
    pub arguments: Arguments,
}

/// One use of a verb.
#[derive(Debug, Clone)]
pub struct Command {
    pub verb: String,
    pub arguments: Arguments,
    payload: String,
}

impl Command {
    pub(crate) fn new(verbs: &[crate::Verb], verb: String, words: Vec<String>, payload: String) -> Self {
        let declared = verbs.iter().find(|declared| declared.name == verb);
        let declared = declared.map(|declared| declared.arguments.clone()).unwrap_or_default();
        Self { verb, arguments: Arguments { declared, words }, payload }
    }

    /// The command's structured payload; JSON `null` if it had none.
    pub fn payload<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.payload)
            .map_err(|cause| Error::with_code("bad_arguments", format_args!("payload: {cause}")))
    }

    /// The error for a verb that has no handler.
    pub fn unknown(&self) -> Error {
        Error::with_code("unknown_command", format_args!("unknown command: {}", self.verb))
    }
}

/// A rejected message's place in its batch, and the reason.
pub(crate) type Rejections = Vec<(u32, String)>;

/// [`Node`] without its type, and a batch at a time.
pub(crate) trait AnyNode {
    fn fill_batch(&mut self, batch: &str, runtime: &mut Runtime) -> Result<Rejections>;
    fn timer(&mut self, name: &str, runtime: &mut Runtime) -> Result<()>;
    fn command(&mut self, verb: String, words: Vec<String>, payload: String, runtime: &mut Runtime) -> Result<Value>;
}

impl<N: Node> AnyNode for N {
    fn fill_batch(&mut self, batch: &str, runtime: &mut Runtime) -> Result<Rejections> {
        let mut rejected = Vec::new();
        let mut start = 0;
        runtime.output.reserve(batch.len());
        for (index, end) in memchr::memchr_iter(b'\n', batch.as_bytes()).enumerate() {
            let handled = Message::split(&batch[start..end]).and_then(|message| {
                runtime.attempt(Some(&message), |cx| match kind::is_data(message.kind()) {
                    true => self.fill(&message, cx),
                    false => self.on_signal(&message, cx),
                })
            });
            match handled {
                Ok(()) => {}
                Err(error) if error.code == RETRY_LATER => {
                    runtime.state.host.stop_at(index as u32, &error.message);
                    break;
                }
                Err(error) => rejected.push((index as u32, error.message)),
            }
            start = end + 1;
        }
        runtime.attempt(None, |cx| self.after_batch(cx))?;
        Ok(rejected)
    }

    fn timer(&mut self, name: &str, runtime: &mut Runtime) -> Result<()> {
        runtime.attempt(None, |cx| self.on_timer(name, cx))
    }

    fn command(&mut self, verb: String, words: Vec<String>, payload: String, runtime: &mut Runtime) -> Result<Value> {
        let command = Command::new(&N::class().verbs, verb, words, payload);
        runtime.attempt(None, |cx| self.on_command(&command, cx))
    }
}
