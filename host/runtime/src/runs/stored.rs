//! A run's status and events, and how they are stored.

use nodeyard_graph::CommandError;
use nodeyard_sandbox::Stream;
use nodeyard_store::{Commit, Store};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::keys;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct RunStatus {
    pub id: String,
    pub plugin: String,
    pub args: Vec<String>,
    pub server: String,
    pub started_at: f64,
    pub ended_at: Option<f64>,
    /// This is null while the run is going.
    pub exit: Option<i32>,
    /// The events that are kept. Numbers begin at 1.
    pub first_seq: u64,
    pub last_seq: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RunEvent {
    Output(Stream, Vec<u8>),
    Exit(i32),
}

impl RunEvent {
    pub(super) fn encode(&self) -> Vec<u8> {
        match self {
            Self::Output(Stream::Stdout, bytes) => [b"o", &bytes[..]].concat(),
            Self::Output(Stream::Stderr, bytes) => [b"e", &bytes[..]].concat(),
            Self::Exit(status) => format!("x{status}").into(),
        }
    }

    pub(super) fn decode(stored: &[u8]) -> Option<Self> {
        match stored.split_first()? {
            (b'o', bytes) => Some(Self::Output(Stream::Stdout, bytes.into())),
            (b'e', bytes) => Some(Self::Output(Stream::Stderr, bytes.into())),
            (_, status) => keys::parsed(Some(status.into())).map(Self::Exit),
        }
    }
}

pub(super) fn seq_key(seq: u64) -> String {
    format!("{seq:016x}")
}

pub(super) fn read_status(store: &dyn Store, id: &str) -> Result<RunStatus, CommandError> {
    store.refresh()?;
    let status = store.get(keys::RUNS, id)?.and_then(|stored| serde_json::from_slice(&stored).ok());
    status.ok_or_else(|| CommandError::new("ENOENT", format_args!("no run {id:?}")))
}

pub(super) fn put_status(commit: &mut Commit, status: &RunStatus) {
    commit.put(keys::RUNS, &status.id, serde_json::to_vec(status).expect("plain data serialises"));
}
