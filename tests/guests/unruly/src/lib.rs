//! A guest on the bare WIT that misbehaves on request.
//!
//! The class `Unruly` counts each message in the state key `seen`, does what
//! its VALUE's `do` says (see `deeds.rs`), and emits that VALUE with `seen`,
//! `result` and the setting `version` added. The service `unruly` (verb `do`)
//! and the route `POST /do` do the same with a payload or a body.
//!
//! Settings: `breaks` names a rule of `plugin check` to break (see `flaw`);
//! `name` renames the class and the service; `filter` makes it only a request filter;
//! `tsl` is a topology to ship.

mod deeds;
mod web;

use std::cell::Cell;

use exports::nodeyard::plugin::{manifest, node, service};
use nodeyard::plugin::types::{Command, Failure, Verb};
use nodeyard::plugin::{host, state};
use serde_json::{Value, json};

wit_bindgen::generate!({ path: "../../../wit", world: "plugin" });

struct Unruly;

export!(Unruly);

thread_local! {
    static FILLS: Cell<u64> = const { Cell::new(0) };
    static SETTINGS: Value = serde_json::from_str(&host::settings()).unwrap();
}

fn setting(name: &str) -> Value {
    SETTINGS.with(|settings| settings[name].clone())
}

fn flaw(name: &str) -> bool {
    setting("breaks") == name
}

fn failure(code: &str, message: &str) -> Failure {
    Failure { code: code.into(), message: message.into() }
}

fn verb(name: &str) -> Verb {
    Verb { name: name.into(), description: "Does what the payload says.".into(), arguments: Vec::new() }
}

/// Counts, obeys, and gives the VALUE to send on.
fn obey(mut value: Value, output: &mut node::Output) -> Result<Value, Failure> {
    let seen = state::get("seen").map_or(0, |bytes| serde_json::from_slice::<u64>(&bytes).unwrap()) + 1;
    state::set("seen", seen.to_string().as_bytes());
    if !value.is_object() {
        value = json!({"value": value});
    }
    (value["result"], value["seen"], value["version"]) = (deeds::run(&value, output)?, seen.into(), setting("version"));
    // Lets a deed be followed by a failure, which must undo it.
    assert!(value["then"] != "panic", "panicked on request");
    Ok(value)
}

fn no_output() -> node::Output {
    node::Output { messages: String::new(), rejected: Vec::new() }
}

impl manifest::Guest for Unruly {
    fn describe() -> manifest::PluginInfo {
        let broken =
            flaw("topology").then(|| manifest::Topology { name: "broken".into(), tsl: "make_node Nope x\n".into() });
        let shipped = setting("tsl").as_str().map(|tsl| manifest::Topology { name: "shipped".into(), tsl: tsl.into() });
        manifest::PluginInfo {
            version: "1".into(),
            description: "Misbehaves.".into(),
            topologies: broken.into_iter().chain(shipped).collect(),
            metadata: "{}".into(),
        }
    }
}

impl node::Guest for Unruly {
    fn classes() -> Vec<node::Class> {
        let name =
            if flaw("manifest") { "not a name".into() } else { setting("name").as_str().unwrap_or("Unruly").into() };
        let metadata = json!({"deterministic": setting("deterministic") != false}).to_string();
        let class = node::Class {
            name,
            description: "Misbehaves.".into(),
            category: "Test".into(),
            arguments: Vec::new(),
            verbs: vec![verb("do")],
            metadata,
        };
        if setting("filter").is_null() { vec![class] } else { Vec::new() }
    }

    fn init(_: node::Setup) -> Result<(), Failure> {
        if flaw("init") { Err(failure("refused", "init refuses")) } else { Ok(()) }
    }

    fn fill(messages: String) -> Result<node::Output, Failure> {
        assert!(!flaw("everything"), "broken for good");
        assert!(!(flaw("empty") && messages.is_empty()), "an empty batch");
        assert!(!(flaw("large") && messages.len() > 100_000), "a large batch");
        assert!(!flaw("non-ascii") || messages.is_ascii(), "not ASCII");
        let mut output = no_output();
        for (index, line) in messages.split_terminator('\n').enumerate() {
            let mut message: Vec<Value> = serde_json::from_str(line).unwrap();
            assert!(!(flaw("types") && message[0] == 4), "a PING");
            FILLS.set(FILLS.get() + 1);
            let mut value = obey(message[6].take(), &mut output)?;
            if flaw("split") || flaw("restart") {
                value["place"] = if flaw("split") { index.into() } else { FILLS.get().into() };
            }
            match value["do"].as_str() {
                Some("nothing") => {}
                Some("reject") => {
                    output.rejected.push(node::Rejection { index: index as u32, reason: "rejected on request".into() })
                }
                _ => {
                    output.messages +=
                        &format!("{}\n", json!([16, message[1], message[2], "", message[4], message[5], value]))
                }
            }
        }
        if flaw("output") {
            output.messages += "[16,0]\n";
        }
        Ok(output)
    }

    fn on_timer(name: String) -> Result<String, Failure> {
        assert!(name != "panic", "a timer panicked on request");
        Ok(format!("{}\n", json!([16, 0, "", "", "", "", {"timer": name}])))
    }

    fn on_command(command: Command) -> Result<node::Reply, Failure> {
        assert!(!flaw("verb"), "no answer");
        let mut output = no_output();
        let payload = obey(serde_json::from_str(&command.payload).unwrap(), &mut output)?.to_string();
        Ok(node::Reply { payload, messages: output.messages })
    }
}

impl service::Guest for Unruly {
    fn services() -> Vec<service::ServiceInfo> {
        let name = setting("name").as_str().unwrap_or("unruly").to_lowercase();
        let info = service::ServiceInfo { name, description: "Misbehaves.".into(), verbs: vec![verb("do")] };
        if setting("filter").is_null() { vec![info] } else { Vec::new() }
    }

    fn call(_: String, command: Command) -> Result<String, Failure> {
        let value = obey(serde_json::from_str(&command.payload).unwrap(), &mut no_output())?;
        Ok(if value["do"] == "garbage" { "{broken".into() } else { value.to_string() })
    }
}
