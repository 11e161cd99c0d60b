//! The log files of Docker and of Kubernetes, in which a long line is split into parts.

use std::borrow::Cow;
use std::ops::Range;

use serde::Deserialize;

use super::records::{Chunk, Content, Record, Records, Stamp};

pub(super) struct Part {
    stamp: Stamp,
    /// A split can fall inside a character.
    bytes: Vec<u8>,
    is_last: bool,
}

#[derive(Deserialize)]
struct DockerLine {
    log: String,
    stream: String,
    time: String,
}

/// `{"log":"text\n","stream":"stdout","time":"…"}`
pub(super) fn docker_part(line: &[u8]) -> Result<Part, String> {
    let DockerLine { log, stream, time } =
        serde_json::from_slice(line).map_err(|error| format!("not a line of Docker's json-file log: {error}"))?;
    Ok(Part { stamp: Stamp { time, stream }, is_last: log.ends_with('\n'), bytes: log.into() })
}

/// `2026-12-20T08:00:00.1Z stdout F text`, with `P` for a part that more follows.
pub(super) fn cri_part(line: &[u8]) -> Result<Part, String> {
    let mut words = line.splitn(4, |&byte| byte == b' ');
    let mut word = || String::from_utf8_lossy(words.next().unwrap_or_default()).into_owned();
    let stamp = Stamp { time: word(), stream: word() };
    let tags = word();
    let tag = tags.split(':').next().filter(|tag| ["P", "F"].contains(tag));
    match tag.filter(|_| ["stdout", "stderr"].contains(&stamp.stream.as_str())) {
        Some(tag) => Ok(Part { stamp, is_last: tag == "F", bytes: words.next().unwrap_or_default().into() }),
        None => Err("not a line of a CRI log, which is TIME stdout|stderr P|F TEXT".into()),
    }
}

fn finished(Part { stamp, bytes, .. }: Part, place: Range<usize>) -> Record<'static> {
    let content = match String::from_utf8(bytes) {
        Ok(text) => Content::Text { text: text.trim_end_matches(['\r', '\n']).to_owned().into(), stamp: Some(stamp) },
        Err(_) => Content::Bad("the container's line is not valid UTF-8. Bytes are shown as \\xNN".into()),
    };
    Record { place, content }
}

pub(super) fn records(
    chunk: &Chunk,
    lines: &[Range<usize>],
    read_part: fn(&[u8]) -> Result<Part, String>,
    is_closed: bool,
) -> Records<'static> {
    let mut records = Records::default();
    // The parts of stdout and stderr can alternate.
    let mut open: Vec<(Part, usize)> = Vec::new();
    for line in lines {
        let text = chunk.text(line.clone());
        let raw = &chunk.bytes[line.clone()];
        let bytes = text.as_ref().map_or(raw.strip_suffix(b"\n").unwrap_or(raw), |text: &Cow<str>| text.as_bytes());
        let mut part = match read_part(bytes) {
            _ if bytes.trim_ascii().is_empty() => continue,
            Ok(part) => part,
            Err(reason) => {
                records.whole.push(Record { place: line.clone(), content: Content::Bad(reason) });
                continue;
            }
        };
        let mut start = line.start;
        if let Some(index) = open.iter().position(|(earlier, _)| earlier.stamp.stream == part.stamp.stream) {
            let (mut earlier, earlier_start) = open.remove(index);
            earlier.bytes.extend(part.bytes);
            part = Part { is_last: part.is_last, ..earlier };
            start = earlier_start;
        }
        // There are only two streams, so a file that has more cannot make this slow.
        if part.is_last || open.len() > 1 {
            records.whole.push(finished(part, start..line.end))
        } else {
            open.push((part, start))
        }
    }
    for (part, start) in open {
        match lines.last().filter(|_| is_closed) {
            Some(last) => records.whole.push(finished(part, start..last.end)),
            None => records.leave_open(start),
        }
    }
    records
}
