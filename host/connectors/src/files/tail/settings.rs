//! `Tail`'s arguments.

use std::time::Duration;

use nodeyard_graph::CommandError;
use nodeyard_graph::node::NodeSpec;
use nodeyard_message::input::Charset;
use nodeyard_message::input::csv::CsvOptions;
use nodeyard_message::schema::{Argument, Class};
use regex::Regex;

pub(super) fn declaration() -> Class {
    let description = "Follows a file, or all that match a pattern, through rotation and truncation. Its positions are \
        committed. A line that does not fit the format goes to `dead-letters`.";
    let file = "A path, or a pattern with `*`, `?`, `[…]` or `**`, inside an allowed folder; relative to the data folder's \
        `files/`. It need not exist yet. With a pattern, KEY is the path, FROM ends in it, and ID is `PATH:OFFSET`.";
    let modes = "A message for each line that is not blank; for many whole lines; or for whatever text is there.";
    let format = "`text` gives lines, and the others structs. `docker` and `cri` give {time, stream, message}.";
    let multiline = "Joins lines: `indented`, or a regular expression that matches the first line of a record.";
    let last_line = "Takes a last line without its newline once the file has been quiet for this many seconds.";
    let header_line = "For CSV, the line that the header is on. Left out, it is told from the first rows.";
    Class::new("Tail", description)
        .category("Source")
        .argument(Argument::text("file", file))
        .argument(
            Argument::text("mode", modes).one_of(&["line-buffered", "block-buffered", "binary"]).or("line-buffered"),
        )
        .argument(
            Argument::text("charset", "Such as `windows-1252`. UTF-8, UTF-16 and gzip need no mention.").optional(),
        )
        .argument(
            Argument::text("format", format).one_of(&["text", "ndjson", "csv", "tsv", "docker", "cri"]).optional(),
        )
        .argument(
            Argument::text("start", "With `end`, what the files hold at its first start is left out.")
                .one_of(&["start", "end"])
                .optional(),
        )
        .argument(Argument::text("multiline", multiline).optional())
        .argument(
            Argument::text("file_field", "Adds the path as this member. A line of text becomes {message}.").optional(),
        )
        .argument(Argument::number("last_line", last_line).optional())
        .argument(Argument::text("olddir", "The folder that rotation moves files to, as in logrotate.").optional())
        .argument(Argument::boolean("share", "With `false`, every worker reads all files of the pattern.").optional())
        .argument(
            Argument::text("separator", "For CSV, such as `';'`. Left out, it is told from the first rows.").optional(),
        )
        .argument(Argument::text("columns", "The names, joined by commas, for CSV that has no header.").optional())
        .argument(Argument::integer("header_line", header_line).optional())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Buffering {
    Line,
    Block,
    Binary,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Format {
    Text,
    Ndjson,
    Table(CsvOptions),
    Docker,
    Cri,
}

pub(super) enum Multiline {
    Indented,
    FirstLine(Regex),
}

impl Multiline {
    /// Whether a line belongs to the record before it.
    pub fn continues(&self, line: &str) -> bool {
        match self {
            // Java does not indent the cause in a stack trace.
            Self::Indented => line.is_empty() || line.starts_with([' ', '\t']) || line.starts_with("Caused by:"),
            Self::FirstLine(pattern) => !pattern.is_match(line),
        }
    }
}

/// How files become messages.
pub(super) struct Settings {
    pub buffering: Buffering,
    pub charset: Option<Charset>,
    pub format: Format,
    pub multiline: Option<Multiline>,
    pub file_field: Option<String>,
    pub last_line: Option<Duration>,
    /// FROM, KEY and ID say where each message is from.
    pub names_files: bool,
}

fn format(spec: &NodeSpec) -> Result<Format, CommandError> {
    let name = spec.named("format").next();
    let options = CsvOptions::new(name == Some("tsv"), |option| spec.named(option).next());
    let options = options.map_err(CommandError::usage)?;
    Ok(match name {
        Some("csv" | "tsv") => Format::Table(options),
        _ if options != CsvOptions::default() => {
            return Err(CommandError::usage("separator, columns and header_line need format=csv"));
        }
        Some("ndjson") => Format::Ndjson,
        Some("docker") => Format::Docker,
        Some("cri") => Format::Cri,
        _ => Format::Text,
    })
}

impl Settings {
    pub fn of(spec: &NodeSpec, names_files: bool) -> Result<Self, CommandError> {
        if spec.named("multiline").any(|word| ["true", "false", "yes", "no", "indent"].contains(&word)) {
            return Err(CommandError::usage(
                "multiline is `indented`, or a regular expression for a record's first line",
            ));
        }
        let multiline = spec.named("multiline").next().map(|word| match word {
            "indented" => Ok(Multiline::Indented),
            pattern => Regex::new(pattern).map(Multiline::FirstLine),
        });
        let invalid = |error: regex::Error| {
            CommandError::usage(format_args!("multiline: {}", error.to_string().lines().last().unwrap_or_default()))
        };
        let last_line = spec.parse_named("last_line")?.map(Duration::try_from_secs_f64).transpose();
        let settings = Self {
            buffering: match spec.words[1].as_str() {
                "block-buffered" => Buffering::Block,
                "binary" => Buffering::Binary,
                _ => Buffering::Line,
            },
            charset: spec.named("charset").next().map(Charset::named).transpose().map_err(CommandError::usage)?,
            format: format(spec)?,
            multiline: multiline.transpose().map_err(invalid)?,
            file_field: spec.parse_named("file_field")?,
            last_line: last_line.map_err(|_| CommandError::usage("last_line is a number of seconds"))?,
            names_files,
        };
        let needs_lines =
            settings.format != Format::Text || settings.multiline.is_some() || settings.file_field.is_some();
        if needs_lines && settings.buffering != Buffering::Line {
            return Err(CommandError::usage("format, multiline and file_field go only with the mode line-buffered"));
        } else if settings.is_table() && settings.multiline.is_some() {
            return Err(CommandError::usage("a table's rows span lines by their quotes, so it takes no multiline"));
        }
        Ok(settings)
    }

    pub fn is_table(&self) -> bool {
        matches!(self.format, Format::Table(_))
    }
}
