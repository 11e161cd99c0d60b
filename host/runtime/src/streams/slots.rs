use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

/// The numbered places for open streams.
#[derive(Clone)]
pub struct StreamSlots {
    held: Arc<Mutex<BTreeSet<usize>>>,
    count: usize,
}

/// A slot is held for as long as its stream is open.
pub struct StreamSlot {
    pub number: usize,
    slots: StreamSlots,
}

impl StreamSlots {
    pub(crate) fn new(count: usize) -> Self {
        Self { held: Arc::default(), count }
    }

    pub fn take(&self) -> Option<StreamSlot> {
        let mut held = self.held.lock();
        let number = (0..self.count).find(|&number| held.insert(number))?;
        Some(StreamSlot { number, slots: self.clone() })
    }

    pub fn in_use(&self) -> usize {
        self.held.lock().len()
    }

    pub(crate) fn is_held(&self, number: usize) -> bool {
        self.held.lock().contains(&number)
    }
}

impl Drop for StreamSlot {
    fn drop(&mut self) {
        self.slots.held.lock().remove(&self.number);
    }
}
