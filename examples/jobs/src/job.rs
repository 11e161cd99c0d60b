//! A job, and the events that tell of its changes.

use std::collections::BTreeSet;

use nodeyard_sdk::prelude::*;
use serde::{Deserialize, Serialize};

pub const PREFIX: &str = "job/";
const MAX_HISTORY: usize = 100;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Status {
    pub state: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub progress: Option<u8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Job {
    pub id: String,
    pub client_id: String,
    pub workflow: String,
    pub definition: Value,
    pub tags: BTreeSet<String>,
    pub status: Status,
    /// Earlier statuses, oldest first.
    pub history: Vec<Status>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Create,
    Delete,
    AddTags,
    DeleteTags,
    UpdateStatus,
    UpdateDefinition,
}

impl Job {
    /// Padded, so that jobs are listed in the order they were made.
    pub fn key(id: &str) -> String {
        format!("{PREFIX}{id:0>20}")
    }

    pub fn load(id: &str, cx: &mut Context) -> Result<Self> {
        let found = cx.state.get::<Self>(&Self::key(id))?.filter(|job| job.id == id);
        found.ok_or_else(|| Error::with_code("not_found", format_args!("no job {id:?}")))
    }

    pub fn set_status(&mut self, status: Status) {
        self.history.push(std::mem::replace(&mut self.status, status));
        self.history.drain(..self.history.len().saturating_sub(MAX_HISTORY));
    }

    /// Stores the job and publishes what changed. Both are in one commit, so no event is missed or made up.
    pub fn record(&self, action: Action, cx: &mut Context) -> Result<()> {
        let (name, mut job) = match action {
            Action::Create => {
                ("CREATE", json!({"status": self.status, "definition": self.definition, "tags": self.tags}))
            }
            Action::Delete => ("DELETE", json!({})),
            Action::AddTags => ("ADD_TAGS", json!({"tags": self.tags})),
            Action::DeleteTags => ("DELETE_TAGS", json!({"tags": self.tags})),
            Action::UpdateStatus => ("UPDATE_STATUS", json!({"status": self.status})),
            Action::UpdateDefinition => ("UPDATE_DEFINITION", json!({"definition": self.definition})),
        };
        job["id"] = json!(self.id);
        job["clientId"] = json!(self.client_id);
        job["workflow"] = json!({"name": self.workflow});
        let tags =
            [format!("job:{}", self.id), format!("client:{}", self.client_id), format!("workflow:{}", self.workflow)];
        cx.publish(&format!("job.{}", name.to_lowercase()), &tags, &json!({"action": name, "job": job}))?;
        if action == Action::Delete {
            cx.state.delete(&Self::key(&self.id));
            return Ok(());
        }
        cx.state.set(&Self::key(&self.id), self)
    }
}
