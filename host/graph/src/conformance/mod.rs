//! The conformance suite behind `nodeyard plugin check`.

mod corpus;

use std::sync::Arc;

use nodeyard_message::schema::{self, Argument, ArgumentKind, Class, Verb};
use nodeyard_message::{Batch, Packed, json, tsl};
use nodeyard_sandbox::{Command, Fault, Instance, Plugin};
use serde::Serialize;

use crate::command::CommandError;
use crate::facilities::Facilities;
use crate::guest::Trial;
use crate::plan::Checked;

/// Results are compared for this much of the author's input. A restart for each message is slow in some languages.
const COMPARED_MESSAGES: usize = 200;
const GRANTS: [(&str, &str); 4] = [
    ("nodeyard:plugin/logs", "read_logs, append_logs"),
    ("wasi:http/outgoing-handler", "http"),
    ("wasi:filesystem/preopens", "folders"),
    ("wasi:cli/environment", "env"),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Passed,
    Failed,
    Skipped,
    /// It works, but may not on a stricter server.
    Warned,
}

#[derive(Debug, Clone, Serialize)]
pub struct Check {
    /// The plugin, or one of its classes, services, topologies or cases.
    pub subject: String,
    pub rule: String,
    pub status: Status,
    pub detail: String,
}

impl Check {
    pub fn new(subject: &str, rule: &str, outcome: Result<String, String>) -> Self {
        let status = if outcome.is_ok() { Status::Passed } else { Status::Failed };
        Self { subject: subject.into(), rule: rule.into(), status, detail: outcome.unwrap_or_else(|cause| cause) }
    }

    fn skipped(subject: &str, rule: &str, why: String) -> Self {
        Self { status: Status::Skipped, ..Self::new(subject, rule, Ok(why)) }
    }
}

/// Arguments that a class works with, and input that is typical of it.
#[derive(Default)]
pub struct Example {
    pub class: String,
    pub arguments: Vec<String>,
    pub input: Batch,
}

/// `try_topology` is given the name of each topology that the plugin ships.
pub fn check(
    facilities: &Arc<Facilities>,
    plugin: &Arc<Plugin>,
    examples: &[Example],
    try_topology: impl Fn(&str) -> Checked,
) -> Result<Vec<Check>, CommandError> {
    let description = &plugin.description;
    let is_imported =
        |interface: &str| description.imports.iter().any(|import| import.split('@').next() == Some(interface));
    let grants: Vec<_> = GRANTS
        .iter()
        .filter(|(interface, _)| is_imported(interface))
        .map(|(interface, grant)| format!("{grant} ({interface})"))
        .collect();
    let needs = if grants.is_empty() {
        "none needs a grant".into()
    } else {
        format!("using these needs a grant: {}", grants.join("; "))
    };
    let mut checks = vec![Check::new(&plugin.name, "its imports are offered", Ok(needs))];
    for class in &description.classes {
        let own: Vec<_> = examples.iter().filter(|example| example.class == class.name).collect();
        let guessed =
            Example { class: class.name.clone(), arguments: sample_words(&class.arguments), input: Batch::default() };
        for example in own.iter().copied().chain(own.is_empty().then_some(&guessed)) {
            checks.extend(check_class(facilities, plugin, class, example, own.is_empty()));
        }
    }
    for service in &description.services {
        let mut trial = Trial::new(facilities, plugin, None)?;
        let call = |instance: &mut Instance, command: &Command| instance.call_service(&service.name, command).map(drop);
        checks.extend(service.verbs.iter().map(|verb| check_verb(&service.name, verb, &mut trial, call)));
    }
    for topology in description.topologies.keys() {
        let Checked { plan, touches } = try_topology(topology);
        let outcome = plan.map(|_| String::new()).map_err(|halt| halt.to_string());
        checks.push(Check::new(topology, "the topology loads", outcome));
        for shipped in touches {
            let check = Check::new(topology, &format!("it {}", shipped.touch), Ok(String::new()));
            let refuser = if shipped.is_enforced { "every server" } else { "--confine-topologies" };
            let detail = format!(
                "this is not granted, so {refuser} refuses it; add it to {} in {}.toml",
                shipped.touch.grant(),
                shipped.plugin
            );
            checks.push(if shipped.is_granted { check } else { Check { status: Status::Warned, detail, ..check } });
        }
    }
    Ok(checks)
}

