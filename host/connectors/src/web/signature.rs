//! The ways in which senders sign a webhook's body. All are HMAC with SHA-256.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use http::HeaderMap;
use sha2::Sha256;

/// A signed time may be this far from ours, so that a recorded request cannot be used later.
const TOLERANCE_SECONDS: f64 = 300.0;

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Scheme {
    Github,
    Stripe,
    /// Standard Webhooks, as Svix sends them too.
    Standard,
    /// The body's HMAC is in this header, as hexadecimal or base64.
    Plain(String),
    Unsigned,
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok().map(str::trim).filter(|value| !value.is_empty())
}

/// Svix gives the headers of Standard Webhooks a prefix of its own.
pub(super) fn standard_header<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str, String> {
    required(headers, &format!("webhook-{name}"))
        .or_else(|missing| header(headers, &format!("svix-{name}")).ok_or(missing))
}

fn required<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str, String> {
    header(headers, name).ok_or_else(|| format!("the header {name} is missing"))
}

/// What a request says of itself.
struct Claim<'a> {
    /// This is signed too, before the body.
    prefix: String,
    /// While a sender changes its secret, it signs with both.
    signatures: Vec<Vec<u8>>,
    time: Option<&'a str>,
}

impl<'a> Claim<'a> {
    fn of_body(signature: &str) -> Self {
        let encoded = signature.strip_prefix("sha256=").unwrap_or(signature);
        let signatures = hex::decode(encoded).ok().into_iter().chain(BASE64_STANDARD.decode(encoded).ok()).collect();
        Self { prefix: String::new(), signatures, time: None }
    }

    fn of_stripe(headers: &'a HeaderMap) -> Result<Self, String> {
        let parts = required(headers, "stripe-signature")?.split(',').map(str::trim);
        let time = parts.clone().find_map(|part| part.strip_prefix("t=")).ok_or("the signature has no time")?;
        let signatures = parts.filter_map(|part| hex::decode(part.strip_prefix("v1=")?).ok()).collect();
        Ok(Self { prefix: format!("{time}."), signatures, time: Some(time) })
    }

    fn of_standard(headers: &'a HeaderMap) -> Result<Self, String> {
        let parts = standard_header(headers, "signature")?.split_whitespace();
        let signatures = parts.filter_map(|part| BASE64_STANDARD.decode(part.strip_prefix("v1,")?).ok()).collect();
        let time = standard_header(headers, "timestamp")?;
        Ok(Self { prefix: format!("{}.{time}.", standard_header(headers, "id")?), signatures, time: Some(time) })
    }
}

impl Scheme {
    /// The error is for the operator.
    pub fn key(&self, secret: &str) -> Result<Vec<u8>, String> {
        if *self != Self::Standard {
            return Ok(secret.into());
        }
        let key =
            BASE64_STANDARD.decode(secret.strip_prefix("whsec_").unwrap_or(secret)).ok().filter(|key| !key.is_empty());
        key.ok_or_else(|| "a secret of Standard Webhooks is whsec_ and base64".into())
    }

    /// The error is for the sender.
    pub fn verify(&self, key: &[u8], headers: &HeaderMap, body: &[u8], now: f64) -> Result<(), String> {
        let claim = match self {
            Self::Unsigned => return Ok(()),
            Self::Github => Claim::of_body(required(headers, "x-hub-signature-256")?),
            Self::Plain(name) => Claim::of_body(required(headers, name)?),
            Self::Stripe => Claim::of_stripe(headers)?,
            Self::Standard => Claim::of_standard(headers)?,
        };
        let mac = Hmac::<Sha256>::new_from_slice(key)
            .expect("HMAC takes any key")
            .chain_update(&claim.prefix)
            .chain_update(body);
        if !claim.signatures.iter().any(|signature| mac.clone().verify_slice(signature).is_ok()) {
            return Err("the signature does not match".into());
        }
        let is_recent =
            |time: &str| time.parse::<u64>().is_ok_and(|time| (now - time as f64).abs() <= TOLERANCE_SECONDS);
        match claim.time.is_none_or(is_recent) {
            true => Ok(()),
            false => Err("the signature's time is more than five minutes from the server's".into()),
        }
    }
}
