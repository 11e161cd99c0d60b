//! Checking what was posted to a webhook, and making a message of it.

use std::collections::BTreeMap;
use std::io::Read;

use http::{HeaderMap, HeaderName};
use nodeyard_graph::GraphSettings;
use nodeyard_graph::node::named_words;
use nodeyard_message::input::{self, Charset};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Batch, Limits, PackError, Packed, json, kind};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::signature::{Scheme, header, standard_header};

const SCHEMES: [&str; 5] = ["github", "stripe", "standard", "hmac", "none"];
const SIGNATURE_HEADER: &str = "X-Signature";

pub(super) fn declaration() -> Class {
    let description = "Takes what is posted to `/hooks/HOOK`. It checks the signature, answers once the message is \
        durable, and drops a delivery whose id it has had within a week.";
    Class::new("Webhook", description)
        .category("Source")
        .argument(Argument::text("hook", "The name in the URL."))
        .argument(
            Argument::text("scheme", "How the sender signs. `standard` is Standard Webhooks.")
                .one_of(&SCHEMES)
                .or("hmac"),
        )
        .argument(Argument::text("secret", "Such as `<secret:HOOK>`. Every scheme but `none` needs it.").optional())
        .argument(
            Argument::text("signature_header", "For `hmac`, the header with the body's HMAC-SHA256.")
                .or(SIGNATURE_HEADER),
        )
        .argument(
            Argument::text("id_header", "The header with the delivery's id. Left out, the scheme's own.").optional(),
        )
        .argument(
            Argument::text("keep_headers", "Headers to keep, joined by commas. VALUE is then {headers, body}.")
                .optional(),
        )
        .argument(Argument::text("key_field", "The field of the body whose value becomes KEY.").optional())
}

#[derive(Debug)]
pub enum Refusal {
    Signature(String),
    Body(String),
    TooLarge(String),
}

pub struct Delivery {
    /// The sender gives a repeat the same one.
    pub id: Option<String>,
    pub message: Batch,
}

pub struct Hook {
    scheme: Scheme,
    key: Vec<u8>,
    id_header: Option<String>,
    kept_headers: Vec<HeaderName>,
    key_field: Option<String>,
    limits: Limits,
}

fn header_name(name: &str) -> Result<HeaderName, String> {
    name.trim().parse().map_err(|_| format!("{name:?} cannot be a header's name"))
}

impl Hook {
    /// This is given the checked arguments of a `Webhook`.
    pub fn new(words: &[String], settings: &GraphSettings) -> Result<Self, String> {
        let class = declaration();
        let given = |name| named_words(&class, words, name).next();
        let scheme = match given("scheme") {
            Some("github") => Scheme::Github,
            Some("stripe") => Scheme::Stripe,
            Some("standard") => Scheme::Standard,
            Some("none") => Scheme::Unsigned,
            _ => Scheme::Plain(header_name(given("signature_header").unwrap_or_default())?.to_string()),
        };
        if !matches!(scheme, Scheme::Plain(_)) && given("signature_header") != Some(SIGNATURE_HEADER) {
            return Err("signature_header is only for scheme=hmac".into());
        }
        let key = match (given("secret"), scheme == Scheme::Unsigned) {
            (Some(secret), false) => {
                scheme.key(&settings.secrets.reveal(secret).map_err(|error| error.to_string())?)?
            }
            (None, true) => Vec::new(),
            (None, false) => return Err("give it secret=<secret:NAME>, or scheme=none to let anyone post".into()),
            (Some(_), true) => return Err("scheme=none checks no secret".into()),
        };
        let kept = given("keep_headers").into_iter().flat_map(|names| names.split(','));
        Ok(Self {
            scheme,
            key,
            id_header: given("id_header").map(header_name).transpose()?.map(|name| name.to_string()),
            kept_headers: kept.map(header_name).collect::<Result<_, _>>()?,
            key_field: given("key_field").map(String::from),
            limits: settings.messages,
        })
    }

