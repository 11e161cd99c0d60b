//! The shell on a terminal.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use nodeyard_message::tsl;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor, ExternalPrinter};

use super::Shell;
use super::completion::Completion;
use crate::show;

fn history_file() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    std::fs::create_dir_all(state.join("nodeyard")).ok()?;
    Some(state.join("nodeyard/history"))
}

pub(super) fn run(mut shell: Shell, subscription: &str) -> Result<()> {
    let config =
        Config::builder().completion_type(CompletionType::List).auto_add_history(true).max_history_size(1000)?.build();
    let mut editor = Editor::<Completion, FileHistory>::with_config(config)?;
    let history = history_file();
    if let Some(file) = &history {
        let _ = editor.load_history(file);
    }
    // A terminal too plain to redraw the prompt has no such printer.
    let printer = parking_lot::Mutex::new(editor.create_external_printer().ok());
    shell.listen(
        subscription,
        Arc::new(move |line| match &mut *printer.lock() {
            Some(printer) => drop(printer.print(show::harmless(&line, true).into_owned() + "\n")),
            None => drop(show::out(line)),
        }),
    )?;
    show::out(format_args!("Connected to {}. Try `ls` and `help`; Tab completes; Ctrl-D leaves.", shell.client.url))?;
    loop {
        editor.set_helper(Some(Completion { client: shell.client.clone(), session: shell.session.clone() }));
        let text = match editor.readline(&format!("/{}> ", shell.session.path)) {
            Ok(text) if ["exit", "quit"].contains(&text.trim()) => return Ok(()),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Interrupted) => continue,
            text => text?,
        };
        if let Some(file) = &history {
            let _ = editor.append_history(file);
        }
        let statements = tsl::parse(&text).map_err(anyhow::Error::from);
        if let Err(error) =
            statements.and_then(|statements| statements.iter().try_for_each(|statement| shell.run_statement(statement)))
        {
            show::note(format_args!("error: {error:#}"));
        }
    }
}
