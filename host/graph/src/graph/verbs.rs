//! The verbs of the root interpreter, in a request or a worker.

use std::sync::LazyLock;

use nodeyard_message::schema::{Argument, Verb};
use nodeyard_message::{Message, json, kind, path, tsl};
use nodeyard_sandbox::Level;

use super::{Delivery, Graph};
use crate::command::{self, Call, Reply, Verbs, explain, reply};

/// A handler may add deliveries of its own, which go before its reply.
type Handler = fn(&mut Graph, &Call, &mut Vec<Delivery>) -> Reply;

/// The declarations of the verbs that a command with an empty TO can name.
pub fn root_verbs() -> &'static [Verb] {
    &ROOT_VERBS.declared
}

pub(super) static ROOT_VERBS: LazyLock<Verbs<Handler>> = LazyLock::new(|| {
    let node = || Argument::text("node", "A node's name.");
    let cut_target =
        "A path. Left out, it ends the caller's tap. With no tap, it cuts off the target of any node but a Tee.";
    let target = || {
        Argument::text("target", "A path, or `_repl` for the worker's subscribers. Left out, it is the caller, which is how a node is tapped.").optional()
    };
    let words = |name, description| Argument::text(name, description).optional().repeated();
    Verbs::<Handler>::default()
        .on(
            Verb::new("make_node", "Makes a node. One of that name is replaced, and its wiring and state stay.")
                .alias("make")
                .argument(Argument::text("class", "A class's name."))
                .argument(Argument::text("name", "The new node's name."))
                .argument(words("arguments", "The class's arguments.")),
            |graph, call, _| make_node(graph, call),
        )
        .on(
            Verb::new("connect_node", "Sets a node's target, or adds one to a Tee.")
                .alias("connect")
                .argument(node())
                .argument(target()),
            |graph, call, _| {
                match call.optional(1) {
                    Some(target) => graph.connect(call.word(0), target)?,
                    None => graph.connect_to_caller(call.word(0), &call.message.from)?,
                }
                reply("ok")
            },
        )
        .on(
            Verb::new("disconnect_node", "Takes a target or a tap away from a node.")
                .alias("disconnect")
                .argument(node())
                .argument(Argument::text("target", cut_target).optional()),
            |graph, call, _| {
                graph.disconnect(call.word(0), call.optional(1), &call.message.from).and_then(|()| reply("ok"))
            },
        )
        .on(
            Verb::new("set_sink", "Hands all that a node emits to another, whatever its TO.")
                .argument(node())
                .argument(Argument::text("sink", "A node, or `_command_interpreter` to undo it.")),
            |graph, call, _| graph.set_sink(call.word(0), call.word(1)).and_then(|()| reply("ok")),
        )
        .on(
            Verb::new("remove_node", "Removes nodes. Their state and cursors stay.")
                .alias("remove")
                .alias("rm")
                .argument(
                    Argument::text("names", "Names, or `-a` and a regular expression for whole names.").repeated(),
                ),
            |graph, call, _| graph.remove(&call.words),
        )
        .on(
            Verb::new("give_up", "Makes dead letters of the first messages that a waiting node holds.")
                .argument(node())
                .argument(Argument::integer("count", "How many.").or("1")),
            |graph, call, _| graph.give_up(call.word(0), call.parse(1)?),
        )
        .on(
            Verb::new("list_nodes", "Lists nodes.").alias("ls").argument(words(
                "words",
                "`-a` all, `-c` counts, `-s` sinks, `-t` targets, `-l` for `-ct`; then names or regular expressions.",
            )),
            |graph, call, _| graph.list(call),
        )
        .on(
            Verb::new("dump_node", "Shows a node's class and inner state.")
                .alias("dump")
                .argument(node())
                .argument(words("keys", "Only these.")),
            |graph, call, _| graph.dump_node(call.word(0), &call.words[1..]),
        )
        .on(Verb::new("dump_config", "Gives TSL that rebuilds this graph."), |graph, _, _| reply(graph.dump_config()))
        .on(Verb::new("dump_metadata", "Gives every node's class, wiring and counters."), |graph, _, _| {
            reply(graph.metadata())
        })
        .on(
            Verb::new("stats", "Shows message and byte counts.")
                .argument(words("words", "`-a` all; then a regular expression.")),
            |graph, call, _| graph.stats(&call.words),
        )
        .on(
            Verb::new(
                "debug_state",
                "Sets or toggles a trace of the messages that a node takes, in the log and to subscribers.",
            )
            .argument(Argument::text("node", "Left out, the interpreter itself.").optional())
            .argument(
                Argument::integer("level", "0 is off; each level doubles how much of a message is shown.").optional(),
            ),
            |graph, call, _| graph.debug_state(call),
        )
        .on(Verb::new("uptime", "Says how long the worker or server has run."), |graph, _, _| {
            reply(format!(
                "up {}",
                humantime::format_duration(std::time::Duration::from_secs(graph.began.elapsed().as_secs()))
            ))
        })
        .on(
            Verb::new("pwd", "Shows the caller's path, and the way back to the caller.")
                .argument(words("path", "The caller's own path.")),
            |graph, call, _| {
                let here = if graph.context.topology.is_empty() { "" } else { &graph.context.label };
                reply(format!("/{} -> {}", call.optional(0).unwrap_or(here).trim_start_matches('/'), call.message.from))
            },
        )
        .on(
            Verb::new("log", "Writes a line to the server's log, and to a worker's subscribers. There is no reply.")
                .argument(words("text", "The line.")),
            |graph, call, _| {
                let line = json::excerpt(&call.words.join(" "), 4096).into_owned();
                graph.context.report(Level::Info, "", &line);
                graph.tell_subscribers(Message::new(kind::BYTESTREAM, json::quote(&(line + "\n"))));
                Ok(None)
            },
        )
        .on(Verb::new("dmesg", "Shows the last 100 lines that this graph logged."), |graph, _, _| {
            reply(graph.context.dmesg.text())
        })
        .on(
            Verb::new("reply_to", "Runs a verb, and sends its reply to a path instead of the caller.")
                .argument(Argument::text("path", "Where the reply goes."))
                .argument(Argument::text("verb", "A root verb."))
                .argument(words("arguments", "Its arguments.")),
            reply_to,
        )
        .on(
            Verb::new("help", "Lists the verbs, or explains a verb or a class.")
                .argument(Argument::text("topic", "A verb or a class.").optional()),
            |graph, call, _| help(graph, call),
        )
});

