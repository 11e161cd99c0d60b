//! Which windows have been emitted, so that none is emitted twice.

use serde::{Deserialize, Serialize};

use super::time::Micros;

const MAX_OUTLYING: usize = 64;

/// Windows are told by their ends.
#[derive(Default, Serialize, Deserialize)]
pub struct Closed {
    /// All that end at or before this are closed.
    pub until: Option<Micros>,
    /// The first and last end of each run of windows that were emitted although they lie in the future, or far ahead
    /// of the clock. They say nothing about the windows before them.
    outlying: Vec<(Micros, Micros)>,
}

impl Closed {
    pub fn includes(&self, end: Micros) -> bool {
        self.until.is_some_and(|until| end <= until)
            || self.outlying.iter().any(|&(first, last)| (first..=last).contains(&end))
    }

    pub fn add_all_until(&mut self, end: Micros) {
        self.until = self.until.max(Some(end));
        self.outlying.retain(|&(_, last)| last > end);
    }

    /// Ends that are no more than `step` apart make one run.
    pub fn add_outlying(&mut self, end: Micros, step: Micros) {
        match self.outlying.iter_mut().find(|(first, last)| (first - step..=last + step).contains(&end)) {
            Some((first, last)) => {
                *first = end.min(*first);
                *last = end.max(*last);
            }
            None => self.outlying.push((end, end)),
        }
        if self.outlying.len() > MAX_OUTLYING {
            // The two that are nearest become one, which at worst makes messages between them late.
            self.outlying.sort_unstable();
            let gap_before = |&at: &usize| self.outlying[at].0 - self.outlying[at - 1].1;
            let nearest = (1..self.outlying.len()).min_by_key(gap_before).unwrap_or(1);
            let (_, last) = self.outlying.remove(nearest);
            self.outlying[nearest - 1].1 = last.max(self.outlying[nearest - 1].1);
        }
    }
}
