//! A server's tokens and certificates, which SIGHUP reads again.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nodeyard_outbound::{Authorities, Outbound, cryptography};
use nodeyard_server::{Keyring, Secrets};
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use crate::secrets::{self, SPAWN_SECRET_FILE, TOKEN_FILE};
use crate::settings::ServerFlags;

#[derive(Debug)]
struct Certificate(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

/// What is in use.
pub struct Credentials {
    pub keyring: Arc<Keyring>,
    certificate: Option<Arc<Certificate>>,
    outbound: Arc<Outbound>,
}

/// What the flags name. Reading it changes nothing, so a fault in it can stop a start before the store is opened.
pub struct GivenCredentials<'a> {
    flags: &'a ServerFlags,
    certificate: Option<Arc<CertifiedKey>>,
    authorities: Authorities,
}

impl<'a> GivenCredentials<'a> {
    pub fn read(flags: &'a ServerFlags) -> Result<Self> {
        ensure!(
            flags.nats.options()?.is_none() || (flags.token.is_some() && flags.spawn_secret.is_some()),
            "servers that share a store must share their secrets: set NODEYARD_TOKEN and NODEYARD_SPAWN_SECRET"
        );
        let authorities = flags.ca_cert.as_deref().map(Authorities::read).transpose().context("--ca-cert")?;
        Ok(Self { flags, certificate: read_certificate(flags)?, authorities: authorities.unwrap_or_default() })
    }

    /// This makes those that are not given, so the data folder must exist.
    pub fn secrets(&self) -> Result<Secrets> {
        let flags = self.flags;
        let usable = |tokens: &[String]| -> Vec<String> {
            tokens.iter().map(|token| token.trim().to_owned()).filter(|token| !token.is_empty()).collect()
        };
        let scoped = (1..).zip(usable(&flags.scoped_token)).map(|(number, text): (u32, String)| {
            text.parse().map_err(|cause| anyhow!("--scoped-token, number {number}: {cause}"))
        });
        let secrets = Secrets {
            scoped_tokens: scoped.collect::<Result<_>>()?,
            admin_token: secrets::given_or_kept(flags.token.as_deref(), &flags.data.join(TOKEN_FILE))?,
            spawn_secret: secrets::given_or_kept(flags.spawn_secret.as_deref(), &flags.data.join(SPAWN_SECRET_FILE))?,
            read_tokens: usable(&flags.read_token),
            ingest_tokens: usable(&flags.ingest_token),
        };
        ensure!(
            !secrets.has_scoped_admin(),
            "--scoped-token has the admin's token, which no scope limits; use another"
        );
        Ok(secrets)
    }

    pub fn put_to_use(self, secrets: Secrets, outbound: Arc<Outbound>) -> Credentials {
        outbound.trust(self.authorities);
        let certificate = self.certificate.map(|key| Arc::new(Certificate(RwLock::new(key))));
        Credentials { keyring: Arc::new(Keyring::new(secrets)), certificate, outbound }
    }
}

impl Credentials {
    /// Replaces all of them, or on an error none.
    pub fn reload(&self, flags: &ServerFlags) -> Result<()> {
        let given = GivenCredentials::read(flags)?;
        ensure!(given.certificate.is_some() == self.certificate.is_some(), "turning TLS on or off takes a restart");
        self.keyring.replace(given.secrets()?);
        self.outbound.trust(given.authorities);
        if let Some((certificate, key)) = self.certificate.as_ref().zip(given.certificate) {
            *certificate.0.write() = key;
        }
        Ok(())
    }

    pub fn tls(&self) -> Result<Option<Arc<ServerConfig>>> {
        let Some(certificate) = self.certificate.clone() else { return Ok(None) };
        let builder =
            ServerConfig::builder_with_provider(cryptography().into()).with_safe_default_protocol_versions()?;
        let mut config = builder.with_no_client_auth().with_cert_resolver(certificate);
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Some(Arc::new(config)))
    }
}

fn read_certificate(flags: &ServerFlags) -> Result<Option<Arc<CertifiedKey>>> {
    let (certificate, key) = match (&flags.tls_cert, &flags.tls_key) {
        (None, None) => return Ok(None),
        (Some(certificate), Some(key)) => (certificate, key),
        _ => bail!("--tls-cert and --tls-key go together"),
    };
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .with_context(|| format!("--tls-cert {}", certificate.display()))?;
    let key = PrivateKeyDer::from_pem_file(key).with_context(|| format!("--tls-key {}", key.display()))?;
    let certified = CertifiedKey::from_der(chain, key, &cryptography()).context("--tls-cert and --tls-key")?;
    Ok(Some(Arc::new(certified)))
}
