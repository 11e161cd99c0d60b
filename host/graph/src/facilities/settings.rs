//! The settings that nodes go by.

use std::path::PathBuf;
use std::sync::Arc;

use nodeyard_message::Limits;
use nodeyard_outbound::Outbound;
use nodeyard_sandbox::secrets::Secrets;
use nodeyard_store::LogConfig;

use crate::command::CommandError;

#[derive(Debug, Clone)]
pub struct GraphSettings {
    /// `Tail` and `Log` find relative paths in this folder.
    pub files: PathBuf,
    /// They may also touch what is in these folders.
    pub allowed_paths: Vec<PathBuf>,
    /// The defaults for a new log. Its partition count is also a topology's default.
    pub log: LogConfig,
    pub max_partitions: u32,
    pub messages: Limits,
    /// Whether the topologies that a plugin ships are held to its grants.
    pub confine_topologies: bool,
    pub secrets: Arc<Secrets>,
    pub outbound: Arc<Outbound>,
}

impl GraphSettings {
    pub fn new(files: PathBuf) -> Self {
        Self {
            files,
            allowed_paths: Vec::new(),
            log: LogConfig::default(),
            max_partitions: 256,
            messages: Limits::default(),
            confine_topologies: false,
            secrets: Arc::default(),
            outbound: Arc::new(Outbound::from_environment()),
        }
    }

    pub fn check_partitions(&self, count: i64) -> Result<u32, CommandError> {
        let most = self.max_partitions;
        let allowed = u32::try_from(count).ok().filter(|count| (1..=most).contains(count));
        allowed.ok_or_else(|| {
            CommandError::usage(format_args!(
                "the number of partitions must be 1 to {most} (max-partitions), not {count}"
            ))
        })
    }
}
