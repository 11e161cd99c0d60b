//! Reading a file or stdin as batches of messages, for `send`, `pipe` and plugins' cases.

use std::cell::Cell;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::{Args, ValueEnum};
use nodeyard_message::input::csv::CsvOptions;
use nodeyard_message::input::{self, Charset, Format, InputError, Records};
use nodeyard_message::{Batch, Limits, PackError, Packed};

use super::bad_lines::BadLines;
use crate::show;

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
    /// A struct for each row under a header, with any usual separator
    Csv,
    /// The same, with tabs
    Tsv,
}

#[derive(Args, Clone, Default)]
pub struct InputFlags {
    /// What the input is [default: told from its beginning]
    #[arg(long)]
    format: Option<FormatName>,
    /// Such as windows-1252; UTF-8, UTF-16 and gzip need no mention
    #[arg(long, value_parser = Charset::named)]
    charset: Option<Charset>,
    /// Between the cells of a CSV row, such as ';' or tab [default: told from the first rows]
    #[arg(long, value_name = "MARK")]
    separator: Option<String>,
    /// The names, joined by commas, for a CSV or TSV that has no header
    #[arg(long, value_name = "NAMES")]
    columns: Option<String>,
    /// The line that a table's header is on [default: told from the first rows]
    #[arg(long, value_name = "N")]
    header_line: Option<String>,
    #[arg(skip)]
    is_json: bool,
    /// With this, bad records do not end the reading.
    #[arg(skip)]
    pub bad_lines: Option<Arc<BadLines>>,
    /// The same input is about to be read again, so nothing need be said of it yet.
    #[arg(skip)]
    pub is_rehearsal: bool,
}

impl InputFlags {
    pub fn text(charset: Option<Charset>) -> Self {
        Self { format: Some(FormatName::Text), charset, ..Self::default() }
    }

    /// `given` looks the other options up by their names, as `Tail` has them.
    pub fn of_words<'a>(format: &str, given: impl Fn(&str) -> Option<&'a str>) -> Result<Self> {
        let unknown = |_| anyhow!("the format is one of text, ndjson, json, csv and tsv");
        Ok(Self {
            format: Some(FormatName::from_str(format, true).map_err(unknown)?),
            charset: given("charset").map(Charset::named).transpose().map_err(|cause| anyhow!(cause))?,
            separator: given("separator").map(String::from),
            columns: given("columns").map(String::from),
            header_line: given("header_line").map(String::from),
            ..Self::default()
        })
    }

    /// For a file whose name says that it is JSON, a fault at its very start must not turn it into lines of text.
    pub fn for_file(&self, path: Option<&Path>) -> Self {
        let name = path.map(|path| path.to_string_lossy().to_lowercase()).unwrap_or_default();
        let is_json =
            [".json", ".jsonl", ".ndjson"].iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending));
        let table =
            ["csv", "tsv"].into_iter().find(|format| name.trim_end_matches(".gz").ends_with(&format!(".{format}")));
        if let Some(format) = table.filter(|_| self.format.is_none()) {
            show::note(format_args!(
                "note: each line is sent as text; for a struct for each row, add --format {format}"
            ));
        }
        Self { is_json, ..self.clone() }
    }

    fn open<R: Read>(&self, source: R, limits: Limits) -> Result<Records<R>> {
        let format = self.format.map(|name| match name {
            FormatName::Text => Format::Text,
            FormatName::Ndjson => Format::Ndjson,
            FormatName::Json => Format::Json,
            FormatName::Csv | FormatName::Tsv => Format::Csv,
        });
        let is_tsv = self.format == Some(FormatName::Tsv);
        let given = |name: &str| match name {
            "separator" => self.separator.as_deref(),
            "columns" => self.columns.as_deref(),
            "header_line" => self.header_line.as_deref(),
            _ => None,
        };
        let csv = CsvOptions::new(is_tsv, given).map_err(|cause| anyhow!(cause))?;
        ensure!(
            format == Some(Format::Csv) || csv == CsvOptions::default(),
            "--separator, --columns and --header-line need --format csv"
        );
        let mut records = Records::unopened(source, self.charset, limits);
        if self.bad_lines.is_some() {
            records.set_bad_records_aside();
        }
        records.open(format, &csv).map_err(explained)?;
        if self.is_json && format.is_none() {
            records.refuse_text();
        }
        if let Some(title) = records.title().filter(|_| !self.is_rehearsal) {
            show::note(format_args!("note: {title}"));
        }
        Ok(records)
    }

    /// Gives `take` each record with its line, until it returns false.
    pub fn read(&self, source: impl Read, limits: Limits, mut take: impl FnMut(usize, Packed) -> bool) -> Result<()> {
        let source = input::gunzip(source).map_err(|cause| InputError::Io { line: 1, cause })?;
        let has_read = Cell::new(true);
        let mut records = self.open(Noticed { source, has_read: &has_read }, limits)?;
        let mut now = String::new();
        loop {
            let (error, bad_text) = match records.next_record() {
                Ok(None) => return Ok(()),
                Ok(Some(record)) => {
                    if has_read.take() {
                        now = nodeyard_message::now().to_string();
                    }
                    let message = Packed::new(record.kind, &now, &record.value);
                    if message.size() > limits.message_bytes {
                        let cause = PackError::TooLarge(limits.message_bytes);
                        (InputError::Record { line: record.line, cause }, Some(record.text.to_owned()))
                    } else if take(record.line, message) {
                        continue;
                    } else {
                        return Ok(());
                    }
                }
                Err(error) => (error, records.bad_text()),
            };
            match self.bad_lines.as_ref().zip(bad_text) {
                Some(_) if self.is_rehearsal => {}
                Some((bad_lines, text)) => bad_lines.add(records.header(), &text, &explained(error))?,
                None => return Err(explained(error)),
            }
        }
    }
}

/// Records that came in one read share a timestamp, since asking the clock for each is slow.
struct Noticed<'a, R> {
    source: R,
    has_read: &'a Cell<bool>,
}

impl<R: Read> Read for Noticed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.has_read.set(true);
        self.source.read(buffer)
    }
}

fn explained(error: InputError) -> anyhow::Error {
    match error {
        InputError::Encoding { .. } => anyhow!("{error}, or give its --charset, such as windows-1252"),
        other => other.into(),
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
