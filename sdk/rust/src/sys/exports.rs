//! The WIT exports, served from the list that `plugin!` made.

use std::cell::RefCell;

use nodeyard_message::schema::ArgumentKind;

use super::bindings::exports::nodeyard::plugin::{manifest, node, service};
use super::bindings::nodeyard::plugin::types::{self, Failure};
use crate::context::Runtime;
use crate::node::AnyNode;
use crate::{Argument, Arguments, Command, Error, Plugin, Result, Setup, Verb, json};

unsafe extern "Rust" {
    /// Defined by `plugin!`.
    safe fn nodeyard_sdk_plugin() -> Plugin;
}

thread_local! {
    pub(super) static PLUGIN: Plugin = nodeyard_sdk_plugin();
    static RUNTIME: RefCell<Runtime> = RefCell::default();
    static NODE: RefCell<Option<Box<dyn AnyNode>>> = RefCell::default();
}

pub(super) struct Exports;

super::bindings::export!(Exports);

/// Runs one call from the host, and returns its result and the messages it emitted.
pub(super) fn call<T>(work: impl FnOnce(&mut Runtime) -> Result<T>) -> Result<(T, String), Failure> {
    let done = RUNTIME.with_borrow_mut(|runtime| Ok((work(runtime)?, runtime.finish()?)));
    done.map_err(|Error { code, message }| Failure { code, message })
}

fn call_node<T>(work: impl FnOnce(&mut dyn AnyNode, &mut Runtime) -> Result<T>) -> Result<(T, String), Failure> {
    call(|runtime| {
        NODE.with_borrow_mut(|node| {
            work(node.as_deref_mut().ok_or_else(|| Error::new("init was not called"))?, runtime)
        })
    })
}

fn arguments(declared: &[Argument]) -> Vec<types::Argument> {
    let convert = |argument: Argument| types::Argument {
        name: argument.name,
        description: argument.description,
        kind: match argument.kind {
            ArgumentKind::Text => types::ArgumentKind::Text,
            ArgumentKind::Integer => types::ArgumentKind::Integer,
            ArgumentKind::Number => types::ArgumentKind::Number,
            ArgumentKind::Boolean => types::ArgumentKind::Boolean,
            ArgumentKind::Json => types::ArgumentKind::Json,
        },
        required: argument.required,
        default: argument.default,
        choices: argument.choices,
        repeated: argument.repeated,
    };
    declared.iter().cloned().map(convert).collect()
}

fn verbs(declared: &[Verb]) -> Vec<types::Verb> {
    let convert = |verb: Verb| types::Verb {
        arguments: arguments(&verb.arguments),
        name: verb.name,
        description: verb.description,
    };
    declared.iter().cloned().map(convert).collect()
}

impl manifest::Guest for Exports {
    fn describe() -> manifest::PluginInfo {
        let topology = |&(name, tsl): &(&str, &str)| manifest::Topology { name: name.into(), tsl: tsl.into() };
        PLUGIN.with(|plugin| manifest::PluginInfo {
            version: plugin.version.into(),
            description: plugin.description.into(),
            topologies: plugin.topologies.iter().map(topology).collect(),
            metadata: "{}".into(),
        })
    }
}

impl node::Guest for Exports {
    fn classes() -> Vec<node::Class> {
        let convert = |class: crate::Class| node::Class {
            arguments: arguments(&class.arguments),
            verbs: verbs(&class.verbs),
            name: class.name,
            description: class.description,
            category: class.category,
            metadata: json!({"deterministic": class.deterministic}).to_string(),
        };
        PLUGIN.with(|plugin| plugin.nodes.iter().map(|(class, _)| convert(class.clone())).collect())
    }

    fn init(setup: node::Setup) -> Result<(), Failure> {
        let node::Setup { class, name, arguments: words, topology, partition } = setup;
        let (made, _) = call(|runtime| {
            let found = PLUGIN.with(|plugin| plugin.nodes.iter().find(|(declared, _)| declared.name == class).cloned());
            let (class, make) = found.ok_or_else(|| Error::new(format_args!("no class {class:?}")))?;
            let setup = Setup { name, topology, partition, arguments: Arguments { declared: class.arguments, words } };
            runtime.attempt(None, |cx| make(&setup, cx))
        })?;
        NODE.set(Some(made));
        Ok(())
    }

    fn fill(messages: String) -> Result<node::Output, Failure> {
        let (rejected, messages) = call_node(|node, runtime| node.fill_batch(&messages, runtime))?;
        let rejected = rejected.into_iter().map(|(index, reason)| node::Rejection { index, reason }).collect();
        Ok(node::Output { messages, rejected })
    }

    fn on_timer(name: String) -> Result<String, Failure> {
        Ok(call_node(|node, runtime| node.timer(&name, runtime))?.1)
    }

    fn on_command(command: types::Command) -> Result<node::Reply, Failure> {
        let (payload, messages) =
            call_node(|node, runtime| node.command(command.verb, command.arguments, command.payload, runtime))?;
        Ok(node::Reply { payload: payload.to_string(), messages })
    }
}

impl service::Guest for Exports {
    fn services() -> Vec<service::ServiceInfo> {
        let convert = |info: crate::ServiceInfo| service::ServiceInfo {
            verbs: verbs(&info.verbs),
            name: info.name,
            description: info.description,
        };
        PLUGIN.with(|plugin| plugin.services.iter().map(|(info, _)| convert(info.clone())).collect())
    }

    fn call(service: String, command: types::Command) -> Result<String, Failure> {
        let (payload, _) = call(|runtime| {
            PLUGIN.with(|plugin| {
                let found = plugin.services.iter().find(|(info, _)| info.name == service);
                let (info, run) = found.ok_or_else(|| Error::new(format_args!("no service {service:?}")))?;
                let command = Command::new(&info.verbs, command.verb, command.arguments, command.payload);
                runtime.attempt(None, |cx| run(&command, cx))
            })
        })?;
        Ok(payload.to_string())
    }
}
