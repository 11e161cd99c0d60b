//! The server's flags. Each is also a variable of the environment and a key of `nodeyard.toml`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::{BoolishValueParser, NonEmptyStringValueParser};
use clap::{ArgAction, Args, ValueEnum, value_parser};
use nodeyard_graph::GraphSettings;
use nodeyard_message::Limits;
use nodeyard_runtime::Settings;
use nodeyard_sandbox::GuestLimits;
use nodeyard_sandbox::secrets::Secrets;
use nodeyard_store::LogConfig;
use nodeyard_store::nats::NatsOptions;
use rustix::process::{Resource, getrlimit};

pub const DEFAULT_DATA: &str = "data";
pub const DEFAULT_LISTEN: &str = "127.0.0.1:7410";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn size(text: &str) -> Result<u64, String> {
    nodeyard_message::input::parse_size(text)
        .filter(|&bytes| bytes >= 64)
        .ok_or("write a size of at least 64 bytes, such as 64MiB".into())
}

/// Offsets within one buffer are 32 bits.
fn buffer_size(text: &str) -> Result<u64, String> {
    size(text).and_then(|bytes| if bytes <= 512 << 20 { Ok(bytes) } else { Err("the most is 512MiB".into()) })
}

pub fn time(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = seconds.or_else(|| humantime::parse_duration(text).ok()).filter(|time| time.as_secs() < 1 << 32);
    time.ok_or("write a time such as 5s, 250ms or 2h".into())
}

/// The position for a value of `--since`. The server's clock says how long ago that is.
pub fn since(text: &str) -> Result<String, &'static str> {
    let positions = [format!("-{text}"), text.to_owned()];
    let time = positions.into_iter().find(|position| matches!(position.parse(), Ok(nodeyard_store::Start::Time(_))));
    time.ok_or("write how long ago, such as 90s, 1h or 2d, or a time with its zone, such as 2026-12-20T08:00:00Z")
}

/// The same, or `start` for all that the logs still have.
pub fn since_or_start(text: &str) -> Result<String, &'static str> {
    if text == "start" { Ok(text.into()) } else { since(text) }
}

#[derive(Args)]
pub struct ServerFlags {
    /// A file of defaults for these flags [default: nodeyard.toml, if there is one]
    #[arg(long, env = "NODEYARD_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The data folder
    #[arg(long, env = "NODEYARD_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    pub data: PathBuf,
    /// The plugins folder
    #[arg(long, env = "NODEYARD_PLUGINS", value_name = "DIR", default_value = "plugins")]
    pub plugins: PathBuf,
    /// Where compiled plugins are kept [default: DATA/cache]
    #[arg(long, env = "NODEYARD_CACHE_DIR", value_name = "DIR")]
    pub cache_dir: Option<PathBuf>,
    /// A folder that Tail and Log may touch, besides DATA/files; may be repeated
    #[arg(long, env = "NODEYARD_ALLOW_PATH", value_name = "DIR", value_delimiter = ':')]
    pub allow_path: Vec<PathBuf>,
    /// Hold the topologies that plugins ship to those plugins' grants
    #[arg(long, env = "NODEYARD_CONFINE_TOPOLOGIES", value_name = "BOOL", action = ArgAction::Set, num_args = 0..=1, default_value = "false", default_missing_value = "true", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub confine_topologies: bool,
    /// The format of the server's own log, on stderr
    #[arg(long, env = "NODEYARD_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// How much it says
    #[arg(long, env = "NODEYARD_LOG_LEVEL", default_value = "info", value_parser = ["error", "warn", "info", "debug"])]
    pub log_level: String,

