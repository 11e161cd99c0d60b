//! The tokens that the server knows.

use std::str::FromStr;
use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use nodeyard_message::path;
use nodeyard_sandbox::Role;
use parking_lot::RwLock;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::caller::{Reach, Rights};

pub struct Secrets {
    pub admin_token: String,
    pub read_tokens: Vec<String>,
    pub ingest_tokens: Vec<String>,
    pub scoped_tokens: Vec<ScopedToken>,
    pub spawn_secret: String,
}

/// Compares digests, so that not even the length shows in the time taken.
pub(crate) fn is_same(one: &str, other: &str) -> bool {
    Sha256::digest(one)[..].ct_eq(&Sha256::digest(other)[..]).into()
}

pub(crate) fn sign(key: &str, text: &str) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("HMAC takes a key of any length");
    hex::encode(mac.chain_update(text).finalize().into_bytes())
}

impl Secrets {
    /// Whether a token that is limited to some logs is also the admin's, so that its limit would not hold.
    pub fn has_scoped_admin(&self) -> bool {
        self.scoped_tokens.iter().any(|scoped| is_same(&scoped.token, &self.admin_token))
    }

    pub(super) fn rights_of(&self, token: &str) -> Rights {
        let reach_among = |tokens: &[String]| {
            let is_among = tokens.iter().fold(false, |found, own| found | is_same(own, token));
            if is_among { Reach::Everything } else { Reach::Nothing }
        };
        let mut rights = Rights {
            admin: is_same(&self.admin_token, token),
            read: reach_among(&self.read_tokens),
            ingest: reach_among(&self.ingest_tokens),
        };
        for scoped in self.scoped_tokens.iter().filter(|scoped| is_same(&scoped.token, token)) {
            let reach = if scoped.role == Role::Read { &mut rights.read } else { &mut rights.ingest };
            reach.add_logs(&scoped.logs);
        }
        rights
    }
}

/// A token that has its role only for some logs. It is written `ROLE:LOG+LOG:TOKEN`.
pub struct ScopedToken {
    role: Role,
    logs: Vec<String>,
    token: String,
}

impl FromStr for ScopedToken {
    /// It repeats no part of the text, since any part may be a misplaced token.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts: Vec<&str> = text.splitn(3, ':').map(str::trim).collect();
        let [role, logs, token] = parts[..] else { return Err("write ROLE:LOG+LOG:TOKEN") };
        let role = match role {
            "read" => Role::Read,
            "ingest" => Role::Ingest,
            _ => return Err("the role, before the first colon, is read or ingest"),
        };
        let logs: Vec<String> = logs.split('+').map(|log| log.trim().to_owned()).collect();
        if !logs.iter().all(|log| log == "*" || path::is_name(log.strip_suffix('*').unwrap_or(log))) {
            return Err("between the colons go names of logs, joined by +; a name may end in *");
        } else if token.is_empty() {
            return Err("the token, after the second colon, is blank");
        }
        Ok(Self { role, logs, token: token.into() })
    }
}

/// The secrets of a running server, which can be replaced.
pub struct Keyring(RwLock<Arc<Secrets>>);

impl Keyring {
    pub fn new(secrets: Secrets) -> Self {
        Self(RwLock::new(Arc::new(secrets)))
    }

    /// Streams whose token is gone, or has other rights now, end within a few seconds.
    pub fn replace(&self, secrets: Secrets) {
        *self.0.write() = Arc::new(secrets);
    }

    pub(crate) fn secrets(&self) -> Arc<Secrets> {
        self.0.read().clone()
    }
}
