//! The certificate that a `Syslog` shows to senders.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use nodeyard_graph::node::{Access, NodeSpec};
use nodeyard_outbound::cryptography;
use nodeyard_sandbox::secrets::{self, Secrets};
use rustix::fs::OFlags;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::files::FileAccess;

const MAX_PEM_BYTES: u64 = 1 << 20;

/// Each part is a secret or a file.
pub(super) struct Certificate {
    chain: String,
    key: String,
    secrets: Arc<Secrets>,
    files: FileAccess,
}

pub(super) fn is_file(word: &str) -> bool {
    secrets::names_in(word).next().is_none()
}

impl Certificate {
    pub fn of(spec: &NodeSpec) -> Result<Option<Self>, String> {
        let (chain, key) = match (spec.named("tls_cert").next(), spec.named("tls_key").next()) {
            (None, None) => return Ok(None),
            (Some(chain), Some(key)) => (chain.into(), key.into()),
            _ => return Err("tls_cert and tls_key go together".into()),
        };
        let secrets = spec.graph.settings().secrets.clone();
        let certificate = Self { chain, key, secrets, files: FileAccess::of_node(spec, Access::ReadFile) };
        certificate.acceptor()?;
        Ok(Some(certificate))
    }

    fn pem(&self, word: &str) -> Result<String, String> {
        if !is_file(word) {
            return self.secrets.reveal(word).map_err(|error| error.to_string());
        }
        let mut text = String::new();
        let file = self.files.open(Path::new(word), OFlags::RDONLY).map_err(|error| error.to_string())?;
        file.take(MAX_PEM_BYTES).read_to_string(&mut text).map_err(|error| format!("{word}: {error}"))?;
        Ok(text.trim_start_matches('\u{feff}').into())
    }

    /// It is made for each connection, so a renewed certificate needs no restart.
    pub fn acceptor(&self) -> Result<TlsAcceptor, String> {
        let chain = CertificateDer::pem_slice_iter(self.pem(&self.chain)?.as_bytes()).collect::<Result<Vec<_>, _>>();
        let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or("tls_cert holds no PEM certificate")?;
        let key =
            PrivateKeyDer::from_pem_slice(self.pem(&self.key)?.as_bytes()).map_err(|_| "tls_key holds no PEM key")?;
        let builder = ServerConfig::builder_with_provider(cryptography().into()).with_safe_default_protocol_versions();
        let config = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        let mut config = config.map_err(|error| format!("tls_cert and tls_key: {error}"))?;
        // A sender that never reads would close with tickets unread, which resets the connection and loses its end.
        config.send_tls13_tickets = 0;
        Ok(Arc::new(config).into())
    }
}