    /// The address for everything
    #[arg(long, env = "NODEYARD_LISTEN", value_name = "ADDR", default_value = DEFAULT_LISTEN, help_heading = "Network")]
    pub listen: String,
    /// A second address, with only ingest, OTLP, webhooks, health, version and plugins' client routes
    #[arg(long, env = "NODEYARD_CLIENT_LISTEN", value_name = "ADDR", help_heading = "Network")]
    pub client_listen: Option<String>,
    /// An origin, such as https://dashboard.example.com, whose pages may call the server with a token; may be repeated
    #[arg(long, env = "NODEYARD_ALLOW_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = nodeyard_server::parse_origin, help_heading = "Network")]
    pub allow_origin: Vec<String>,
    /// A PEM certificate chain; with it both listeners speak only TLS
    #[arg(long, env = "NODEYARD_TLS_CERT", value_name = "FILE", help_heading = "Network")]
    pub tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, env = "NODEYARD_TLS_KEY", value_name = "FILE", help_heading = "Network")]
    pub tls_key: Option<PathBuf>,
    /// PEM certificates to trust, besides the system's, in outbound HTTPS, MQTT and PostgreSQL
    #[arg(long, env = "NODEYARD_CA_CERT", value_name = "FILE", help_heading = "Network")]
    pub ca_cert: Option<PathBuf>,

    /// The admin's token [default: made once, and kept in DATA/token]
    #[arg(long, env = "NODEYARD_TOKEN", hide_env_values = true, hide_default_value = true, value_parser = NonEmptyStringValueParser::new(), help_heading = "Secrets")]
    pub token: Option<String>,
    /// Tokens with the role read, joined by commas
    #[arg(
        long,
        env = "NODEYARD_READ_TOKEN",
        hide_env_values = true,
        hide_default_value = true,
        value_name = "TOKEN",
        value_delimiter = ',',
        help_heading = "Secrets"
    )]
    pub read_token: Vec<String>,
    /// Tokens with the role ingest, joined by commas
    #[arg(
        long,
        env = "NODEYARD_INGEST_TOKEN",
        hide_env_values = true,
        hide_default_value = true,
        value_name = "TOKEN",
        value_delimiter = ',',
        help_heading = "Secrets"
    )]
    pub ingest_token: Vec<String>,
    /// Tokens that may read or ingest only the named logs, joined by commas; a name may end in *
    #[arg(
        long,
        env = "NODEYARD_SCOPED_TOKEN",
        hide_env_values = true,
        hide_default_value = true,
        value_name = "ROLE:LOG+LOG:TOKEN",
        value_delimiter = ',',
        help_heading = "Secrets"
    )]
    pub scoped_token: Vec<String>,
    /// The key of the spawn HMAC [default: made once, and kept in DATA/spawn-secret]
    #[arg(long, env = "NODEYARD_SPAWN_SECRET", hide_env_values = true, hide_default_value = true, value_name = "SECRET", value_parser = NonEmptyStringValueParser::new(), help_heading = "Secrets")]
    pub spawn_secret: Option<String>,
    /// A folder with a file NAME for each <secret:NAME> that no variable NODEYARD_SECRET_NAME gives
    #[arg(long, env = "NODEYARD_SECRETS_DIR", value_name = "DIR", help_heading = "Secrets")]
    pub secrets_dir: Option<PathBuf>,

    #[command(flatten)]
    pub nats: NatsFlags,

    /// Partitions of a log or topology that does not say
    #[arg(long, env = "NODEYARD_PARTITIONS", value_name = "N", default_value = "1", help_heading = "Logs")]
    pub partitions: u32,
    /// The segment size of a new log
    #[arg(long, env = "NODEYARD_SEGMENT_SIZE", value_name = "SIZE", default_value = "64MiB", value_parser = size, help_heading = "Logs")]
    pub segment_size: u64,
    /// Retention keeps at least this many segments of a new log's partitions
    #[arg(long, env = "NODEYARD_NUM_SEGMENTS", value_name = "N", default_value = "4", value_parser = value_parser!(u32).range(1..), help_heading = "Logs")]
    pub num_segments: u32,
    /// Retention keeps a new log's segments at least this long
    #[arg(long, env = "NODEYARD_MAX_LIFESPAN", value_name = "TIME", default_value = "24h", value_parser = time, help_heading = "Logs")]
    pub max_lifespan: Duration,
    /// Past this, a partition loses its oldest segments even if they are unread
    #[arg(long, env = "NODEYARD_MAX_LOG_SIZE", value_name = "SIZE", default_value = "64GiB", value_parser = size, help_heading = "Logs")]
    pub max_log_size: u64,
    /// How long a run's output is kept after its exit
    #[arg(long, env = "NODEYARD_RUN_RETENTION", value_name = "TIME", default_value = "5m", value_parser = time, help_heading = "Logs")]
    pub run_retention: Duration,

    /// Of one packed message
    #[arg(long, env = "NODEYARD_MAX_MESSAGE_SIZE", value_name = "SIZE", default_value = "10MiB", value_parser = buffer_size, help_heading = "Limits")]
    pub max_message_size: u64,
    /// Of a request body, after decompression
    #[arg(long, env = "NODEYARD_MAX_BODY_SIZE", value_name = "SIZE", default_value = "64MiB", value_parser = buffer_size, help_heading = "Limits")]
    pub max_body_size: u64,
    /// Of nesting in a VALUE
    #[arg(long, env = "NODEYARD_MAX_JSON_DEPTH", value_name = "N", default_value = "128", value_parser = value_parser!(u32).range(8..=100_000), help_heading = "Limits")]
    pub max_json_depth: u32,
    /// Of a plugin's file
    #[arg(long, env = "NODEYARD_MAX_PLUGIN_SIZE", value_name = "SIZE", default_value = "128MiB", value_parser = buffer_size, help_heading = "Limits")]
    pub max_plugin_size: u64,
    /// Of a log or topology
    #[arg(long, env = "NODEYARD_MAX_PARTITIONS", value_name = "N", default_value = "256", value_parser = value_parser!(u32).range(1..=4096), help_heading = "Limits")]
    pub max_partitions: u32,
    /// Ingest makes no new log once there are this many; with 0, every log must be made beforehand
    #[arg(long, env = "NODEYARD_MAX_LOGS", value_name = "N", default_value = "10000", help_heading = "Limits")]
    pub max_logs: usize,
    /// Open streams of every kind
    #[arg(long, env = "NODEYARD_MAX_STREAMS", value_name = "N", default_value = "1024", help_heading = "Limits")]
    pub max_streams: usize,
    /// Open connections on each listener
    #[arg(long, env = "NODEYARD_MAX_CONNECTIONS", value_name = "N", default_value = "4096", value_parser = value_parser!(u32).range(1..), help_heading = "Limits")]
    pub max_connections: u32,
    /// Of one plugin instance, unless its .toml says otherwise
    #[arg(long, env = "NODEYARD_GUEST_MEMORY", value_name = "SIZE", default_value = "256MiB", value_parser = size, help_heading = "Limits")]
    pub guest_memory: u64,
    /// Of one call into a plugin, unless its .toml says otherwise
    #[arg(long, env = "NODEYARD_GUEST_CALL_TIME", value_name = "TIME", default_value = "5s", value_parser = time, help_heading = "Limits")]
    pub guest_call_time: Duration,
    /// Reserve no spare address space for guests, which slows them; on by itself under `ulimit -v`
    #[arg(long, env = "NODEYARD_LITTLE_ADDRESS_SPACE", value_name = "BOOL", action = ArgAction::Set, num_args = 0..=1, default_value = "false", default_missing_value = "true", value_parser = BoolishValueParser::new(), hide_possible_values = true, help_heading = "Limits")]
    pub little_address_space: bool,
}

