//! What the journal and the checksum files must do with any bytes. Each check panics where that does not hold.
//!
//! An input is what to write, then the byte `0xFE`, and then what damage to do to the file.

use std::fs;
use std::path::Path;

use super::disk::RealDisk;
use super::journal::{Frame, Journal};
use super::segment::{self, Block, Committed, Paths};
use crate::change::Change;
use crate::{Read, Segment, StoreError};

struct Input<'a> {
    content: &'a [u8],
    damage: &'a [u8],
}

impl<'a> Input<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        let mut parts = bytes.splitn(2, |&byte| byte == 0xfe);
        Self { content: parts.next().unwrap_or_default(), damage: parts.next().unwrap_or_default() }
    }

    /// Three bytes are an offset and bits to flip there. With no bits, the file is cut at the offset.
    fn damaged(&self, mut file: Vec<u8>) -> Vec<u8> {
        for &[high, low, bits] in self.damage.as_chunks().0 {
            let Some(offset) = usize::from(u16::from_be_bytes([high, low])).checked_rem(file.len()) else { break };
            if bits == 0 { file.truncate(offset) } else { file[offset] ^= bits }
        }
        file
    }
}

fn encoded(change: Change) -> Vec<u8> {
    let mut bytes = Vec::new();
    change.encode(&mut bytes);
    bytes
}

fn replayed(path: &Path, salvage: bool) -> crate::Result<Vec<u8>> {
    let mut changes = Vec::new();
    Journal::open(&RealDisk, path, 0, salvage)?.replay(|change| {
        change.encode(&mut changes);
        Ok(())
    })?;
    Ok(changes)
}

/// A damaged journal gives its first commits whole, at least all before the damage, or says that it is corrupt.
pub fn check_journal(bytes: &[u8], folder: &Path) {
    if let Some(change) = Change::take(&mut &*bytes) {
        assert_eq!(Change::take(&mut &*encoded(change)), Some(change));
    }
    let path = folder.join("journal");
    let input = Input::new(bytes);
    let mut journal = Journal::open(&RealDisk, &path, 0, false).unwrap();
    let mut written = Vec::new();
    // For each commit, where it ends in the file and in `written`.
    let mut ends = vec![(0, 0)];
    for line in input.content.split(|&byte| byte == b'\n') {
        let name = &*String::from_utf8_lossy(line);
        let changes = [
            Change::Put { key: name, value: line },
            Change::Delete { key: name },
            Change::Write { file: name, offset: written.len() as u64, bytes: line },
        ];
        let mut frame = Frame::new();
        for &change in &changes[line.len() % changes.len()..] {
            frame.push(change);
            change.encode(&mut written);
        }
        journal.append(frame).unwrap();
        ends.push((journal.size() as usize, written.len()));
    }
    assert_eq!(replayed(&path, false).as_ref(), Ok(&written));

    let whole = journal.frames().unwrap();
    let damaged = input.damaged(whole.clone());
    let unharmed = whole.iter().zip(&damaged).take_while(|(one, other)| one == other).count();
    let (_, least) = *ends.iter().rfind(|&&(in_file, _)| in_file <= unharmed).unwrap();
    fs::write(&path, damaged).unwrap();
    assert_eq!(replayed(&path, true).as_deref(), Ok(&written[..least]));
    match replayed(&path, false) {
        Ok(changes) => assert_eq!(changes, written[..least]),
        Err(error) => assert!(matches!(error, StoreError::Corrupt { .. })),
    }
}

/// Whatever its checksum file holds, a reader gets a segment's own lines or is told of damage, and comes to the end.
pub fn check_sidecar(bytes: &[u8], folder: &Path) {
    let input = Input::new(bytes);
    let text = String::from_utf8_lossy(input.content).into_owned() + "\n";
    let blocks = segment::blocks(text.as_bytes(), 16);
    let paths = Paths::new(folder, 0);
    let sums = Block::encode(&blocks);
    let mut damaged = input.damaged(sums.clone());
    let is_damaged = damaged != sums;
    // Opening the store has dealt with a file that is too short.
    damaged.resize(sums.len(), 0);
    fs::write(&paths.lines, &text).unwrap();
    fs::write(&paths.sums, damaged).unwrap();

    let segment = Segment { id: 0, size: text.len() as u64, mtime: 0 };
    let committed = Committed { segment, blocks: blocks.len() as u64, sealed: false };
    let mut offset = 0;
    while offset < segment.size {
        let next = match segment::read(&RealDisk, &paths, committed, offset, 1 + bytes.len() % 50) {
            Ok(Some(Read::Records(chunk))) => {
                let (before, rest) = text.split_at(chunk.start.off as usize);
                assert!(rest.starts_with(&chunk.text));
                assert!(chunk.text.is_empty() || chunk.text.ends_with('\n'));
                assert!(chunk.text.is_empty() || before.is_empty() || before.ends_with('\n'));
                assert!(chunk.start.off == offset || is_damaged);
                chunk.end()
            }
            Ok(Some(Read::Gap(gap))) if is_damaged => gap.to,
            Err(StoreError::Damaged { resume, .. }) if is_damaged => resume,
            other => panic!("at {offset}: {other:?}"),
        };
        assert!(offset < next.off && next.off <= segment.size);
        offset = next.off;
    }
}