    pub fn receive(&self, headers: &HeaderMap, raw_body: &[u8]) -> Result<Delivery, Refusal> {
        let now = nodeyard_message::now();
        self.scheme.verify(&self.key, headers, raw_body, now).map_err(Refusal::Signature)?;
        let (mut kind, body) = self.body(headers, raw_body)?;
        let key = self.key_field.as_ref().and_then(|field| json::field(&body, field)).filter(|&key| key != "null");
        let key = json::quote(&key.map(json::group_key).unwrap_or_default());
        let id = match (&self.id_header, &self.scheme) {
            (Some(name), _) => header(headers, name).map(String::from),
            (None, Scheme::Github) => header(headers, "x-github-delivery").map(String::from),
            (None, Scheme::Standard) => standard_header(headers, "id").ok().map(String::from),
            (None, Scheme::Stripe) => json::member(&body, "id").filter(|&id| id != "null").map(String::from),
            (None, _) => header(headers, "idempotency-key").map(String::from),
        };
        let mut value = body;
        if !self.kept_headers.is_empty() {
            kind = kind::STRUCT;
            value = format!(r#"{{"headers":{},"body":{value}}}"#, self.kept(headers));
        }
        let now = now.to_string();
        let message = Packed { key: &key, ..Packed::new(kind, &now, &value) };
        if message.size() > self.limits.message_bytes {
            return Err(self.too_large());
        }
        json::validate(&value, self.limits.json_depth).map_err(|error| Refusal::Body(error.to_string()))?;
        Ok(Delivery { id, message: message.into() })
    }

    fn too_large(&self) -> Refusal {
        Refusal::TooLarge(PackError::TooLarge(self.limits.message_bytes).to_string())
    }

    fn kept(&self, headers: &HeaderMap) -> Value {
        let joined = |name: &HeaderName| {
            let values: Vec<_> =
                headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
            (!values.is_empty()).then(|| values.join(", "))
        };
        self.kept_headers.iter().map(|name| (name.as_str(), joined(name))).collect()
    }

    /// The message's TYPE, and its VALUE as JSON.
    fn body(&self, headers: &HeaderMap, raw: &[u8]) -> Result<(u32, String), Refusal> {
        let invalid = |cause: &dyn std::fmt::Display| Refusal::Body(cause.to_string());
        let mut bytes = Vec::new();
        let unpacked =
            input::gunzip(raw).and_then(|body| body.take(self.limits.message_bytes as u64 + 1).read_to_end(&mut bytes));
        if unpacked.map_err(|error| invalid(&error))? > self.limits.message_bytes {
            return Err(self.too_large());
        }
        let media = header(headers, "content-type").unwrap_or_default().to_lowercase();
        let charset = Charset::of_content_type(&media).map_err(|error| invalid(&error))?;
        let text = input::decode(&bytes, charset).map_err(|error| invalid(&error))?;
        let is_declared_json =
            media.split(';').next().is_some_and(|media| media.trim().ends_with("/json") || media.contains("+json"));
        match json::validated_line(&text, self.limits.json_depth) {
            Ok(value) if is_declared_json || text.trim_start().starts_with(['{', '[']) => {
                Ok((kind::STRUCT, value.into_owned()))
            }
            Err(error) if is_declared_json => Err(invalid(&error)),
            _ if media.starts_with("application/x-www-form-urlencoded") && text.contains('=') => {
                Ok((kind::STRUCT, self.form(text.trim(), charset).map_err(Refusal::Body)?))
            }
            _ => Ok((kind::BYTESTREAM, json::quote(&text))),
        }
    }

    /// A repeated name gives a list. GitHub and Slack can send their JSON as the one field `payload`.
    fn form(&self, text: &str, declared: Option<Charset>) -> Result<String, String> {
        let pairs =
            || text.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        // PayPal and browsers name the charset in a field.
        let in_field = || Charset::named(pairs().find(|(name, _)| name.trim_matches('_') == "charset")?.1).ok();
        let charset = declared.or_else(in_field);
        let decoded = |part: &str| {
            let bytes = Vec::from_iter(percent_decode_str(&part.replace('+', " ")));
            let text = match charset.filter(|_| part.is_ascii()) {
                Some(charset) => charset.decode(&bytes).map(String::from),
                None => String::from_utf8(bytes).ok(),
            };
            text.ok_or("the form is not valid text; send it as UTF-8, or name its charset in Content-Type")
        };
        let mut fields = BTreeMap::<String, Vec<String>>::new();
        for (name, value) in pairs() {
            fields.entry(decoded(name)?).or_default().push(decoded(value)?);
        }
        if let Some([payload]) = fields.get("payload").map(Vec::as_slice).filter(|_| fields.len() == 1)
            && let Ok(value) = json::validated_line(payload, self.limits.json_depth)
        {
            return Ok(value.into_owned());
        }
        let as_value =
            |mut values: Vec<String>| if values.len() == 1 { Value::from(values.remove(0)) } else { values.into() };
        Ok(fields.into_iter().map(|(name, values)| (name, as_value(values))).collect::<Value>().to_string())
    }
}
