//! `Tail`, which follows a file.
//!
//! It looks at the file ten times a second. Change notifications would miss
//! network file systems, and a file that is replaced needs looking at anyway.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nodeyard_graph::node::{Access, Builtin, Halt, Next, Node, NodeContext, NodeSpec, Shape, Touch};
use nodeyard_graph::{CommandError, keys};
use nodeyard_message::input::{Charset, LineEnds};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_sandbox::Level;
use rustix::fs::OFlags;
use serde_json::{Value, json};

use super::confinement::FileAccess;
use super::pieces::{BLOCK_BYTES, Buffering, Pieces};
use super::rotations;
use super::tailed_file::{Identity, Mark, TailedFile};

const LOOK_EVERY: Duration = Duration::from_millis(100);
const LONGEST_BYTE_ORDER_MARK: u64 = 3;

pub(super) fn class() -> Builtin {
    let description = "Follows a file from its start, through rotation and truncation. Its position is committed. A line \
        that is not valid text goes to `dead-letters`.";
    let modes = "A message for each line that is not blank; for many whole lines; or for whatever text is there.";
    let class = Class::new("Tail", description)
        .category("Source")
        .argument(Argument::text(
            "file",
            "Inside an allowed folder; relative to the data folder's `files/`. It need not exist yet.",
        ))
        .argument(
            Argument::text("mode", modes).one_of(&["line-buffered", "block-buffered", "binary"]).or("line-buffered"),
        )
        .argument(
            Argument::text("charset", "Such as `windows-1252`. UTF-8, UTF-16 and gzip need no mention.").optional(),
        );
    Builtin::new(class, Shape::Source, Tail::make)
        .touching(|words| vec![Touch::new(Access::ReadFile, &words[0])])
        .needing_grant_only_when_confined()
}

struct Tail {
    access: FileAccess,
    path: PathBuf,
    buffering: Buffering,
    declared: Option<Charset>,
    key: String,
    mark: Mark,
    file: Option<TailedFile>,
    /// How the open file ends its lines. This is known once it is past its first line.
    lines: Option<LineEnds>,
    due: Instant,
    trouble: String,
    read_until: f64,
    /// A file that grows without a pause is never read to its end, so reading it to a size that it had must do.
    goal: Option<Goal>,
}

struct Goal {
    identity: Identity,
    size: u64,
    time: f64,
}

