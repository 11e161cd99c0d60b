//! The conformance plugin, from the WIT alone and with no SDK.

use std::cell::RefCell;

use exports::nodeyard::plugin::{manifest, node, service};
use nodeyard::plugin::types::{Argument, ArgumentKind, Command, Failure, Verb};
use nodeyard::plugin::{host, node_state, state, timers};
use serde_json::value::RawValue;
use serde_json::{Value, json};

wit_bindgen::generate!({
    path: "../../../wit",
    inline: "package test:bare; world bare {
        include nodeyard:plugin/node-plugin@0.1.0;
        include nodeyard:plugin/service-plugin@0.1.0;
        include nodeyard:plugin/topology-plugin@0.1.0;
    }",
    world: "test:bare/bare",
    generate_all,
});

const BYTESTREAM: u64 = 1;
const STRUCT: u64 = 16;
/// EOF, PING, COMMAND, ERROR, REQUEST and RESPONSE.
const SIGNALS: u64 = 2 | 4 | 8 | 32 | 128 | 256;

struct Bare;

export!(Bare);

#[derive(Default)]
struct Probe {
    prefix: String,
    step: i64,
    identity: Value,
}

thread_local! {
    static PROBE: RefCell<Probe> = RefCell::default();
}

fn refused<T>(message: &str) -> Result<T, Failure> {
    Err(Failure { code: "refused".into(), message: message.into() })
}

fn argument(name: &str, description: &str, kind: ArgumentKind, default: Option<&str>) -> Argument {
    let (name, description, default) = (name.into(), description.into(), default.map(String::from));
    Argument { name, description, kind, required: default.is_none(), default, choices: Vec::new(), repeated: false }
}

fn verb(name: &str, description: &str, argument: Option<Argument>) -> Verb {
    Verb { name: name.into(), description: description.into(), arguments: Vec::from_iter(argument) }
}

fn number(stored: Option<Vec<u8>>) -> Option<i64> {
    serde_json::from_slice(&stored?).ok()
}

fn add(key: &str, amount: i64) -> i64 {
    let sum = number(state::get(key)).unwrap_or(0) + amount;
    state::set(key, sum.to_string().as_bytes());
    sum
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn unprompted(value: Value) -> String {
    format!("{}\n", json!([STRUCT, null, "", "", "", "", value]))
}

const WAITING: &str = "waiting on request";

fn now() -> f64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

impl Probe {
    /// The lines to emit for one, or the reason to reject it.
    fn handle(&self, line: &str) -> Result<String, &'static str> {
        let slots: Vec<&RawValue> = serde_json::from_str(line).map_err(|_| "not a message")?;
        let slot = |index: usize| serde_json::from_str::<Value>(slots[index].get()).unwrap_or_default();
        let (kind, value) = (slot(0).as_u64().unwrap_or(0), slot(6));
        let packed = |kind: u64, to: &str, key: Value, value: Value| {
            format!("{}\n", json!([kind, slot(1), slot(2), to, slot(4), key, value]))
        };
        let emit = |value| packed(STRUCT, "", slot(5), value);
        if kind & (BYTESTREAM | STRUCT) == 0 || kind & SIGNALS != 0 || value["op"] == "forward" {
            return Ok(format!("{line}\n"));
        } else if kind & STRUCT == 0 {
            return Ok(packed(BYTESTREAM, "", slot(5), (self.prefix.clone() + &text(&value)).into()));
        }
        let name = value.get("name").map(text).unwrap_or_default();
        let (key, whole) = (format!("count/{name}"), |field| value[field].as_u64().ok_or("a number is missing"));
        match value["op"].as_str().unwrap_or_default() {
            "echo" => return Ok(emit(value)),
            "wait" if Some(now()) < value["until"].as_f64() => return Err(WAITING),
            "count" | "wait" => {
                return Ok(packed(STRUCT, "", json!(name), json!({"name": name, "count": add(&key, self.step)})));
            }
            "fan" => return Ok((0..whole("n")?).map(|i| emit(json!({"i": i}))).collect()),
            "route" => return Ok(packed(STRUCT, &name, slot(5), json!({"routed": name}))),
            "identity" => return Ok(emit(self.identity.clone())),
            "envelope" => return Ok(emit(json!({"from": slot(2), "id": text(&slot(4)), "key": text(&slot(5))}))),
            "forget" => state::delete(&key),
            "timer" => timers::set(&name, whole("ms")?),
            "cancel" => timers::cancel(&name),
            "log" => host::log(host::Level::Warn, &name),
            "status" => host::set_status(host::Level::Info, &name),
            "reject" => return Err("rejected on request"),
            "crash" => {
                add(&key, self.step);
                panic!("crashed on request");
            }
            _ => return Err("unknown op"),
        }
        Ok(String::new())
    }
}

