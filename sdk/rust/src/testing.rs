//! Runs nodes and services natively, so that `cargo test` needs no wasm and no server.

use std::marker::PhantomData;
use std::time::Duration;

use nodeyard_message::schema::{Gaps, check_arguments, check_node_arguments};
use nodeyard_message::{Packed, json, kind};

use crate::context::Runtime;
use crate::http::{Filter, Handler, Request, Response, Verdict};
use crate::node::AnyNode;
use crate::{Argument, Arguments, Command, Error, Level, Message, Node, Result, Service, Setup, State, Value, Verb};

/// What [`Context::now`](crate::Context::now) gives when a test begins: the start of 2026.
pub const START_TIME: f64 = 1_767_225_600.0;

/// What a node did with its input.
#[derive(Debug, Clone, Default)]
pub struct Outcome {
    lines: String,
    /// The reason for each rejection.
    pub rejected: Vec<String>,
}

impl Outcome {
    pub fn messages(&self) -> Vec<Message<'_>> {
        self.lines.split_terminator('\n').filter_map(|line| Message::split(line).ok()).collect()
    }

    pub fn values(&self) -> Vec<Value> {
        self.messages().iter().map(|message| message.value().expect("the SDK writes valid JSON")).collect()
    }

    pub fn texts(&self) -> Vec<String> {
        self.messages().iter().map(|message| message.text().into_owned()).collect()
    }
}

fn checked(name: &str, declared: &[Argument], words: &[&str]) -> Result<Vec<String>> {
    let words: Vec<String> = words.iter().map(|&word| word.into()).collect();
    check_arguments(name, declared, &words).map_err(|cause| Error::with_code("bad_arguments", cause))
}

fn checked_command(verbs: &[Verb], verb: &str, words: &[&str]) -> Result<Vec<String>> {
    let declared = verbs.iter().find(|declared| declared.name == verb);
    let declared =
        declared.ok_or_else(|| Error::with_code("unknown_command", format_args!("unknown command: {verb}")))?;
    checked(verb, &declared.arguments, words)
}

/// One node, with its state in memory.
pub struct TestNode<N> {
    node: N,
    setup: Setup,
    runtime: Runtime,
}

impl<N: Node> TestNode<N> {
    /// Makes the node as `make_node` would, with these arguments.
    pub fn new(arguments: &[&str]) -> Result<Self> {
        Self::with_settings(arguments, serde_json::json!({}))
    }

    pub fn with_settings(arguments: &[&str], settings: Value) -> Result<Self> {
        let class = N::class();
        class.check().map_err(Error::new)?;
        let words: Vec<String> = arguments.iter().map(|&word| word.into()).collect();
        let words = check_node_arguments(&class.name, &class.arguments, &words, Gaps::Refused);
        let words = words.map_err(|cause| Error::with_code("bad_arguments", cause))?;
        let arguments = Arguments { words, declared: class.arguments };
        let setup = Setup { name: "node".into(), topology: "test".into(), partition: 0, arguments };
        let mut runtime = Runtime::default();
        runtime.state.host.settings = Some(settings);
        let node = runtime.attempt(None, |cx| N::new(&setup, cx))?;
        runtime.finish()?;
        Ok(Self { node, setup, runtime })
    }

    /// Sends a BYTESTREAM.
    pub fn text(&mut self, text: &str) -> Outcome {
        self.packed(&Packed::new(kind::BYTESTREAM, "0", &json::quote(text)).line())
    }

    /// Sends a STRUCT.
    pub fn value(&mut self, value: Value) -> Outcome {
        self.packed(&Packed::new(kind::STRUCT, "0", &value.to_string()).line())
    }

    pub fn eof(&mut self) -> Outcome {
        self.packed(&Packed::new(kind::EOF, "0", Packed::EMPTY).line())
    }

    /// Sends packed messages, one a line, as one batch.
    pub fn packed(&mut self, lines: &str) -> Outcome {
        self.runtime.state.host.waiting = None;
        self.runtime.state.host.retry_delay = None;
        let rejected = self.node.fill_batch(&format!("{}\n", lines.trim_end()), &mut self.runtime);
        let rejected = rejected.expect("after_batch fails");
        Outcome { rejected: rejected.into_iter().map(|(_, reason)| reason).collect(), ..self.outcome() }
    }

