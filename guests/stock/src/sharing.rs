//! Noticing that a group's messages may be spread over several workers, each of which then has only a part of its result.

use nodeyard_sdk::prelude::*;

pub struct Sharing {
    has_other_workers: bool,
    pub is_suspected: bool,
}

impl Sharing {
    pub fn new(cx: &Context) -> Self {
        Self { has_other_workers: cx.workers() > 1, is_suspected: false }
    }

    /// With one worker, or once it is suspected, there is nothing to look for.
    #[inline]
    pub fn is_watching(&self) -> bool {
        self.has_other_workers && !self.is_suspected
    }

    /// KEY has picked the worker, so it should be the group. `None` is the only group.
    pub fn notice(&mut self, message: &Message, group: Option<&str>) {
        // `Key` writes an empty value so.
        let as_key = group.map(|group| if group.is_empty() { "?" } else { group });
        self.is_suspected = as_key != Some(&message.key());
    }
}