fn sample_words(declared: &[Argument]) -> Vec<String> {
    let sample = |argument: &Argument| match (argument.choices.first(), argument.kind) {
        (Some(choice), _) => choice.clone(),
        (_, ArgumentKind::Text) => "x".into(),
        (_, ArgumentKind::Boolean) => "true".into(),
        (_, ArgumentKind::Json) => "{}".into(),
        (_, ArgumentKind::Integer | ArgumentKind::Number) => "1".into(),
    };
    declared.iter().filter(|argument| argument.required).map(sample).collect()
}

fn check_class(
    facilities: &Arc<Facilities>,
    plugin: &Arc<Plugin>,
    class: &Class,
    example: &Example,
    is_guess: bool,
) -> Vec<Check> {
    let subject = format!("{} {}", class.name, tsl::join(&example.arguments)).trim_end().to_owned();
    let words =
        match schema::check_node_arguments(&class.name, &class.arguments, &example.arguments, schema::Gaps::Refused) {
            Ok(words) => words,
            Err(cause) => return vec![Check::new(&subject, "starts", Err(cause))],
        };
    let start = || Trial::new(facilities, plugin, Some((&class.name, &words)));
    let mut trial = match start() {
        Ok(trial) => trial,
        Err(Fault::Refused(failure)) if is_guess && !example.arguments.is_empty() => {
            let why =
                format!("it refuses guessed arguments ({}); give real ones with --node or a case", failure.message);
            return vec![Check::skipped(&subject, "starts", why)];
        }
        Err(fault @ Fault::Postponed(_)) => {
            return vec![Check::skipped(&subject, "starts", format!("it waits: {fault}"))];
        }
        Err(fault) => return vec![Check::new(&subject, "starts", Err(fault.to_string()))],
    };
    let mut checks = vec![Check::new(&subject, "starts", Ok(String::new()))];
    let typical: Batch = example
        .input
        .iter()
        .take(COMPARED_MESSAGES)
        .chain(corpus::ordinary(24).iter())
        .chain([corpus::eof()])
        .collect();
    for (rule, batch) in [
        ("takes an empty batch", &Batch::default()),
        ("takes a large batch", &corpus::large()),
        ("takes text that is not ASCII", &corpus::non_ascii()),
        ("takes every message type", &corpus::every_type()),
    ] {
        checks.push(Check::new(&subject, rule, takes(&mut trial, batch)));
    }
    for (rule, restarts) in
        [("results do not depend on where batches split", false), ("results do not depend on restarts", true)]
    {
        checks.push(match class.deterministic {
            true => Check::new(&subject, rule, compare(start, &typical, restarts)),
            false => Check::skipped(&subject, rule, "the class declares that it depends on time or chance".into()),
        });
    }
    let _ = takes(&mut trial, &example.input);
    if let timers @ [_, ..] = &trial.timers()[..] {
        let fired = timers
            .iter()
            .take(10)
            .try_for_each(|name| unless_postponed(trial.call(|instance| instance.on_timer(name))));
        checks.push(Check::new(
            &subject,
            "its timers fire",
            fired.map(|()| String::new()).map_err(|fault| fault.to_string()),
        ));
    }
    checks.extend(class.verbs.iter().map(|verb| {
        check_verb(&subject, verb, &mut trial, |instance, command| instance.on_command(command).map(drop))
    }));
    checks
}