impl Tail {
    fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
        let path: PathBuf = spec.parse(0)?;
        let access = FileAccess::of_node(spec, Access::ReadFile);
        access.confine(&path).map_err(CommandError::refused)?;
        let buffering = match spec.words[1].as_str() {
            "block-buffered" => Buffering::Block,
            "binary" => Buffering::Binary,
            _ => Buffering::Line,
        };
        let declared = spec.words.get(2).map(|name| Charset::named(name)).transpose().map_err(CommandError::usage)?;
        let key = keys::about(spec.name, &format!("tail/{}", path.display()));
        let mark = spec.graph.get(&key)?.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
        Ok(Box::new(Self {
            access,
            path,
            buffering,
            declared,
            key,
            mark,
            file: None,
            lines: None,
            due: Instant::now(),
            trouble: String::new(),
            read_until: 0.0,
            goal: None,
        }))
    }

    fn open_current(&self) -> io::Result<TailedFile> {
        TailedFile::new(self.access.open(&self.path, OFlags::RDONLY)?)
    }

    /// The file that the mark is in, wherever rotation has put it; else the current one, from its start.
    fn find_marked(&mut self, cx: &mut NodeContext) -> io::Result<TailedFile> {
        self.lines = None;
        if let Some((file, mark)) = rotations::holding(&self.access, &self.path, &self.mark) {
            self.mark = mark;
            return Ok(file);
        }
        let file = self.open_current()?;
        if self.mark.offset > 0 {
            let path = self.path.display();
            cx.report(Level::Info, format_args!("{path} was replaced or truncated; reading it from its start"));
        }
        self.mark = file.mark(0, false)?;
        Ok(file)
    }

    fn follow_goal(&mut self) {
        let Some(file) = &self.file else { return };
        if let Some(reached) = self.goal.take_if(|goal| goal.identity == file.identity && self.mark.offset >= goal.size)
        {
            self.read_until = reached.time;
        }
        if self.goal.is_none() {
            let time = nodeyard_message::now();
            // The size of a gzip file says nothing about offsets in its text.
            let current = self.open_current().ok().filter(|current| matches!(current.is_gzip(), Ok(false)));
            self.goal =
                current.and_then(|current| Some(Goal { identity: current.identity, size: current.size().ok()?, time }));
        }
    }

    /// Reads once, and says whether there may be more at once.
    fn look(&mut self, cx: &mut NodeContext) -> io::Result<bool> {
        let mut file = match self.file.take() {
            Some(file) if file.holds(&self.mark)? => file,
            _ => self.find_marked(cx)?,
        };
        // Its writer keeps to the old file until it has begun the new one. This is
        // looked at first, so that the old file is read to its very end afterwards.
        let successor = self
            .open_current()
            .ok()
            .filter(|new| new.identity != file.identity && new.size().is_ok_and(|size| size > 0));
        let moved = self.read(&mut file, successor.is_some(), cx)?;
        let is_switching = !moved && successor.is_some();
        if let Some(successor) = successor.filter(|_| is_switching) {
            file = rotations::after(&self.access, &self.path, &mut file).unwrap_or(successor);
            self.mark = file.mark(0, false)?;
            self.lines = None;
        }
        self.file = Some(file);
        Ok(moved || is_switching)
    }

    fn read(&mut self, file: &mut TailedFile, is_complete: bool, cx: &mut NodeContext) -> io::Result<bool> {
        let mut start = self.mark.offset;
        let lines = match self.lines.filter(|_| self.mark.offset > LONGEST_BYTE_ORDER_MARK) {
            Some(lines) => lines,
            None => {
                let head = file.read(0, BLOCK_BYTES as u64)?;
                let (charset, mark) = Charset::detect(&head, self.declared).map_err(io::Error::other)?;
                start = start.max(mark as u64);
                *self.lines.insert(LineEnds::detect(charset, &head))
            }
        };
        let charset = lines.charset;
        let limit = cx.graph.settings().messages.message_bytes;
        // Even, so that UTF-16 is cut between code units.
        let mut wanted = cx.turn.read_bytes.max(4096) & !1;
        let mut bytes = file.read(start, wanted as u64)?;
        while self.buffering != Buffering::Binary
            && bytes.len() == wanted
            && wanted <= limit
            && lines.first(&bytes).is_none()
        {
            wanted *= 2;
            bytes = file.read(start, wanted as u64)?;
        }

        let mut pieces = Pieces::new(cx, charset, self.buffering);
        let mut rest = bytes.as_slice();
        let mut is_skipping = self.mark.is_skipping;
        while let Some(end) = lines.first(rest) {
            let line = rest.split_off(..end).unwrap_or_default();
            if !std::mem::take(&mut is_skipping) {
                pieces.add(line);
            }
        }
        let unfinished = match self.buffering {
            Buffering::Binary => (0..4)
                .filter_map(|cut| rest.len().checked_sub(cut))
                .find(|&end| charset.decode(&rest[..end]).is_some())
                .unwrap_or(rest.len()),
            _ if rest.len() > limit || (is_complete && bytes.len() < wanted) => rest.len(),
            _ => 0,
        };
        if unfinished > 0 {
            if !is_skipping {
                pieces.add(&rest[..unfinished]);
            }
            is_skipping = unfinished > limit;
        }
        let taken = bytes.len() - rest.len() + unfinished;
        if taken > 0 {
            let mark = file.mark(start + taken as u64, is_skipping)?;
            let batch = pieces.finish();
            cx.graph.put(&self.key, serde_json::to_vec(&mark)?);
            cx.emit_read(batch, taken, None);
            self.mark = mark;
        }
        Ok(taken > 0)
    }
}

impl Node for Tail {
    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        if Instant::now() < self.due {
            return Ok(Next::At(self.due));
        }
        let began = nodeyard_message::now();
        let looked = self.look(cx);
        let trouble = looked.as_ref().err().map(ToString::to_string).unwrap_or_default();
        if trouble != self.trouble {
            cx.graph.set_status(cx.name, Level::Warn, &trouble);
            if !trouble.is_empty() {
                cx.report(Level::Warn, format_args!("waiting: {trouble}"));
            }
            self.trouble = trouble;
        }
        if looked.unwrap_or(false) {
            self.follow_goal();
            return Ok(Next::Now);
        }
        self.read_until = began;
        self.goal = None;
        self.due = Instant::now() + LOOK_EVERY;
        Ok(Next::At(self.due))
    }

    fn read_until(&self) -> Option<f64> {
        Some(self.read_until)
    }

    fn details(&self) -> Value {
        json!({"file": self.path, "offset": self.mark.offset})
    }
}
