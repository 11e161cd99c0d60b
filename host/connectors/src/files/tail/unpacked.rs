//! Reading the content of a gzip file that may still grow. Each of its bytes is unpacked once.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read};
use std::os::unix::fs::FileExt;

use flate2::bufread::MultiGzDecoder;

/// The decoder gets so little at once that all it makes of that fits in [`OUTPUT_BYTES`]. Otherwise it would keep the
/// rest back until the file grows.
const INPUT_BYTES: usize = 1 << 10;
/// Deflate makes at most 1,032 bytes of one.
const OUTPUT_BYTES: usize = INPUT_BYTES * 1100;

/// A file whose end only means that there is no more yet. The decoder can go on after that.
struct Growing {
    file: File,
    offset: u64,
}

impl Read for Growing {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(into, self.offset)?;
        self.offset += length as u64;
        if length == 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(length) }
    }
}

pub(super) struct Unpacked {
    decoder: MultiGzDecoder<BufReader<Growing>>,
    /// gzip cannot seek, so the content from `start` on is kept.
    kept: Vec<u8>,
    start: u64,
    output: Vec<u8>,
    /// The decoder says only once that the file is damaged.
    has_failed: bool,
}

impl Unpacked {
    pub fn new(file: File) -> Self {
        let decoder = MultiGzDecoder::new(BufReader::with_capacity(INPUT_BYTES, Growing { file, offset: 0 }));
        Self { decoder, kept: Vec::new(), start: 0, output: vec![0; OUTPUT_BYTES], has_failed: false }
    }

    pub fn can_read_from(&self, offset: u64) -> bool {
        self.start <= offset && !self.has_failed
    }

    /// Gives up to `length` bytes of content, and fewer at the end.
    pub fn read(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        loop {
            let passed = (offset - self.start).min(self.kept.len() as u64);
            self.kept.drain(..passed as usize);
            self.start += passed;
            if self.kept.len() as u64 >= length || !self.unpack_more()? {
                return Ok(self.kept[..self.kept.len().min(length as usize)].to_vec());
            }
        }
    }

    /// Says whether there was more.
    fn unpack_more(&mut self) -> io::Result<bool> {
        match self.decoder.read(&mut self.output) {
            Ok(length) => {
                self.kept.extend_from_slice(&self.output[..length]);
                Ok(length > 0)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            Err(error) => {
                self.has_failed = true;
                Err(error)
            }
        }
    }
}
