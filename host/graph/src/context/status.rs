//! The text that is shown beside a node.

use nodeyard_sandbox::Level;

use super::{GraphContext, Mode};

#[derive(Default)]
pub struct NodeStatus {
    /// What the node itself last said.
    own: Option<(Level, String)>,
    /// What it has long been waiting for. This outranks all that it says but an error.
    held_up_by: String,
    /// While it says "not now", this text outranks all else. The number is when that began.
    waiting: Option<(String, f64)>,
}

impl NodeStatus {
    fn shown(&self) -> (Level, &str) {
        if let Some((text, _)) = &self.waiting {
            return (Level::Warn, text);
        }
        match &self.own {
            Some((level, text)) if *level == Level::Error || self.held_up_by.is_empty() => (*level, text),
            _ => (Level::Warn, &self.held_up_by),
        }
    }
}

impl GraphContext {
    fn change_status(&self, node: &str, change: impl FnOnce(&mut NodeStatus)) {
        let mut statuses = self.statuses.lock();
        let status = statuses.entry(node.into()).or_default();
        change(status);
        let (level, text) = status.shown();
        if self.mode == Mode::Worker {
            let waiting_since = status.waiting.as_ref().map(|&(_, since)| since);
            self.facilities.notices.set_status(&self.label, node, level, text, waiting_since);
        }
        if text.is_empty() {
            statuses.remove(node);
        }
    }

    /// Sets the text shown beside a node; empty text clears it.
    pub fn set_status(&self, node: &str, level: Level, text: &str) {
        self.change_status(node, |status| status.own = (!text.is_empty()).then(|| (level, text.into())));
    }

    pub(crate) fn set_held_up_by(&self, node: &str, text: &str) {
        self.change_status(node, |status| status.held_up_by = text.into());
    }

    pub(crate) fn set_waiting(&self, node: &str, cause_and_start: Option<(&str, f64)>) {
        let waiting = cause_and_start.map(|(cause, since)| (format!("waiting: {cause}"), since));
        self.change_status(node, |status| status.waiting = waiting);
    }

    pub(crate) fn clear_status(&self, node: &str) {
        self.change_status(node, |status| *status = NodeStatus::default());
    }

    /// A node's status, if that is a warning or an error.
    pub(crate) fn trouble(&self, node: &str) -> Option<String> {
        let statuses = self.statuses.lock();
        let (level, text) = statuses.get(node)?.shown();
        matches!(level, Level::Warn | Level::Error).then(|| text.into())
    }
}
