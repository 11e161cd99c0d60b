//! Reaching NATS.

use std::path::PathBuf;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, ServerAddr};
use tokio::time::timeout;

use super::link::PATIENCE;
use crate::{Result, StoreError};

/// The first release with atomic batches that work.
const OLDEST_SERVER: [u64; 3] = [2, 12, 1];

#[derive(Debug, Clone, Default)]
pub struct NatsOptions {
    /// Joined by commas. One may carry `USER:PASSWORD@` or `TOKEN@`.
    pub urls: String,
    /// Names the stream and begins every subject, so that runtimes can share a NATS.
    pub stream: String,
    /// `None`: as the stream has, or for a new one 3 on a cluster and else 1.
    pub replicas: Option<usize>,
    pub credentials: Option<PathBuf>,
    pub ca_cert: Option<PathBuf>,
    /// A certificate and its key.
    pub client_cert: Option<(PathBuf, PathBuf)>,
    /// How long state and manifests are kept after they were replaced. `None`: longer than NATS goes without syncing.
    pub settling_time: Option<Duration>,
}

pub(super) async fn connect(options: &NatsOptions) -> Result<Client> {
    let refused = |cause: &dyn std::fmt::Display| StoreError::Refused(format!("cannot connect to NATS: {cause}"));
    let addresses = options
        .urls
        .split(',')
        .map(|url| url.trim().parse())
        .collect::<Result<Vec<ServerAddr>, _>>()
        .map_err(|error| refused(&error))?;
    let mut connect = ConnectOptions::new()
        .name("nodeyard")
        .no_echo()
        .ping_interval(Duration::from_secs(1))
        .connection_timeout(PATIENCE);
    connect = connect.reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.min(10) as u64));
    let decoded = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    match addresses.iter().find_map(|address| Some((address.username()?, address.password()))) {
        Some((user, Some(password))) => connect = connect.user_and_password(decoded(user), decoded(password)),
        Some((token, None)) => connect = connect.token(decoded(token)),
        None => {}
    }
    if let Some(file) = &options.credentials {
        connect = connect
            .credentials_file(file)
            .await
            .map_err(|error| refused(&format_args!("{}: {error}", file.display())))?;
    }
    if let Some(file) = &options.ca_cert {
        connect = connect.add_root_certificates(file.clone()).require_tls(true);
    }
    if let Some((certificate, key)) = options.client_cert.clone() {
        connect = connect.add_client_certificate(certificate, key).require_tls(true);
    }
    let client = timeout(PATIENCE * 5, connect.connect(addresses))
        .await
        .map_err(|_| refused(&"no answer"))?
        .map_err(|error| refused(&error))?;
    let version = client.server_info().version;
    if version.split(['.', '-']).map_while(|number| number.parse::<u64>().ok()).lt(OLDEST_SERVER) {
        return Err(StoreError::Refused(format!(
            "NATS {version} is too old: nodeyard needs 2.12.1 or later, for atomic batches"
        )));
    }
    Ok(client)
}
