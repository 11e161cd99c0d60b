use std::collections::VecDeque;

use parking_lot::Mutex;

const DMESG_LINES: usize = 100;

/// The last lines that a graph logged.
#[derive(Default)]
pub struct Dmesg(Mutex<VecDeque<String>>);

impl Dmesg {
    pub fn text(&self) -> String {
        self.0.lock().make_contiguous().join("\n")
    }

    pub(crate) fn push(&self, line: String) {
        let mut lines = self.0.lock();
        if lines.len() == DMESG_LINES {
            lines.pop_front();
        }
        lines.push_back(line);
    }
}
