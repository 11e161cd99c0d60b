//! `nodeyard pipe`

use std::io::{IsTerminal, Read, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use nodeyard_graph::{Pipe, Piped};
use nodeyard_message::{Batch, Message, Packed, json, kind};
use nodeyard_runtime::Runtime;

use super::{InputFlags, batches};
use crate::embedded::Offline;
use crate::show;

const BATCH_BYTES: usize = 256 << 10;
/// A warning such as "no message has had the field" may be taken back, so it is shown only once it has stood this long.
const WARN_AFTER: Duration = Duration::from_secs(2);

#[derive(Args)]
#[command(
    after_help = "Rejected lines are named on stderr, and make the exit status 1. Warnings go there too, and do not."
)]
pub struct Flags {
    /// A plugin that has the class
    #[arg(long, value_name = "FILE")]
    plugin: Option<PathBuf>,
    /// Print whole packed messages, and not only their VALUE
    #[arg(long)]
    packed: bool,
    #[command(flatten)]
    input: InputFlags,
    /// The class, such as Where
    class: String,
    /// Its arguments
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<String>,
}

pub fn run(flags: &Flags) -> Result<ExitCode> {
    crate::logging::start_plain();
    let offline = Offline::new(flags.plugin.as_deref(), &["/".into()])?;
    let mut stdout = std::io::stdout().lock();
    let mut rejections = 0;
    let mut warning = Warning::default();
    through(&offline.runtime, &flags.class, &flags.arguments, std::io::stdin(), &flags.input, |passed| {
        let Passed { output, rejected, trouble, .. } = passed;
        warning.follow(trouble);
        for line in &rejected {
            show::note(format_args!("nodeyard: {line}"));
        }
        rejections += rejected.len();
        let text = if flags.packed { output.into_text() } else { printed(&output) };
        stdout.write_all(show::harmless(&text, stdout.is_terminal()).as_bytes())?;
        Ok(stdout.flush()?)
    })?;
    warning.show();
    Ok(if rejections == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The node's status, while that is a warning.
#[derive(Default)]
struct Warning {
    text: Option<String>,
    /// When it was raised, until it has been shown.
    unshown_since: Option<Instant>,
}

impl Warning {
    fn follow(&mut self, text: Option<String>) {
        if text != self.text {
            *self = Self { text, unshown_since: Some(Instant::now()) };
        } else if self.unshown_since.is_some_and(|since| since.elapsed() >= WARN_AFTER) {
            self.show();
        }
    }

    fn show(&mut self) {
        if let Some(text) = self.unshown_since.take().and(self.text.as_ref()) {
            show::note(format_args!("nodeyard: warning: {text}"));
        }
    }
}

/// What a node made of some of its input.
pub struct Passed {
    pub output: Batch,
    /// There is a line for each rejection.
    pub rejected: Vec<String>,
    pub trouble: Option<String>,
    pub is_waiting: bool,
}

/// Each VALUE on a line of its own.
pub fn printed(output: &Batch) -> String {
    let line = |message: Packed| message.printable().trim_end_matches('\n').to_owned() + "\n";
    output.iter().map(line).collect()
}

/// Passes all of `source`, and then an EOF, through one node.
pub fn through(
    runtime: &Runtime,
    class: &str,
    arguments: &[String],
    source: impl Read + Send + 'static,
    input: &InputFlags,
    mut take: impl FnMut(Passed) -> Result<()>,
) -> Result<()> {
    let mut pipe = Pipe::new(&runtime.facilities, runtime.plugins.catalog(), class, arguments)?;
    let mut pass_on = |Piped { output, rejected, trouble, is_waiting }| {
        let describe = |rejected: &nodeyard_graph::Rejected| match Packed::split(&rejected.message)
            .map(|message| json::text(message.id))
        {
            Some(line) if !line.is_empty() => format!("line {line} is rejected: {}", rejected.reason),
            _ => format!("the end of the input is rejected: {}", rejected.reason),
        };
        take(Passed {
            output: output.iter().filter(|message| message.kind & kind::EOF == 0).collect(),
            rejected: rejected.iter().map(describe).collect(),
            trouble,
            is_waiting,
        })
    };
    let mut feed = |batch| {
        pass_on(pipe.feed(batch)?)?;
        // A node with much to emit does so in parts, by a timer.
        pass_on(pipe.tick()?)?;
        while pipe.await_held() {
            pass_on(pipe.tick()?)?;
        }
        Ok(())
    };
    for lines in batches(source, input, runtime.settings.graph.messages, BATCH_BYTES) {
        let lines = lines?;
        let mut numbered = Batch::default();
        lines
            .batch
            .iter()
            .zip(&lines.lines)
            .for_each(|(message, line)| numbered.push(Packed { id: &format!("\"{line}\""), ..message }));
        feed(numbered)?;
    }
    feed(Message::new(kind::EOF, Packed::EMPTY.into()).batch())
}
