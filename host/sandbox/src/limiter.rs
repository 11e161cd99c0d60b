//! One cap over an instance's memories and tables, and all that the host holds for it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use wasmtime::{ResourceLimiter, Result};

use crate::Fault;
use crate::mappings::{self, Reserved};

const TABLE_ELEMENT_BYTES: usize = size_of::<usize>();
/// Each memory reserves gigabytes of address space, however small it is.
const MAX_MEMORIES: usize = 16;

pub(crate) struct Limiter {
    /// The bytes of memories and tables.
    grown: u64,
    /// The bytes that the host holds for the instance.
    held: u64,
    cap: u64,
    /// This sums both over all the plugin's instances.
    total: Arc<AtomicU64>,
    mappings: Reserved,
}

impl Limiter {
    pub fn new(cap: u64, total: Arc<AtomicU64>) -> Result<Self, Fault> {
        let mut limiter = Self { grown: 0, held: 0, cap, total, mappings: Reserved::default() };
        limiter.reserve_mappings(mappings::PER_STACK)?;
        Ok(limiter)
    }

    pub fn used(&self) -> u64 {
        self.grown + self.held
    }

    fn reserve_mappings(&mut self, count: usize) -> Result<(), Fault> {
        self.mappings.add(count).map_err(|no_room| Fault::Host(no_room.to_string()))
    }

    fn past_limit(&self, held: u64) -> Fault {
        let share = match held > self.cap / 8 {
            true => format!("; {held} are held by the host for its open requests, headers, streams and listings"),
            false => String::new(),
        };
        Fault::Broke(format!("the instance passed its memory limit of {} bytes (memory){share}", self.cap))
    }

    /// Notes how much the host holds for the instance now.
    pub fn hold(&mut self, bytes: u64) -> Result<(), Fault> {
        if self.grown + bytes > self.cap {
            return Err(self.past_limit(bytes));
        }
        if bytes != self.held {
            self.total.fetch_add(bytes.wrapping_sub(self.held), Relaxed);
            self.held = bytes;
        }
        Ok(())
    }

    /// Traps, where a refusal would leave the guest to die with no word of why.
    fn grow(&mut self, bytes: usize) -> Result<bool> {
        if self.used().saturating_add(bytes as u64) > self.cap {
            return Err(self.past_limit(self.held).into());
        }
        self.grown += bytes as u64;
        self.total.fetch_add(bytes as u64, Relaxed);
        Ok(true)
    }
}

impl Drop for Limiter {
    fn drop(&mut self) {
        self.total.fetch_sub(self.used(), Relaxed);
    }
}

impl ResourceLimiter for Limiter {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        if current == 0 {
            self.reserve_mappings(mappings::PER_MEMORY)?;
        }
        self.grow(desired - current)
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        let bytes = (desired - current).saturating_mul(TABLE_ELEMENT_BYTES);
        if maximum.is_some_and(|maximum| desired > maximum) { Ok(false) } else { self.grow(bytes) }
    }

    fn memories(&self) -> usize {
        MAX_MEMORIES
    }
}