    /// Moves the timers' clock on, and fires those that come due.
    pub fn advance(&mut self, time: Duration) -> Result<Outcome> {
        let until = self.runtime.state.host.clock + time;
        let mut lines = String::new();
        loop {
            let host = &mut self.runtime.state.host;
            let next = host.timers.iter().map(|(name, &due)| (due, name.clone())).min();
            let Some((due, name)) = next.filter(|&(due, _)| due <= until) else {
                host.clock = until;
                return Ok(Outcome { lines, rejected: Vec::new() });
            };
            host.clock = due;
            host.timers.remove(&name);
            self.node.timer(&name, &mut self.runtime)?;
            lines += &self.runtime.finish()?;
        }
    }

    /// From now on its messages count as mixed from several inputs, and it catches up only at [`catch_up`](Self::catch_up).
    pub fn begin_backlog(&mut self) {
        self.runtime.state.host.backlog.get_or_insert_default();
    }

    /// Answers the requests of [`Context::notify_when_caught_up`](crate::Context::notify_when_caught_up) so far.
    pub fn catch_up(&mut self) -> Result<Outcome> {
        let host = &mut self.runtime.state.host;
        for name in host.backlog.as_mut().map(std::mem::take).unwrap_or_default() {
            host.set_timer(&name, Some(Duration::ZERO));
        }
        self.advance(Duration::ZERO)
    }

    /// Runs a verb, and returns its payload and what it emitted.
    pub fn command(&mut self, verb: &str, arguments: &[&str]) -> Result<(Value, Outcome)> {
        let words = checked_command(&N::class().verbs, verb, arguments)?;
        let payload = self.node.command(verb.into(), words, "null".into(), &mut self.runtime)?;
        Ok((payload, self.outcome()))
    }

    /// Makes the node anew over the same state, as the host may at any time.
    pub fn restart(&mut self) -> Result<()> {
        self.runtime.state.forget();
        self.node = self.runtime.attempt(None, |cx| N::new(&self.setup, cx))?;
        self.runtime.finish().map(drop)
    }

    pub fn state(&mut self) -> &mut State {
        &mut self.runtime.state
    }

    pub fn logged(&self) -> &[(Level, String)] {
        &self.runtime.state.host.logged
    }

    /// If the node said to retry the last input later: the cause, and the delay that it asked for.
    pub fn waiting(&self) -> Option<(&str, Option<Duration>)> {
        let host = &self.runtime.state.host;
        Some((host.waiting.as_deref()?, host.retry_delay))
    }

    pub fn status(&self) -> &str {
        &self.runtime.state.host.status
    }

    fn outcome(&mut self) -> Outcome {
        Outcome { lines: self.runtime.finish().expect("the host in memory grants everything"), rejected: Vec::new() }
    }
}

/// One service, with its state in memory.
pub struct TestService<S> {
    runtime: Runtime,
    service: PhantomData<S>,
}

impl<S: Service> Default for TestService<S> {
    fn default() -> Self {
        Self { runtime: Runtime::default(), service: PhantomData }
    }
}

impl<S: Service> TestService<S> {
    /// Lets the service see `node`'s state, as that of the node `name` in `topology`.
    pub fn show<N: Node>(&mut self, topology: &str, name: &str, node: &TestNode<N>) {
        self.runtime.state.host.nodes.insert((topology.into(), name.into()), node.runtime.state.host.state.clone());
    }

    pub fn call(&mut self, verb: &str, arguments: &[&str], payload: Value) -> Result<Value> {
        let verbs = S::info().verbs;
        let command = Command::new(&verbs, verb.into(), checked_command(&verbs, verb, arguments)?, payload.to_string());
        let reply = self.runtime.attempt(None, |cx| S::call(&command, cx))?;
        self.runtime.finish()?;
        Ok(reply)
    }

    /// Runs a route's handler.
    pub fn handle(&mut self, handler: Handler, request: &Request) -> Result<Response> {
        let response = self.runtime.attempt(None, |cx| handler(request, cx))?;
        self.runtime.finish()?;
        Ok(response)
    }

    /// What it has published, each as `{type, tags, data}`.
    pub fn events(&self) -> &[Value] {
        &self.runtime.state.host.events
    }
}

/// Runs a request filter once, with these settings and no state.
pub fn check_request<F: Filter>(request: Request, settings: Value) -> Result<Verdict> {
    let mut runtime = Runtime::default();
    runtime.state.host.settings = Some(settings);
    runtime.attempt(None, |cx| F::check(request, cx))
}