impl manifest::Guest for Bare {
    fn describe() -> manifest::PluginInfo {
        let topologies =
            vec![manifest::Topology { name: "probe".into(), tsl: include_str!("../../conformance/probe.tsl").into() }];
        manifest::PluginInfo {
            version: "0.1.0".into(),
            description: "The conformance plugin.".into(),
            topologies,
            metadata: "{}".into(),
        }
    }
}

impl node::Guest for Bare {
    fn classes() -> Vec<node::Class> {
        let words = Argument { required: false, repeated: true, ..argument("words", "Any.", ArgumentKind::Text, None) };
        vec![node::Class {
            name: "Probe".into(),
            description: "Does what each message's `op` says.".into(),
            category: "Transform".into(),
            arguments: vec![
                argument("prefix", "Put before text.", ArgumentKind::Text, Some("p:")),
                argument("step", "What `count` adds.", ArgumentKind::Integer, Some("1")),
            ],
            verbs: vec![
                verb(
                    "keys",
                    "State keys, in order.",
                    Some(argument("prefix", "Their start.", ArgumentKind::Text, Some(""))),
                ),
                verb("say", "Emits its words as a struct.", Some(words)),
                verb("fail", "Fails.", None),
            ],
            metadata: "{}".into(),
        }]
    }

    fn init(setup: node::Setup) -> Result<(), Failure> {
        let settings: Value = serde_json::from_str(&host::settings()).unwrap_or_default();
        let identity =
            json!({"name": setup.name, "topology": setup.topology, "partition": setup.partition, "settings": settings});
        let Some(step) = setup.arguments[1].parse().ok().filter(|&step| step != 0) else {
            return refused("step must not be 0");
        };
        PROBE.set(Probe { prefix: setup.arguments[0].clone(), step, identity });
        Ok(())
    }

    fn fill(messages: String) -> Result<node::Output, Failure> {
        let mut output = node::Output { messages: String::new(), rejected: Vec::new() };
        for (index, line) in (0..).zip(messages.split_terminator('\n')) {
            match PROBE.with_borrow(|probe| probe.handle(line)) {
                Err(WAITING) => return Err(Failure { code: "retry_later".into(), message: WAITING.into() }),
                Ok(lines) => output.messages += &lines,
                Err(reason) => output.rejected.push(node::Rejection { index, reason: reason.into() }),
            }
        }
        Ok(output)
    }

    fn on_timer(name: String) -> Result<String, Failure> {
        Ok(unprompted(json!({"timer": name})))
    }

    fn on_command(command: Command) -> Result<node::Reply, Failure> {
        match command.verb.as_str() {
            "keys" => {
                let mut keys: Vec<String> = Vec::new();
                while let page @ [_, ..] = &state::scan(&command.arguments[0], keys.last().map(String::as_str), 100)[..]
                {
                    keys.extend(page.iter().map(|entry| entry.key.clone()));
                }
                Ok(node::Reply { payload: json!(keys).to_string(), messages: String::new() })
            }
            "say" => {
                Ok(node::Reply { payload: "\"ok\"".into(), messages: unprompted(json!({"said": command.arguments})) })
            }
            _ => refused("refused on request"),
        }
    }
}

impl service::Guest for Bare {
    fn services() -> Vec<service::ServiceInfo> {
        let verbs = vec![
            verb("bump", "Adds to a counter.", Some(argument("by", "How much.", ArgumentKind::Integer, Some("1")))),
            verb("echo", "Returns the payload.", None),
            verb("peek", "A count of the node `probe`.", Some(argument("name", "Whose.", ArgumentKind::Text, None))),
            verb("fail", "Adds to the counter, and then fails.", None),
        ];
        vec![service::ServiceInfo {
            name: "probe-service".into(),
            description: "Exercises what a service can do.".into(),
            verbs,
        }]
    }

    fn call(_: String, command: Command) -> Result<String, Failure> {
        match command.verb.as_str() {
            "bump" => Ok(add("counter", command.arguments[0].parse().unwrap_or(0)).to_string()),
            "echo" => Ok(command.payload),
            "peek" => {
                let key = format!("count/{}", command.arguments[0]);
                let count = |partition| {
                    node_state::get(
                        &node_state::Place { topology: "probe".into(), partition, node: "probe".into() },
                        &key,
                    )
                    .map(number)
                };
                Ok(json!((0..node_state::partitions("probe")?).map(count).collect::<Result<Vec<_>, _>>()?).to_string())
            }
            _ => {
                add("counter", 1);
                refused("refused on request")
            }
        }
    }
}
