//! One cap over all the memories and tables of an instance.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use wasmtime::{ResourceLimiter, Result, bail};

const TABLE_ELEMENT_BYTES: usize = size_of::<usize>();
/// Each memory reserves gigabytes of address space, however small it is.
const MAX_MEMORIES: usize = 16;

pub(crate) struct Limiter {
    pub used: u64,
    cap: u64,
    /// Of all the plugin's instances.
    total: Arc<AtomicU64>,
}

impl Limiter {
    pub fn new(cap: u64, total: Arc<AtomicU64>) -> Self {
        Self { used: 0, cap, total }
    }

    /// Traps, where a refusal would leave the guest to die with no word of why.
    fn grow(&mut self, bytes: usize) -> Result<bool> {
        if self.used.saturating_add(bytes as u64) > self.cap {
            bail!("the instance passed its memory limit of {} bytes (memory)", self.cap);
        }
        self.used += bytes as u64;
        self.total.fetch_add(bytes as u64, Relaxed);
        Ok(true)
    }
}

impl Drop for Limiter {
    fn drop(&mut self) {
        self.total.fetch_sub(self.used, Relaxed);
    }
}

impl ResourceLimiter for Limiter {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) { Ok(false) } else { self.grow(desired - current) }
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        let bytes = (desired - current).saturating_mul(TABLE_ELEMENT_BYTES);
        if maximum.is_some_and(|maximum| desired > maximum) { Ok(false) } else { self.grow(bytes) }
    }

    fn memories(&self) -> usize {
        MAX_MEMORIES
    }
}
