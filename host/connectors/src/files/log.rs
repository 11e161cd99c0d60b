//! `Log`, which writes to a file. It is at least once: after a crash, what was
//! written but not committed is written again.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nodeyard_graph::command::{Call, Reply, reply};
use nodeyard_graph::node::{Builtin, Halt, Node, NodeContext, NodeSpec, Shape};
use nodeyard_graph::{CommandError, GraphSettings, Mode};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Batch, kind};
use serde_json::{Value, json};

use super::confinement;

pub(super) fn class() -> Builtin {
    let description = "Writes each VALUE to a file: text as it is, a struct as a line of JSON. Rotated files are \
        FILE.1, FILE.2 and so on, oldest first.";
    let mode = Argument::text("mode", "`overwrite` empties the file at its first write after each start.");
    let class = Class::new("Log", description)
        .category("Sink")
        .argument(Argument::text("file", "Inside an allowed folder; relative to the data folder's `files/`."))
        .argument(mode.one_of(&["append", "overwrite"]).or("append"))
        .argument(Argument::integer("max_size", "Rotate once the file has this many bytes; 0 for never.").or("0"))
        .argument(Argument::integer("max_rotations", "How many rotated files to keep; 0 for all.").or("0"));
    Builtin::new(class, Shape::Sink, LogFile::make).request("rotate", "Moves the file aside and begins a new one.")
}

struct LogFile {
    path: PathBuf,
    must_empty: bool,
    max_size: u64,
    max_rotations: usize,
    /// The file is open only between a write and the commit, so that a file rotated by someone else is let go.
    file: Option<File>,
}

impl LogFile {
    fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
        let path: PathBuf = spec.parse(0)?;
        confinement::confine(spec.graph.settings(), &path).map_err(CommandError::refused)?;
        let max_size = spec.parse(2)?;
        let max_rotations = spec.parse(3)?;
        Ok(Box::new(Self { path, must_empty: spec.words[1] == "overwrite", max_size, max_rotations, file: None }))
    }

    fn open(&mut self, settings: &GraphSettings) -> io::Result<&mut File> {
        if self.file.is_none() {
            let real = confinement::confine(settings, &self.path)?;
            let folder = real.parent().unwrap_or(&real);
            let is_new = !real.exists();
            fs::create_dir_all(folder)?;
            let file = confinement::open(settings, &self.path, File::options().append(true).create(true))?;
            if is_new {
                File::open(folder)?.sync_all()?;
            }
            if std::mem::take(&mut self.must_empty) {
                file.set_len(0)?;
            }
            self.file = Some(file);
        }
        Ok(self.file.as_mut().expect("it was just opened"))
    }

    fn write(&mut self, batch: &Batch, settings: &GraphSettings) -> io::Result<usize> {
        let mut values =
            batch.iter().filter(|message| message.kind & kind::EOF == 0).map(|message| message.printable()).peekable();
        let max_size = self.max_size;
        let mut written = 0;
        while values.peek().is_some() {
            let file = self.open(settings)?;
            let size = file.metadata()?.len();
            let mut text = String::new();
            let is_full = |text: &str| max_size > 0 && size + text.len() as u64 >= max_size;
            while let Some(value) = values.next_if(|_| !is_full(&text)) {
                text += &value;
            }
            // Half a line would run into the first line of the retry.
            file.write_all(text.as_bytes()).inspect_err(|_| drop(file.set_len(size)))?;
            written += text.len();
            if is_full(&text) {
                self.rotate(settings)?;
            }
        }
        Ok(written)
    }

    fn close(&mut self) -> io::Result<()> {
        self.file.take().map_or(Ok(()), |file| file.sync_data())
    }

    fn rotate(&mut self, settings: &GraphSettings) -> io::Result<()> {
        self.open(settings)?;
        self.close()?;
        let real = confinement::confine(settings, &self.path)?;
        let number_of =
            |path: &Path| path.extension()?.to_str()?.parse::<u64>().ok().filter(|_| path.with_extension("") == real);
        let mut numbers: Vec<u64> =
            fs::read_dir(real.parent().unwrap_or(&real))?.filter_map(|entry| number_of(&entry.ok()?.path())).collect();
        numbers.sort_unstable();
        let newest = numbers.last().map_or(1, |last| last.saturating_add(1));
        fs::rename(&real, real.with_added_extension(newest.to_string()))?;
        let surplus = if self.max_rotations == 0 { 0 } else { (numbers.len() + 1).saturating_sub(self.max_rotations) };
        numbers[..surplus]
            .iter()
            .try_for_each(|number| fs::remove_file(real.with_added_extension(number.to_string())))?;
        self.open(settings).map(drop)
    }
}

impl Node for LogFile {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        if cx.graph.mode != Mode::Check {
            cx.counters.bytes_written +=
                self.write(&batch, cx.graph.settings()).map_err(|error| cx.halt(error))? as u64;
        }
        Ok(())
    }

    fn command(&mut self, _: &Call, cx: &mut NodeContext) -> Reply {
        if cx.graph.mode != Mode::Check {
            self.rotate(cx.graph.settings()).map_err(|error| CommandError::new("failed", error))?;
        }
        reply("ok")
    }

    fn flush(&mut self, cx: &mut NodeContext) -> Result<(), Halt> {
        self.close().map_err(|error| cx.halt(error))
    }

    fn details(&self) -> Value {
        json!({"file": self.path})
    }
}
