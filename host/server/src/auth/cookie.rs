//! The console's cookie. Its value is `EXPIRES.RANDOM.SIGNATURE`.

use axum::extract::Request;
use axum::http::{Method, header};

use super::secrets::{Secrets, is_same, sign};
use crate::request::headers::text;

const NAME_PREFIX: &str = "nodeyard_session_";
pub(crate) const SESSION_SECONDS: u64 = 7 * 86_400;

/// Browsers share cookies among a host's ports, so each server's has its own name.
pub(crate) fn name(secrets: &Secrets) -> String {
    format!("{NAME_PREFIX}{}", &sign(&secrets.admin_token, "cookie name")[..8])
}

/// It is made with the admin's token, so that changing the token ends every session.
fn signature(secrets: &Secrets, signed: &str) -> String {
    sign(&secrets.admin_token, &format!("session {signed}"))
}

pub(crate) fn new_value(secrets: &Secrets) -> Result<String, getrandom::Error> {
    let signed = format!("{}.{:016x}", nodeyard_message::now() as u64 + SESSION_SECONDS, getrandom::u64()?);
    Ok(format!("{signed}.{}", signature(secrets, &signed)))
}

pub(super) struct Session {
    /// This is the value without its signature, and so is of no use to whoever reads it in a backup.
    pub id: String,
    pub expires: u64,
}

/// The session, if this server signed it and it has not expired.
pub(super) fn verify(secrets: &Secrets, value: &str) -> Option<Session> {
    let (signed, given) = value.rsplit_once('.')?;
    let expires: u64 = signed.split('.').next()?.parse().ok()?;
    let is_valid = is_same(&signature(secrets, signed), given) && expires as f64 > nodeyard_message::now();
    is_valid.then(|| Session { id: signed.into(), expires })
}

/// Takes every nodeyard's cookies out of a request. Gives the values of this server's, if the request is from its origin.
pub(super) fn take_values(secrets: &Secrets, request: &mut Request) -> Vec<String> {
    if !request.headers().contains_key(header::COOKIE) {
        return Vec::new();
    }
    let lines = request.headers().get_all(header::COOKIE).iter().filter_map(|value| value.to_str().ok());
    let cookies = lines.flat_map(|line| line.split(';')).map(str::trim);
    let (sessions, others): (Vec<_>, Vec<_>) = cookies.partition(|cookie| cookie.starts_with(NAME_PREFIX));
    let own_start = format!("{}=", name(secrets));
    let values = sessions.iter().filter_map(|cookie| cookie.strip_prefix(&own_start)).map(String::from).collect();
    let others = others.join("; ").parse().ok().filter(|_| !others.is_empty());
    request.headers_mut().remove(header::COOKIE);
    request.headers_mut().extend(others.map(|others| (header::COOKIE, others)));
    if is_same_origin(request) { values } else { Vec::new() }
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
