//! Who is calling: tokens, their roles, and the console's cookie.

use axum::extract::{FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderName, Method, header};
use hmac::{Hmac, KeyInit, Mac};
use nodeyard_sandbox::Role;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::error::ApiError;
use crate::request::headers::text;
use crate::request::target::retarget;

const NONCE_HEADER: HeaderName = HeaderName::from_static("x-wp-nonce");
const NONCE_PARAMETER: &str = "_wpnonce";
const COOKIE_PREFIX: &str = "nodeyard_session_";
pub(crate) const SESSION_SECONDS: u64 = 7 * 86_400;

pub struct Secrets {
    pub admin_token: String,
    pub read_tokens: Vec<String>,
    pub ingest_tokens: Vec<String>,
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

/// What a caller may do. A token may have both lesser roles.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Caller {
    admin: bool,
    read: bool,
    ingest: bool,
}

impl Caller {
    pub fn is_known(self) -> bool {
        self != Self::default()
    }

    pub fn or(self, other: Self) -> Self {
        if self.is_known() { self } else { other }
    }

    pub fn require_token(self) -> Result<(), ApiError> {
        if self.is_known() {
            Ok(())
        } else {
            Err(ApiError::new(401, "rest_forbidden", "a valid token is needed, as `Authorization: Bearer TOKEN`"))
        }
    }

    pub fn require(self, role: Role) -> Result<(), ApiError> {
        if self.admin
            || role == Role::Anyone
            || (role == Role::Read && self.read)
            || (role == Role::Ingest && self.ingest)
        {
            return Ok(());
        }
        self.require_token()?;
        Err(ApiError::new(403, "rest_forbidden", format_args!("this needs a token with the role {}", role.name())))
    }
}

impl Secrets {
    pub(crate) fn caller(&self, token: &str) -> Caller {
        let is_among = |tokens: &[String]| tokens.iter().fold(false, |found, own| found | is_same(own, token));
        Caller {
            admin: is_same(&self.admin_token, token),
            read: is_among(&self.read_tokens),
            ingest: is_among(&self.ingest_tokens),
        }
    }

    /// Browsers share cookies among a host's ports, so each server's has its own name.
    pub(crate) fn cookie_name(&self) -> String {
        format!("{COOKIE_PREFIX}{}", &sign(&self.admin_token, "cookie name")[..8])
    }

    /// Signed with the admin's token, so that changing the token ends every session.
    pub(crate) fn session(&self, expires: u64) -> String {
        format!("{expires}.{}", sign(&self.admin_token, &format!("session {expires}")))
    }

    fn is_session(&self, cookie: &str) -> bool {
        let Some((_, value)) = cookie.split_once('=').filter(|(name, _)| *name == self.cookie_name()) else {
            return false;
        };
        let expires = value.split('.').next().and_then(|expires| expires.parse::<u64>().ok());
        expires
            .is_some_and(|expires| expires as f64 > nodeyard_message::now() && is_same(&self.session(expires), value))
    }

    /// Finds the caller, and takes the server's own credentials out of the request so that no plugin sees them.
    pub(crate) fn take_credentials(&self, request: &mut Request) -> Caller {
        let mut found = Caller::default();
        let mut is_ours = |token: &str| {
            let caller = self.caller(token.trim());
            found = found.or(caller);
            caller.is_known()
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
        found.or(self.take_cookie(request))
    }

    fn take_cookie(&self, request: &mut Request) -> Caller {
        let all = request.headers().get_all(header::COOKIE).iter().filter_map(|value| value.to_str().ok());
        let (ours, others): (Vec<_>, Vec<_>) = all
            .flat_map(|cookies| cookies.split(';'))
            .map(str::trim)
            .partition(|cookie| cookie.starts_with(COOKIE_PREFIX));
        let admin = ours.iter().any(|cookie| self.is_session(cookie)) && is_same_origin(request);
        let others = others.join("; ").parse().ok().filter(|_| !others.is_empty());
        request.headers_mut().remove(header::COOKIE);
        request.headers_mut().extend(others.map(|others| (header::COOKIE, others)));
        Caller { admin, ..Caller::default() }
    }
}

/// SameSite is not enough: another port of the same host counts as the same site.
fn is_same_origin(request: &Request) -> bool {
    let headers = request.headers();
    let host = text(headers, "host").or(request.uri().authority().map(|authority| authority.as_str()));
    match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        (Some(site), _) => site == "same-origin" || (site == "none" && request.method() == Method::GET),
        (None, Some(origin)) => origin.split_once("://").is_some_and(|(_, authority)| Some(authority) == host),
        // Over plain HTTP a browser says neither for a GET, whose answer no other origin can read.
        (None, None) => request.method() == Method::GET && !headers.contains_key(header::UPGRADE),
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        Ok(parts.extensions.get().copied().unwrap_or_default())
    }
}
