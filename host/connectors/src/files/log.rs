//! `Log`, which writes to a file. It is at least once: after a crash, what was
//! written but not committed is written again.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nodeyard_graph::command::{Call, Reply, reply};
use nodeyard_graph::node::{Access, Builtin, Halt, Node, NodeContext, NodeSpec, Shape, Touch};
use nodeyard_graph::{CommandError, Mode};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Batch, kind};
use rustix::fs::{AtFlags, OFlags};
use serde_json::{Value, json};

use super::confinement::FileAccess;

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
    Builtin::new(class, Shape::Sink, LogFile::make)
        .touching(|words| vec![Touch::new(Access::WriteFile, &words[0])])
        .needing_grant_only_when_confined()
        .request("rotate", "Moves the file aside and begins a new one.")
}

struct LogFile {
    access: FileAccess,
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
        let access = FileAccess::of_node(spec, Access::WriteFile);
        access.confine(&path).map_err(CommandError::refused)?;
        let max_size = spec.parse(2)?;
        let max_rotations = spec.parse(3)?;
        Ok(Box::new(Self {
            access,
            path,
            must_empty: spec.words[1] == "overwrite",
            max_size,
            max_rotations,
            file: None,
        }))
    }

    fn open(&mut self) -> io::Result<&mut File> {
        if self.file.is_none() {
            let real = self.access.confine(&self.path)?;
            let folder = real.parent().unwrap_or(&real);
            let is_new = !real.exists();
            fs::create_dir_all(folder)?;
            let file = self.access.open(&self.path, OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE)?;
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

    fn write(&mut self, batch: &Batch) -> io::Result<usize> {
        let mut values = batch.iter().filter(|message| message.kind & kind::EOF == 0).peekable();
        let max_size = self.max_size;
        let mut written = 0;
        while values.peek().is_some() {
            let file = self.open()?;
            let size = file.metadata()?.len();
            let mut text = String::with_capacity(if max_size == 0 { batch.text().len() } else { 0 });
            let is_full = |text: &str| max_size > 0 && size + text.len() as u64 >= max_size;
            while let Some(value) = values.next_if(|_| !is_full(&text)) {
                value.print_to(&mut text);
            }
            // Half a line would run into the first line of the retry.
            file.write_all(text.as_bytes()).inspect_err(|_| drop(file.set_len(size)))?;
            written += text.len();
            if is_full(&text) {
                self.rotate()?;
            }
        }
        Ok(written)
    }

    fn close(&mut self) -> io::Result<()> {
        self.file.take().map_or(Ok(()), |file| file.sync_data())
    }

    fn rotate(&mut self) -> io::Result<()> {
        self.open()?;
        self.close()?;
        let located = self.access.locate(&self.path)?;
        let real = &located.real;
        let number_of =
            |path: &Path| path.extension()?.to_str()?.parse::<u64>().ok().filter(|_| path.with_extension("") == *real);
        let mut numbers: Vec<u64> =
            fs::read_dir(real.parent().unwrap_or(real))?.filter_map(|entry| number_of(&entry.ok()?.path())).collect();
        numbers.sort_unstable();
        let newest = numbers.last().map_or(1, |last| last.saturating_add(1));
        let rotated = |number: u64| Path::new(located.name()).with_added_extension(number.to_string());
        rustix::fs::renameat(&located.folder, located.name(), &located.folder, rotated(newest))?;
        let surplus = if self.max_rotations == 0 { 0 } else { (numbers.len() + 1).saturating_sub(self.max_rotations) };
        for &number in &numbers[..surplus] {
            rustix::fs::unlinkat(&located.folder, rotated(number), AtFlags::empty())?;
        }
        self.open().map(drop)
    }
}

impl Node for LogFile {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        if cx.graph.mode != Mode::Check {
            cx.counters.bytes_written += self.write(&batch).map_err(|error| cx.halt(error))? as u64;
        }
        Ok(())
    }

    fn command(&mut self, _: &Call, cx: &mut NodeContext) -> Reply {
        if cx.graph.mode != Mode::Check {
            self.rotate().map_err(|error| CommandError::new("failed", error))?;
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
