//! Memory that the bodies of many requests share.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A semaphore hands out at most 2^32 permits at a time, so each stands for this many bytes.
const UNIT_BYTES: usize = 1024;

#[derive(Clone)]
pub(crate) struct Room {
    units: Arc<Semaphore>,
    bytes: usize,
    /// Each request may use this much uncounted, so that small ones never wait.
    free_bytes: usize,
}

/// One request's part of a room, until it is dropped.
pub(crate) struct Share {
    room: Room,
    permit: Option<OwnedSemaphorePermit>,
}

impl Room {
    pub fn new(bytes: usize, free_bytes: usize) -> Self {
        Self { units: Arc::new(Semaphore::new(bytes.div_ceil(UNIT_BYTES))), bytes, free_bytes }
    }

    /// A request that is larger than the room takes all of it.
    fn units_for(&self, bytes: usize) -> u32 {
        bytes.saturating_sub(self.free_bytes).min(self.bytes).div_ceil(UNIT_BYTES) as u32
    }

    pub fn empty_share(&self) -> Share {
        Share { room: self.clone(), permit: None }
    }

    /// Waits, in order of arrival, until there is room. A caller must hold no other share of this room.
    pub async fn share(&self, bytes: usize) -> Share {
        let permit = match self.units_for(bytes) {
            0 => None,
            units => self.units.clone().acquire_many_owned(units).await.ok(),
        };
        Share { room: self.clone(), permit }
    }
}

impl Share {
    /// Grows to `bytes` in all, if there is room just now. It never waits, since two that grow would wait for each other.
    pub fn try_cover(&mut self, bytes: usize) -> bool {
        let held = self.permit.as_ref().map_or(0, OwnedSemaphorePermit::num_permits) as u32;
        let lacking = self.room.units_for(bytes).saturating_sub(held);
        if lacking == 0 {
            return true;
        }
        let Ok(more) = self.room.units.clone().try_acquire_many_owned(lacking) else { return false };
        match &mut self.permit {
            Some(permit) => permit.merge(more),
            None => self.permit = Some(more),
        }
        true
    }
}
