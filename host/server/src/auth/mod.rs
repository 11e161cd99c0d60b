//! Who is calling: tokens, their roles, and the console's cookie.

mod caller;
pub(crate) mod cookie;
mod failures;
mod secrets;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::http::{HeaderName, header};
use nodeyard_runtime::sessions;
use nodeyard_store::{Store, StoreError};

pub(crate) use self::caller::Caller;
use self::caller::{Proof, Rights};
use self::failures::Failures;
pub use self::secrets::{Keyring, ScopedToken, Secrets};
pub(crate) use self::secrets::{is_same, sign};
use crate::request::target::retarget;

const NONCE_HEADER: HeaderName = HeaderName::from_static("x-wp-nonce");
const NONCE_PARAMETER: &str = "_wpnonce";
/// This is how long a stream can outlast its token or session.
const RECHECK_EVERY: Duration = Duration::from_secs(2);

pub(crate) struct Gate {
    keyring: Arc<Keyring>,
    store: Arc<dyn Store>,
    pub failures: Failures,
}

impl Gate {
    pub fn new(keyring: Arc<Keyring>, store: Arc<dyn Store>) -> Self {
        Self { keyring, store, failures: Failures::default() }
    }

    pub fn secrets(&self) -> Arc<Secrets> {
        self.keyring.secrets()
    }

    pub fn holder_of(&self, token: &str) -> Caller {
        let proof = Some(Arc::new(Proof::Token(token.into())));
        Caller { rights: self.secrets().rights_of(token), proof, cookies: Vec::new() }
    }

    /// Finds the caller, and takes the server's own credentials out of the request so that no plugin sees them.
    pub async fn identify(&self, request: &mut Request) -> Caller {
        let mut caller = self.take_tokens(request);
        caller.cookies = cookie::take_values(&self.secrets(), request);
        for value in &caller.cookies {
            if !caller.is_known() {
                let proof = Proof::Session(value.clone());
                caller.rights = self.rights_of(&proof).await;
                caller.proof = Some(Arc::new(proof));
            }
        }
        caller
    }

    fn take_tokens(&self, request: &mut Request) -> Caller {
        let mut found = Caller::default();
        let mut is_ours = |token: &str| {
            let caller = self.holder_of(token.trim());
            let is_known = caller.is_known();
            found = std::mem::take(&mut found).or(caller);
            is_known
        };
        for name in [header::AUTHORIZATION, NONCE_HEADER] {
            let values = request.headers().get_all(&name).iter().filter_map(|value| value.to_str().ok());
            let tokens = values.map(|value| {
                value
                    .split_once(' ')
                    .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
                    .map_or(value, |(_, token)| token)
            });
            if tokens.filter(|token| is_ours(token)).count() > 0 {
                request.headers_mut().remove(name);
            }
        }
        if let Some(query) = request.uri().query().filter(|query| query.contains(NONCE_PARAMETER)) {
            let kept = query.split('&').filter(|pair| {
                !form_urlencoded::parse(pair.as_bytes()).any(|(name, token)| name == NONCE_PARAMETER && is_ours(&token))
            });
            let path = request.uri().path().to_owned();
            let query = kept.collect::<Vec<_>>().join("&");
            retarget(request, &path, &query);
        }
        found
    }

    async fn rights_of(&self, proof: &Proof) -> Rights {
        match proof {
            Proof::Token(token) => self.secrets().rights_of(token),
            Proof::Session(value) => Rights { admin: self.is_live_session(value).await, ..Rights::default() },
        }
    }

    /// While the store cannot say whether a session was signed out, it does not count.
    async fn is_live_session(&self, value: &str) -> bool {
        let Some(session) = cookie::verify(&self.secrets(), value) else { return false };
        let store = self.store.clone();
        let is_signed_out = tokio::task::spawn_blocking(move || sessions::is_signed_out(&*store, &session.id)).await;
        matches!(is_signed_out, Ok(Ok(false)))
    }

    /// Ends the session whose cookie came with a request, on every server of the store. This blocks.
    pub fn sign_out(&self, caller: &Caller) -> Result<(), StoreError> {
        let mut valid = caller.cookies.iter().filter_map(|value| cookie::verify(&self.secrets(), value));
        valid.try_for_each(|session| sessions::sign_out(&*self.store, &session.id, session.expires))
    }

    /// Returns once the caller's token or session no longer has the rights that it had.
    pub async fn withdrawal_of(&self, caller: &Caller) {
        let Some(proof) = &caller.proof else { return };
        loop {
            tokio::time::sleep(RECHECK_EVERY).await;
            if self.rights_of(proof).await != caller.rights {
                return;
            }
        }
    }
}