#[derive(Args)]
pub struct NatsFlags {
    /// Keep everything in NATS JetStream: nats://[USER:PASSWORD@]HOST:PORT, or several joined by commas
    #[arg(
        long,
        env = "NODEYARD_STORE",
        hide_env_values = true,
        hide_default_value = true,
        value_name = "URL",
        help_heading = "NATS"
    )]
    store: Option<String>,
    /// The stream's name, which also begins every subject
    #[arg(long, env = "NODEYARD_NATS_STREAM", value_name = "NAME", default_value = "nodeyard", help_heading = "NATS")]
    nats_stream: String,
    /// Copies of the stream [default: as it has; for a new one, 3 on a NATS cluster and else 1]
    #[arg(long, env = "NODEYARD_NATS_REPLICAS", value_name = "N", value_parser = value_parser!(u8).range(1..=5), help_heading = "NATS")]
    nats_replicas: Option<u8>,
    /// A .creds file
    #[arg(long, env = "NODEYARD_NATS_CREDS", value_name = "FILE", help_heading = "NATS")]
    nats_creds: Option<PathBuf>,
    /// PEM certificates to trust; with this, TLS is required
    #[arg(long, env = "NODEYARD_NATS_CA_CERT", value_name = "FILE", help_heading = "NATS")]
    nats_ca_cert: Option<PathBuf>,
    /// A PEM client certificate
    #[arg(long, env = "NODEYARD_NATS_CERT", value_name = "FILE", help_heading = "NATS")]
    nats_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, env = "NODEYARD_NATS_KEY", value_name = "FILE", help_heading = "NATS")]
    nats_key: Option<PathBuf>,
}

