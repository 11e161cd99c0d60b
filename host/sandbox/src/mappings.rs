//! Sharing out the memory mappings that Linux allows one process.
//!
//! Every guest instance and every thread takes a few. Once they are used up, allocations fail anywhere in the process
//! and it aborts, so instances and workers are refused before that.

use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// An instance has a stack with its guard page.
pub(crate) const PER_STACK: usize = 2;
/// A linear memory has its first contents, what it has grown by, and guards.
pub(crate) const PER_MEMORY: usize = 5;
pub const PER_INSTANCE: usize = PER_STACK + PER_MEMORY;
/// A worker has two threads, each with a stack and a signal stack that have guards.
pub const PER_WORKER: usize = 8;
/// These are left for the server's own threads and buffers, and for compiled code.
const SPARED: usize = 8192;

static SYSTEM_LIMIT: LazyLock<usize> = LazyLock::new(|| {
    let text = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap_or_default();
    text.trim().parse().unwrap_or(usize::MAX)
});
static TAKEN: AtomicUsize = AtomicUsize::new(0);

#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error(
    "there is room for about {} guest instances and workers on this server (vm.max_map_count is {}); \
     use fewer partitions, or raise that with sysctl",
    capacity() / PER_INSTANCE,
    *SYSTEM_LIMIT
)]
pub struct NoRoom;

/// How many mappings instances and workers may have in all.
pub fn capacity() -> usize {
    *SYSTEM_LIMIT - SPARED.min(*SYSTEM_LIMIT / 2)
}

/// Mappings that are set aside until this is dropped.
#[derive(Default)]
pub struct Reserved(usize);

impl Reserved {
    pub fn add(&mut self, count: usize) -> Result<(), NoRoom> {
        let with_these = |taken: usize| Some(taken + count).filter(|&total| total <= capacity());
        TAKEN.fetch_update(Relaxed, Relaxed, with_these).map_err(|_| NoRoom)?;
        self.0 += count;
        Ok(())
    }
}

impl Drop for Reserved {
    fn drop(&mut self) {
        TAKEN.fetch_sub(self.0, Relaxed);
    }
}