fn make_node(graph: &mut Graph, call: &Call) -> Reply {
    let (arguments, warning) = graph.without_surplus(call.word(0), &call.words[2..]);
    graph.make_node(call.word(0), call.word(1), &arguments)?;
    let Some(warning) = warning else { return reply("ok") };
    graph.warn_anywhere(warning.clone());
    reply(format!("ok\nwarning: {warning}"))
}

fn reply_to(_: &mut Graph, call: &Call, deliveries: &mut Vec<Delivery>) -> Reply {
    let value = serde_json::json!({"name": call.word(1), "arguments": tsl::join(&call.words[2..])});
    let command = Message {
        kind: kind::COMMAND,
        from: path::join(call.word(0), ""),
        value: value.to_string(),
        ..call.message.clone()
    };
    deliveries.push(Delivery::authorised(&command));
    Ok(None)
}

fn help(graph: &Graph, call: &Call) -> Reply {
    let topic = call.optional(0).filter(|_| !call.wants_completion()).unwrap_or_default();
    if let Some(info) = graph.catalog.class(topic) {
        let class = &info.class;
        let mut text = String::new();
        for (heading, verbs) in [("Verbs, at NODE:config", &class.verbs), ("Requests", &info.requests)] {
            let rows = verbs.iter().map(|verb| {
                vec![
                    format!("  {}", nodeyard_message::schema::usage(&verb.name, &verb.arguments)),
                    verb.description.clone(),
                ]
            });
            if !verbs.is_empty() {
                text += &format!("\n{heading}:\n{}", command::table(rows));
            }
        }
        return reply(explain(&format!("make_node {} NAME", class.name), &class.description, &class.arguments) + &text);
    }
    let is_verb = ROOT_VERBS.declared.iter().any(|verb| verb.answers_to(topic));
    match tsl::SHELL_WORDS.iter().find(|(names, ..)| names.contains(&topic) && !is_verb) {
        Some((_, usage, description)) => reply(format!("{topic} {usage}\n{description}")),
        None => command::help(&ROOT_VERBS.declared, call),
    }
}
