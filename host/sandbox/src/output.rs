//! A guest's stdout and stderr, and the cap on what it logs.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use nodeyard_message::json::excerpt;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

use crate::{Host, Level, secrets};

const MAX_LINE_BYTES: usize = 4 << 10;
const LAST_WORDS_BYTES: usize = 2 << 10;
const WRITE_BYTES: usize = 64 << 10;

/// Makes what a guest says about itself fit for a log line or a dead letter.
pub(crate) fn brief(text: &str) -> String {
    excerpt(&secrets::hide(text), MAX_LINE_BYTES).into_owned()
}

type Write = dyn Fn(&[u8]) + Send + Sync;

/// A stream that hands each write to a function, on the guest's own thread.
#[derive(Clone)]
pub(crate) struct Sink(pub Arc<Write>);

impl IsTerminal for Sink {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Sink {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }

    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for Sink {
    async fn ready(&mut self) {}
}

impl OutputStream for Sink {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        (self.0)(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(WRITE_BYTES)
    }
}

impl AsyncWrite for Sink {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<std::io::Result<usize>> {
        (self.0)(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[derive(Default)]
struct Buffers {
    /// Unfinished lines of stdout and stderr.
    partial: [Vec<u8>; 2],
    /// The end of this call's stderr, where a panic or a traceback is.
    last_words: Vec<u8>,
}

/// When the current second began, and the lines in it. A plugin's instances
/// share one, or a guest that traps on every call would log without limit.
pub(crate) type LogRate = Arc<Mutex<Option<(Instant, u32)>>>;

/// Everything an instance says, on its way to the host's log.
pub(crate) struct Chatter {
    host: Arc<dyn Host>,
    lines_per_second: u32,
    rate: LogRate,
    buffers: Mutex<Buffers>,
}

const LEVELS: [Level; 2] = [Level::Info, Level::Warn];

impl Chatter {
    pub fn new(host: Arc<dyn Host>, lines_per_second: u32, rate: LogRate) -> Arc<Self> {
        Arc::new(Self { host, lines_per_second, rate, buffers: Mutex::default() })
    }

    /// stdout and stderr.
    pub fn sinks(self: &Arc<Self>) -> [Sink; 2] {
        [0, 1].map(|stream| {
            let chatter = self.clone();
            Sink(Arc::new(move |bytes| chatter.write(stream, bytes)))
        })
    }

    fn write(&self, stream: usize, bytes: &[u8]) {
        let buffers = &mut *self.buffers.lock();
        if LEVELS[stream] == Level::Warn {
            buffers.last_words.extend(bytes);
            buffers.last_words.drain(..buffers.last_words.len().saturating_sub(LAST_WORDS_BYTES));
        }
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let room = (MAX_LINE_BYTES + 1).saturating_sub(buffers.partial[stream].len());
            buffers.partial[stream].extend(&piece[..piece.len().min(room)]);
            if piece.ends_with(b"\n") {
                self.end_line(stream, buffers);
            }
        }
    }

    fn end_line(&self, stream: usize, buffers: &mut Buffers) {
        let line = std::mem::take(&mut buffers.partial[stream]);
        if !line.trim_ascii().is_empty() {
            self.log(LEVELS[stream], String::from_utf8_lossy(&line).trim_end());
        }
    }

    pub fn log(&self, level: Level, line: &str) {
        let earlier = {
            let mut rate = self.rate.lock();
            rate.take_if(|(began, _)| began.elapsed() >= Duration::from_secs(1));
            let (_, lines) = rate.get_or_insert((Instant::now(), 0));
            std::mem::replace(lines, lines.saturating_add(1))
        };
        let limit = self.lines_per_second;
        if earlier < limit {
            self.host.log(level, &brief(line));
        } else if earlier == limit {
            self.host.log(Level::Warn, &format!("more than {limit} lines in a second (log_lines); dropping the rest"));
        }
    }

    /// Logs unfinished lines, and returns the end of what the call wrote to stderr.
    pub fn end_call(&self) -> Vec<u8> {
        let buffers = &mut *self.buffers.lock();
        for stream in 0..2 {
            self.end_line(stream, buffers);
        }
        std::mem::take(&mut buffers.last_words)
    }
}
