//! Reading a file or stdin as batches of messages, for `send`, `pipe` and plugins' cases.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Args, ValueEnum};
use nodeyard_message::input::{self, Charset, Format, InputError, Records};
use nodeyard_message::{Batch, Limits, PackError, Packed};

/// Input that trickles is passed on after this long.
const LINGER: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum FormatName {
    /// A message for each line
    Text,
    /// A JSON value on each line
    Ndjson,
    /// One JSON value, or an array of them
    Json,
}

#[derive(Args, Clone, Default)]
pub struct InputFlags {
    /// What the input is [default: told from its beginning]
    #[arg(long)]
    format: Option<FormatName>,
    /// Such as windows-1252; UTF-8, UTF-16 and gzip need no mention
    #[arg(long, value_parser = Charset::named)]
    charset: Option<Charset>,
    #[arg(skip)]
    is_json: bool,
}

impl InputFlags {
    pub fn text(charset: Option<Charset>) -> Self {
        Self { format: Some(FormatName::Text), charset, is_json: false }
    }

    /// For a file whose name says that it is JSON, a fault at its very start must not turn it into lines of text.
    pub fn for_file(&self, path: Option<&Path>) -> Self {
        let name = path.map(|path| path.to_string_lossy().to_lowercase()).unwrap_or_default();
        let is_json =
            [".json", ".jsonl", ".ndjson"].iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending));
        Self { is_json, ..self.clone() }
    }

    /// Gives `take` each record with its line, until it returns false.
    pub fn read(&self, source: impl Read, limits: Limits, mut take: impl FnMut(usize, Packed) -> bool) -> Result<()> {
        let format = self.format.map(|name| match name {
            FormatName::Text => Format::Text,
            FormatName::Ndjson => Format::Ndjson,
            FormatName::Json => Format::Json,
        });
        let mut read = |source| {
            let source = input::gunzip(source).map_err(|cause| InputError::Io { line: 1, cause })?;
            let mut records = Records::new(source, format, self.charset, limits)?;
            let mut now = String::new();
            let mut stamped = None;
            if self.is_json && format.is_none() {
                records.refuse_text();
            }
            while let Some(record) = records.next_record()? {
                if stamped.is_none_or(|stamped: Instant| stamped.elapsed() > Duration::from_millis(1)) {
                    now = nodeyard_message::now().to_string();
                    stamped = Some(Instant::now());
                }
                let message = Packed::new(record.kind, &now, &record.value);
                if message.size() > limits.message_bytes {
                    return Err(InputError::Record {
                        line: record.line,
                        cause: PackError::TooLarge(limits.message_bytes),
                    });
                } else if !take(record.line, message) {
                    break;
                }
            }
            Ok(())
        };
        read(source).map_err(|error| match error {
            InputError::Encoding { .. } => anyhow::anyhow!("{error}, or give its --charset, such as windows-1252"),
            other => other.into(),
        })
    }
}

/// Messages, and the line that each came from.
#[derive(Default)]
pub struct Lines {
    pub batch: Batch,
    pub lines: Vec<usize>,
}

/// Batches that are full, or have lingered.
pub struct Batches {
    full: Receiver<Result<Lines>>,
    filling: Arc<parking_lot::Mutex<Lines>>,
}

/// Reads on a thread of its own, so that a slow source does not hold back what it has given.
pub fn batches(source: impl Read + Send + 'static, flags: &InputFlags, limits: Limits, batch_bytes: usize) -> Batches {
    let (sender, full) = sync_channel(1);
    let filling = Arc::<parking_lot::Mutex<Lines>>::default();
    let flags = flags.clone();
    let shared = filling.clone();
    std::thread::spawn(move || {
        let read = flags.read(source, limits, |line, message| {
            let mut filling = shared.lock();
            let is_full = !filling.lines.is_empty() && filling.batch.text().len() + message.size() > batch_bytes;
            // Sent under the lock, so that a later batch cannot be taken before it.
            if is_full && sender.send(Ok(std::mem::take(&mut *filling))).is_err() {
                return false;
            }
            filling.batch.push(message);
            filling.lines.push(line);
            true
        });
        let mut filling = shared.lock();
        let last = std::mem::take(&mut *filling);
        let _ = sender.send(read.map(|()| last));
    });
    Batches { full, filling }
}

impl Iterator for Batches {
    /// Empty when nothing has come for a while.
    type Item = Result<Lines>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.full.recv_timeout(LINGER) {
            Ok(lines) => Some(lines),
            Err(RecvTimeoutError::Disconnected) => None,
            Err(RecvTimeoutError::Timeout) => {
                let filling = self.filling.try_lock();
                Some(self.full.try_recv().unwrap_or_else(|_| {
                    Ok(filling.map(|mut filling| std::mem::take(&mut *filling)).unwrap_or_default())
                }))
            }
        }
    }
}