/// To wait is a proper answer.
fn unless_postponed<T>(outcome: Result<T, Fault>) -> Result<(), Fault> {
    match outcome {
        Ok(_) | Err(Fault::Postponed(_)) => Ok(()),
        Err(fault) => Err(fault),
    }
}

/// On a failure, names the message at fault if there is one.
fn takes(trial: &mut Trial, batch: &Batch) -> Result<String, String> {
    let mut fill = |range| unless_postponed(trial.call(|instance| instance.fill(batch, range)));
    let Err(fault) = fill(0..batch.len()) else { return Ok(String::new()) };
    let mut alone = (0..batch.len()).map(|index| (batch.lines(index..index + 1), fill(index..index + 1).err()));
    match alone.find_map(|(line, fault)| Some((line, fault?))) {
        Some((line, fault)) => Err(format!("{fault}\non the message {}", json::excerpt(line.trim_end(), 200))),
        None => Err(fault.to_string()),
    }
}

/// What comes out, with no timestamps, followed by what is rejected.
fn results(mut trial: Trial, input: &Batch, batch_size: usize, restarts: bool) -> Result<Vec<String>, Fault> {
    let mut output = Vec::new();
    let mut rejections = Vec::new();
    for start in (0..input.len()).step_by(batch_size) {
        let range = start..input.len().min(start + batch_size);
        let filled = trial.call(|instance| instance.fill(input, range))?;
        if let Some(postponed) = filled.postponed {
            return Err(Fault::Postponed(postponed));
        }
        output.extend(filled.output.iter().map(|message| Packed { timestamp: "0", ..message }.line()));
        rejections
            .extend(filled.rejected.iter().map(|(index, _)| format!("a rejection of message {}", start + index + 1)));
        if restarts {
            trial.restart();
        }
    }
    Ok([output, rejections].concat())
}

fn compare(start: impl Fn() -> Result<Trial, Fault>, input: &Batch, restarts: bool) -> Result<String, String> {
    if let Err(fault @ Fault::Postponed(_)) = start().and_then(|trial| results(trial, input, input.len(), false)) {
        return Ok(format!("they were not compared, since it waits: {fault}"));
    }
    let run = |batch_size, restarts| {
        start().and_then(|trial| results(trial, input, batch_size, restarts)).map_err(|fault| fault.to_string())
    };
    let (expected, how) = match restarts {
        true => (run(1, false)?, "when it is restarted between messages; keep what must last in state"),
        false => (run(input.len(), false)?, "when the batch is split"),
    };
    for &batch_size in if restarts { &[1][..] } else { &[1, 3] } {
        let found = run(batch_size, restarts)?;
        if let Some(index) = (0..expected.len().max(found.len())).find(|&index| expected.get(index) != found.get(index))
        {
            let show = |results: &[String]| {
                results.get(index).map_or("nothing".into(), |line| json::excerpt(line, 200).into_owned())
            };
            return Err(format!("result {} is {}\nbut {} {how}", index + 1, show(&expected), show(&found)));
        }
    }
    Ok(String::new())
}

/// An error of its own counts as an answer: the arguments are only a guess.
fn check_verb(
    subject: &str,
    verb: &Verb,
    trial: &mut Trial,
    call: impl Fn(&mut Instance, &Command) -> Result<(), Fault>,
) -> Check {
    let arguments =
        schema::check_arguments(&verb.name, &verb.arguments, &sample_words(&verb.arguments)).unwrap_or_default();
    let command = Command { verb: verb.name.clone(), arguments, payload: "null".into() };
    let outcome = match trial.call(|instance| call(instance, &command)) {
        Ok(()) => Ok(String::new()),
        Err(Fault::Refused(failure)) if failure.code != "unknown_command" => {
            Ok(format!("with an error: {}", failure.message.lines().next().unwrap_or_default()))
        }
        Err(fault) => Err(fault.to_string()),
    };
    Check::new(subject, &format!("the verb {} answers", verb.name), outcome)
}
