//! The certificate authorities that outbound connections trust.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

/// The provider for all TLS in the process.
#[allow(deprecated, reason = "wasmtime-wasi-http brings ring, and a second provider would add a long C build")]
pub fn cryptography() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct AuthorityError {
    path: PathBuf,
    cause: String,
}

/// The certificates of an operator's own authorities.
#[derive(Debug, Clone)]
pub struct Authorities(RootCertStore);

impl Default for Authorities {
    fn default() -> Self {
        Self(RootCertStore::empty())
    }
}

impl Authorities {
    /// Reads a PEM file of one or more certificates.
    pub fn read(path: &Path) -> Result<Self, AuthorityError> {
        let fault = |cause: &dyn std::fmt::Display| AuthorityError { path: path.into(), cause: cause.to_string() };
        let pem = std::fs::read(path).map_err(|error| fault(&error))?;
        let mut roots = RootCertStore::empty();
        for certificate in CertificateDer::pem_slice_iter(pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&pem)) {
            roots.add(certificate.map_err(|error| fault(&error))?).map_err(|error| fault(&error))?;
        }
        if roots.is_empty() { Err(fault(&"it holds no PEM certificate")) } else { Ok(Self(roots)) }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Trust(Mutex<Known>);

#[derive(Debug, Default)]
struct Known {
    own: Authorities,
    /// This is made at first use, since reading the system's certificates would slow every start.
    config: Option<Arc<ClientConfig>>,
}

impl Trust {
    pub fn replace(&self, own: Authorities) {
        *self.0.lock() = Known { own, config: None };
    }

    pub fn config(&self) -> Arc<ClientConfig> {
        let Known { own, config } = &mut *self.0.lock();
        config.get_or_insert_with(|| config_with(own)).clone()
    }
}

fn config_with(own: &Authorities) -> Arc<ClientConfig> {
    let mut roots = own.0.clone();
    // The public authorities are built in too, for a container that has no certificates.
    roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    let system = rustls_native_certs::load_native_certs();
    for error in system.errors {
        tracing::warn!("cannot read some of the system's certificates: {error}");
    }
    roots.add_parsable_certificates(system.certs);
    let builder = ClientConfig::builder_with_provider(cryptography().into());
    let builder = builder.with_safe_default_protocol_versions().expect("ring has the default versions");
    Arc::new(builder.with_root_certificates(roots).with_no_client_auth())
}
