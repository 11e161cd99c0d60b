use std::path::PathBuf;
use std::time::Duration;

use nodeyard_message::Limits;
use nodeyard_sandbox::GuestLimits;
use nodeyard_store::LogConfig;

#[derive(Debug, Clone)]
pub struct Settings {
    /// Names this server among those that share a store.
    pub server: String,
    pub plugins: PathBuf,
    /// In a cluster, this server's copy of the plugins in the store.
    pub plugin_mirror: PathBuf,
    pub cache: PathBuf,
    /// Where `Tail` and `Log` find relative paths.
    pub files: PathBuf,
    /// Further folders that they may touch.
    pub allowed_paths: Vec<PathBuf>,
    /// For logs, and the partition count for topologies, that do not say otherwise.
    pub log: LogConfig,
    pub max_partitions: u32,
    /// Past this size a partition loses its oldest segments, read or not.
    pub max_log_size: u64,
    pub max_plugin_size: u64,
    pub max_streams: usize,
    /// How long a run's output is kept after its exit.
    pub run_retention: Duration,
    pub messages: Limits,
    pub guests: GuestLimits,
    pub little_address_space: bool,
}

impl Settings {
    /// The defaults, with every folder inside `data`.
    pub fn within(data: &std::path::Path) -> Self {
        Self {
            server: "local".into(),
            plugins: data.join("plugins"),
            plugin_mirror: data.join("cluster-plugins"),
            cache: data.join("cache"),
            files: data.join("files"),
            allowed_paths: Vec::new(),
            log: LogConfig::default(),
            max_partitions: 256,
            max_log_size: 64 << 30,
            max_plugin_size: 128 << 20,
            max_streams: 1024,
            run_retention: Duration::from_secs(300),
            messages: Limits::default(),
            guests: GuestLimits::default(),
            little_address_space: false,
        }
    }

    pub fn check_partitions(&self, count: i64) -> Result<u32, String> {
        let allowed = u32::try_from(count).ok().filter(|count| (1..=self.max_partitions).contains(count));
        allowed.ok_or_else(|| {
            format!("the number of partitions must be 1 to {} (max-partitions), not {count}", self.max_partitions)
        })
    }
}
