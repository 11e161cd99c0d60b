//! Turning a file's lines into messages.

use nodeyard_graph::node::NodeContext;
use nodeyard_message::input::Charset;
use nodeyard_message::{Batch, PackError, Packed, json, kind};

pub(super) const BLOCK_BYTES: usize = 64 << 10;
const MAX_ESCAPED_LENGTH: usize = "\\u0000".len();

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Buffering {
    Line,
    Block,
    Binary,
}

pub(super) struct Pieces<'c, 'a> {
    cx: &'c mut NodeContext<'a>,
    charset: Charset,
    buffering: Buffering,
    batch: Batch,
    block: String,
    now: String,
    from: String,
    /// The size of a message without its VALUE.
    overhead: usize,
}

impl<'c, 'a> Pieces<'c, 'a> {
    pub fn new(cx: &'c mut NodeContext<'a>, charset: Charset, buffering: Buffering) -> Self {
        let now = nodeyard_message::now().to_string();
        let from = json::quote(cx.name);
        let overhead = Packed { from: &from, ..Packed::new(kind::BYTESTREAM, &now, "") }.size();
        Self { cx, charset, buffering, batch: Batch::default(), block: String::new(), now, from, overhead }
    }

    pub fn add(&mut self, line: &[u8]) {
        let limit = self.cx.graph.settings().messages.message_bytes;
        let too_large = || format!("{}; this is its start", PackError::TooLarge(limit));
        if line.len() > limit {
            return self.reject(line, too_large());
        }
        let Some(text) = self.charset.decode(line) else {
            let charset = self.charset.name();
            return self
                .reject(line, format!("not valid {charset}; give Tail the file's charset. Bytes are shown as \\xNN"));
        };
        let (text, ending) = match self.buffering {
            Buffering::Binary => (&*text, ""),
            Buffering::Line if text.trim().is_empty() => return,
            _ => (text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']), "\n"),
        };
        // JSON makes a control character six times as long, so a line within the limit can still be too large.
        let room = limit.saturating_sub(self.overhead);
        if (self.block.len() + text.len() + ending.len() + 1) * MAX_ESCAPED_LENGTH > room {
            self.end_block();
            if json::quote(&[text, ending].concat()).len() > room {
                return self.reject(line, too_large());
            }
        }
        self.block.extend([text, ending]);
        if self.buffering == Buffering::Line || self.block.len() >= BLOCK_BYTES {
            self.end_block();
        }
    }

    fn reject(&mut self, line: &[u8], reason: String) {
        let shown = json::quote(&line[..line.len().min(BLOCK_BYTES)].escape_ascii().to_string());
        self.cx.dead_letter(Packed::new(kind::BYTESTREAM, &self.now, &shown), reason);
    }

    fn end_block(&mut self) {
        if !self.block.is_empty() {
            let value = json::quote(&self.block);
            self.batch.push(Packed { from: &self.from, ..Packed::new(kind::BYTESTREAM, &self.now, &value) });
            self.block.clear();
        }
    }

    pub fn finish(mut self) -> Batch {
        self.end_block();
        self.batch
    }
}
