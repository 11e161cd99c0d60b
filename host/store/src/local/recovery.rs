//! Reading a partition's folder when the store opens, and mending the checksums of segments that have
//! changed behind its back. Log folders that were copied in are indexed here too.

use nodeyard_message::{Limits, Packed};

use super::disk::{Disk, File};
use super::partition::{Contents, Extent, Partition};
use super::segment::{BLOCK_BYTES, Block, Committed, ENTRY_BYTES, Paths, blocks};
use crate::error::At;
use crate::{Result, Segment};

const ANY_MESSAGE: Limits = Limits { message_bytes: u32::MAX as usize, json_depth: usize::MAX / 2 };

pub(super) fn segment_ids(disk: &dyn Disk, partition: &Partition) -> Result<Vec<u64>> {
    let id = |name: &String| {
        name.strip_suffix(".log").and_then(|id| id.parse::<u64>().ok().filter(|number| number.to_string() == id))
    };
    let mut ids: Vec<u64> = disk.list(&partition.folder).at(&partition.folder)?.iter().filter_map(id).collect();
    ids.sort_unstable();
    Ok(ids)
}

/// Reads what a partition's folder holds, adding to `notes` whatever was amiss.
pub(super) fn load(
    disk: &dyn Disk,
    partition: &Partition,
    extent: Extent,
    notes: &mut Vec<String>,
) -> Result<Contents> {
    let mut ids = segment_ids(disk, partition)?;
    if let (Err(index), true) = (ids.binary_search(&extent.end.seg), extent.end.off > 0) {
        ids.insert(index, extent.end.seg);
    }
    let segments = ids.into_iter().map(|id| {
        let paths = partition.paths(id);
        let promised = if id == extent.end.seg { extent.end.off } else { 0 };
        load_segment(disk, &paths, id, promised, notes).at(&paths.lines)
    });
    Ok(Contents { segments: segments.collect::<Result<_>>()?, trimmed: extent.trimmed })
}

fn load_segment(
    disk: &dyn Disk,
    paths: &Paths,
    id: u64,
    promised: u64,
    notes: &mut Vec<String>,
) -> std::io::Result<Committed> {
    let lines = disk.create(&paths.lines)?;
    let sums = disk.create(&paths.sums)?;
    let size = lines.size()?;
    let count = sums.size()? / ENTRY_BYTES;
    let last = Block::read(&*sums, count.saturating_sub(1), count.min(1))?.pop();
    let indexed = last.map_or(0, |last| last.end);
    // Recovery and copying both change a file's own time.
    let mtime = last.and_then(|last| last.arrived).map_or_else(|| disk.modified(&paths.lines), Ok)?;
    if indexed == size && size >= promised {
        return Ok(Committed { segment: Segment { id, size, mtime }, blocks: count, sealed: false });
    }

    let mut index = Block::read(&*sums, 0, count)?;
    let kept = index.iter().take_while(|block| block.end <= size).count();
    let already_known = index[kept..].iter().all(|block| block.unreadable) && indexed > size;
    index.truncate(kept);
    let whole = index_lines(&*lines, size, &mut index)?;
    let promised = promised.max(indexed);
    let file = paths.lines.display();
    if whole < promised {
        index.push(Block::unreadable(promised));
        if !already_known {
            notes.push(format!(
                "{file} has lost its bytes from offset {whole} to {promised}; readers are told of the gap"
            ));
        }
    } else if whole < size {
        notes.push(format!(
            "{file} ended in a torn line at offset {whole}, which was never acknowledged and is cut off"
        ));
    }
    let foreign = index[kept..].iter().filter(|block| block.unreadable && block.end <= whole).count();
    if foreign > 0 {
        notes
            .push(format!("{file} has lines that are not messages, in {foreign} places; readers are told of each gap"));
    }
    lines.resize(whole)?;
    lines.sync()?;
    drop(sums);
    disk.replace(&paths.sums, &Block::encode(&index))?;
    Ok(Committed {
        segment: Segment { id, size: whole.max(promised), mtime },
        blocks: index.len() as u64,
        sealed: whole < promised,
    })
}

fn is_message(line: &[u8]) -> bool {
    std::str::from_utf8(line)
        .is_ok_and(|line| Packed::parse(line, ANY_MESSAGE).is_ok() && !line.trim_ascii_end().contains('\r'))
}

/// Adds blocks for the lines after the end of `index`, and returns where the last whole one ends.
pub(super) fn index_lines(file: &dyn File, size: u64, index: &mut Vec<Block>) -> std::io::Result<u64> {
    let mut start = index.last().map_or(0, |block| block.end);
    let mut window = 8 << 20;
    while start < size {
        let mut bytes = file.read_range(start, window.min(size - start))?;
        let whole = memchr::memrchr(b'\n', &bytes).map_or(0, |at| at + 1);
        if whole > 0 {
            bytes.truncate(whole);
        } else if start + window < size {
            window *= 2;
            continue;
        } else if is_message(&bytes) {
            file.write_at(size, b"\n")?;
            bytes.push(b'\n');
        } else {
            break;
        }
        let lines: Vec<_> =
            bytes.split_inclusive(|&byte| byte == b'\n').map(|line| (line.len(), is_message(line))).collect();
        let mut rest = bytes.as_slice();
        for run in lines.chunk_by(|one, next| one.1 == next.1) {
            let content;
            (content, rest) = rest.split_at(run.iter().map(|line| line.0).sum());
            match run[0].1 {
                true => index.extend(
                    blocks(content, BLOCK_BYTES).iter().map(|block| Block { end: start + block.end, ..*block }),
                ),
                false => index.push(Block::unreadable(start + content.len() as u64)),
            }
            start += content.len() as u64;
        }
    }
    Ok(start)
}
