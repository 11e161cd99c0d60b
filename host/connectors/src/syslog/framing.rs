//! Cutting a TCP stream into syslog messages, by either framing of RFC 6587. A sender may mix the two.

use bytes::{Buf, BytesMut};

/// A length has no more digits than this.
const MAX_DIGITS: usize = 9;

#[derive(Debug, PartialEq)]
pub(super) struct Frame {
    pub bytes: Vec<u8>,
    /// Its end is missing, since it was too long or its connection ended.
    pub is_truncated: bool,
}

impl Frame {
    pub fn cut_to(max_bytes: usize, bytes: &[u8]) -> Self {
        Self { bytes: bytes[..bytes.len().min(max_bytes)].into(), is_truncated: bytes.len() > max_bytes }
    }
}

enum Skip {
    Bytes(usize),
    RestOfLine,
}

pub(super) struct Framer {
    pub received: BytesMut,
    max_bytes: usize,
    skip: Option<Skip>,
    /// The line at the front is known not to end before this.
    searched: usize,
}

fn line_end(bytes: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', 0, bytes)
}

/// Where a counted message begins, and its length. The `<` tells it from a line that begins with a number.
fn counted(bytes: &[u8]) -> Option<(usize, usize)> {
    let digits = bytes.iter().take(MAX_DIGITS).take_while(|byte| byte.is_ascii_digit()).count();
    let length = str::from_utf8(&bytes[..digits]).ok()?.parse().ok()?;
    bytes[digits..].starts_with(b" <").then_some((digits + 1, length))
}

impl Framer {
    pub fn new(max_bytes: usize) -> Self {
        Self { received: BytesMut::new(), max_bytes, skip: None, searched: 0 }
    }

    fn take(&mut self, bytes: usize, frame: Frame, skip: Option<Skip>) -> Option<Frame> {
        self.received.advance(bytes);
        self.skip = skip;
        self.searched = 0;
        Some(frame)
    }

    fn skip_rest(&mut self) {
        let all = self.received.len();
        let (skipped, left) = match self.skip.take() {
            None => (0, None),
            Some(Skip::Bytes(count)) => (count.min(all), (count > all).then(|| Skip::Bytes(count - all))),
            Some(Skip::RestOfLine) => {
                line_end(&self.received).map_or((all, Some(Skip::RestOfLine)), |end| (end + 1, None))
            }
        };
        self.received.advance(skipped);
        self.skip = left;
    }

    pub fn next(&mut self) -> Option<Frame> {
        self.skip_rest();
        if let Some((start, length)) = counted(&self.received) {
            let kept = length.min(self.max_bytes);
            let frame = Frame { bytes: self.received.get(start..start + kept)?.into(), is_truncated: kept < length };
            return self.take(start + kept, frame, Some(Skip::Bytes(length - kept)));
        }
        let all = self.received.len();
        match line_end(&self.received[self.searched..]).map(|end| self.searched + end) {
            Some(end) => self.take(end + 1, Frame::cut_to(self.max_bytes, &self.received[..end]), None),
            None if all > self.max_bytes => {
                self.take(all, Frame::cut_to(self.max_bytes, &self.received), Some(Skip::RestOfLine))
            }
            None => {
                self.searched = all;
                None
            }
        }
    }

    /// What is left when the connection has ended.
    pub fn finish(self) -> Frame {
        match counted(&self.received) {
            Some((start, _)) => Frame { bytes: self.received[start..].into(), is_truncated: true },
            None => Frame::cut_to(self.max_bytes, &self.received),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frames_are_the_same_however_the_stream_is_cut() {
        let stream = b"6 <1>a\nb<2>line\n2024 was\0" as &[u8];
        let stream = [stream, b"20 <3>4567890123456789\n<4>4567890123456789\n<5>\n9 <6>cut"].concat();
        let expected = [
            ("<1>a\nb", false),
            ("<2>line", false),
            ("2024 was", false),
            ("<3>456789012", true),
            ("<4>456789012", true),
            ("<5>", false),
            ("<6>cut", true),
        ];
        for size in 1..=stream.len() {
            let mut framer = Framer::new(12);
            let mut frames = Vec::new();
            for piece in stream.chunks(size) {
                framer.received.extend_from_slice(piece);
                frames.extend(std::iter::from_fn(|| framer.next()));
            }
            frames.push(framer.finish());
            assert_eq!(
                frames,
                expected.map(|(text, is_truncated)| Frame { bytes: text.into(), is_truncated }),
                "{size}"
            );
        }
    }
}