impl NatsFlags {
    /// `None` for the local store.
    pub fn options(&self) -> Result<Option<NatsOptions>> {
        let Some(urls) = self.store.clone() else { return Ok(None) };
        // The URL is not repeated, since it may hold a password.
        ensure!(
            urls.starts_with("nats://") || urls.starts_with("tls://"),
            "--store takes nats://HOST:PORT or tls://HOST:PORT"
        );
        ensure!(self.nats_cert.is_some() == self.nats_key.is_some(), "--nats-cert and --nats-key go together");
        Ok(Some(NatsOptions {
            urls,
            stream: self.nats_stream.clone(),
            replicas: self.nats_replicas.map(Into::into),
            credentials: self.nats_creds.clone(),
            ca_cert: self.nats_ca_cert.clone(),
            client_cert: self.nats_cert.clone().zip(self.nats_key.clone()),
            settling_time: None,
        }))
    }
}

pub fn is_address_space_limited() -> bool {
    getrlimit(Resource::As).current.is_some()
}

fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).with_context(|| format!("the path {}", path.display()))
}

impl ServerFlags {
    pub fn settings(&self) -> Result<Settings> {
        let defaults = Settings::within(&absolute(&self.data)?);
        let graph = GraphSettings {
            files: defaults.graph.files,
            allowed_paths: self.allow_path.iter().map(|path| absolute(path)).collect::<Result<_>>()?,
            log: LogConfig {
                partitions: self.partitions,
                segment_size: self.segment_size,
                num_segments: self.num_segments,
                max_lifespan: self.max_lifespan.as_secs(),
                ..LogConfig::DEFAULT
            },
            max_partitions: self.max_partitions,
            confine_topologies: self.confine_topologies,
            secrets: Arc::new(Secrets::new(self.secrets_dir.as_deref().map(absolute).transpose()?)),
            outbound: defaults.graph.outbound,
            messages: Limits {
                message_bytes: self.max_message_size as usize,
                json_depth: self.max_json_depth as usize,
            },
        };
        let settings = Settings {
            graph,
            plugins: absolute(&self.plugins)?,
            cache: self.cache_dir.clone().unwrap_or(defaults.cache),
            common_cache: crate::embedded::user_cache().filter(|_| self.cache_dir.is_none()),
            max_log_size: self.max_log_size,
            max_logs: self.max_logs,
            max_plugin_size: self.max_plugin_size,
            max_streams: self.max_streams,
            run_retention: self.run_retention,
            guests: GuestLimits {
                memory: self.guest_memory,
                call_time: self.guest_call_time,
                ..GuestLimits::default()
            },
            little_address_space: self.little_address_space || is_address_space_limited(),
            ..defaults
        };
        settings.graph.check_partitions(self.partitions.into()).map_err(|cause| anyhow!("--partitions: {cause}"))?;
        Ok(settings)
    }
}
