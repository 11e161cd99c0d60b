//! Writing a message straight into a node's output.

use std::io;
use std::ops::Range;

use nodeyard_message::{Limits, Packed, json, kind};
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

use crate::context::Effect;
use crate::{Context, Message, Result};

/// A message being put together. Nothing is sent until one of the `emit` methods.
#[must_use]
pub struct Draft<'c, 'a> {
    cx: &'c mut Context<'a>,
    /// These two are places in the context's `slots`.
    key: Option<Range<usize>>,
    to: Option<Range<usize>>,
    kind: Option<u32>,
    log: Option<String>,
}

/// Takes what serde_json writes, which comes in many short pieces.
struct Pieces<'a>(&'a mut Vec<u8>);

impl io::Write for Pieces<'_> {
    #[inline(always)]
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        self.write_all(piece).map(|()| piece.len())
    }

    #[inline(always)]
    fn write_all(&mut self, piece: &[u8]) -> io::Result<()> {
        json::push_short(self.0, piece);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Compact JSON, also where the value has raw JSON with line breaks in it.
struct OneLine;

impl Formatter for OneLine {
    fn write_raw_fragment<W: ?Sized + io::Write>(&mut self, out: &mut W, fragment: &str) -> io::Result<()> {
        out.write_all(json::one_line(fragment).as_bytes())
    }
}

fn push_serialised(out: &mut String, value: &impl Serialize) -> Result<()> {
    /// Takes back all that was written, unless it is told that there was no error and no panic.
    struct Undo<'a>(&'a mut Vec<u8>, usize);

    impl Drop for Undo<'_> {
        fn drop(&mut self) {
            self.0.truncate(self.1);
        }
    }

    let length = out.len();
    // SAFETY: a whole value from serde_json is UTF-8, and anything less is taken back.
    let mut undo = Undo(unsafe { out.as_mut_vec() }, length);
    value.serialize(&mut Serializer::with_formatter(Pieces(undo.0), OneLine))?;
    undo.1 = undo.0.len();
    Ok(())
}

impl<'c, 'a> Draft<'c, 'a> {
    pub(crate) fn new(cx: &'c mut Context<'a>) -> Self {
        cx.slots.clear();
        Self { cx, key: None, to: None, kind: None, log: None }
    }

    fn slot(&mut self, text: &str) -> Option<Range<usize>> {
        let start = self.cx.slots.len();
        json::push_quoted(self.cx.slots, text);
        Some(start..self.cx.slots.len())
    }

    pub fn key(mut self, key: &str) -> Self {
        self.key = self.slot(key);
        self
    }

    /// Addresses it to a node of the same graph, and not to this node's target.
    pub fn to(mut self, path: &str) -> Self {
        self.to = self.slot(path);
        self
    }

    pub fn kind(self, kind: u32) -> Self {
        Self { kind: Some(kind), ..self }
    }

    /// Appends it to a log instead. Without the grant `append_logs` the whole call fails.
    pub fn log(self, log: &str) -> Self {
        Self { log: Some(log.into()), ..self }
    }

    pub fn emit(self, value: &impl Serialize) -> Result<()> {
        self.write(kind::STRUCT, |out| push_serialised(out, value))
    }

    /// Emits a STRUCT from JSON text, whose numbers stay exactly as written.
    pub fn emit_json(self, value: &str) -> Result<()> {
        self.write_json(kind::STRUCT, &json::validated_line(value, Limits::default().json_depth)?);
        Ok(())
    }

    pub fn emit_text(self, text: &str) {
        self.write_surely(kind::BYTESTREAM, |out| json::push_quoted(out, text));
    }

    /// Emits an EOF, for a node that has held one back.
    pub fn emit_eof(self) {
        self.write_json(kind::EOF, Packed::EMPTY);
    }

    /// Emits the TYPE and VALUE of `message`.
    pub fn forward(self, message: &Message) {
        self.write_json(message.kind(), message.json());
    }

    fn write_json(self, kind: u32, value: &str) {
        self.write_surely(kind, |out| out.push_str(value));
    }

    fn write_surely(self, kind: u32, push_value: impl FnOnce(&mut String)) {
        let written = self.write(kind, |out| {
            push_value(out);
            Ok(())
        });
        written.expect("only the value could fail");
    }

    /// Writes all that comes before VALUE.
    fn begin(&mut self, kind: u32) {
        let now;
        let source = match self.cx.source {
            Some(source) => *source,
            None => {
                now = nodeyard_message::now().to_string();
                Packed::new(kind, &now, "")
            }
        };
        let Context { output, slots, .. } = &mut *self.cx;
        let key = self.key.take().map_or(source.key, |place| &slots[place]);
        let to = self.to.take().map_or(Packed::EMPTY, |place| &slots[place]);
        Packed { kind: self.kind.unwrap_or(kind), to, key, ..source }.write_head(output);
    }

    #[inline]
    fn write(mut self, kind: u32, push_value: impl FnOnce(&mut String) -> Result<()>) -> Result<()> {
        let start = self.cx.output.len();
        self.begin(kind);
        push_value(self.cx.output).inspect_err(|_| self.cx.output.truncate(start))?;
        self.cx.output.push_str("]\n");
        if let Some(log) = self.log {
            self.cx.effects.push(Effect::Append { log, line: self.cx.output.split_off(start) });
        }
        Ok(())
    }
}
