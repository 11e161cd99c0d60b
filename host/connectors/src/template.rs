//! URLs, headers and topics with `{field}` and `<secret:NAME>` in them.
//!
//! A template is cut up before anything is filled in, so no field can name a secret, and no secret a field.

use std::borrow::Cow;

use nodeyard_message::{Packed, json};
use nodeyard_sandbox::secrets::{self, RESERVED_IN_URLS, Secrets};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// What people write in a URL, and a request cannot have. All that is not ASCII is encoded too.
const UNFIT_FOR_URLS: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'{').add(b'}').add(b'|').add(b'\\').add(b'^');
const UNFIT_FOR_HEADERS: &AsciiSet = &CONTROLS.add(b'%');

/// Why a template cannot be filled in.
pub(crate) enum Unfit {
    Message(String),
    /// The operator must mend something, such as a secret.
    Settings(String),
}

enum Piece {
    Text(String),
    Secret(String),
    Field(String),
}

pub(crate) struct Template(Vec<Piece>);

/// Gives a field's text. With no `value`, the template is only being tried out.
fn field<'a>(value: Option<&'a str>, name: &str) -> Result<Cow<'a, str>, Unfit> {
    let Some(value) = value else { return Ok("x".into()) };
    let found = json::field(value, name).filter(|&found| found != "null");
    found.map(json::text).ok_or_else(|| Unfit::Message(format!("the message has no field {name:?}")))
}

fn secret(secrets: &Secrets, name: &str) -> Result<String, Unfit> {
    secrets.value(name).map_err(|error| Unfit::Settings(error.to_string()))
}

impl Template {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut template = Self(Vec::new());
        let mut rest = text;
        while let Some(brace) = rest.find(['{', '}']) {
            template.add_literal(&rest[..brace]);
            rest = &rest[brace..];
            if rest.starts_with("{{") || rest.starts_with("}}") {
                template.add_literal(&rest[..1]);
                rest = &rest[2..];
                continue;
            }
            let is_name = |name: &str| !name.is_empty() && !name.contains(['{', '"']);
            let field =
                rest.strip_prefix('{').and_then(|inner| inner.split_once('}')).filter(|(name, _)| is_name(name));
            let (name, after) = field.ok_or("write a field as {name}, and a plain brace twice")?;
            template.0.push(Piece::Field(name.into()));
            rest = after;
        }
        template.add_literal(rest);
        Ok(template)
    }

    fn add_literal(&mut self, text: &str) {
        let mut copied = 0;
        for (place, name) in secrets::references(text) {
            self.0.extend([Piece::Text(text[copied..place.start].into()), Piece::Secret(name.into())]);
            copied = place.end;
        }
        self.0.push(Piece::Text(text[copied..].into()));
    }

    pub fn has_fields(&self) -> bool {
        self.0.iter().any(|piece| matches!(piece, Piece::Field(_)))
    }

    pub fn url(&self, value: Option<&str>, secrets: &Secrets) -> Result<String, Unfit> {
        let mut url = String::new();
        for piece in &self.0 {
            let is_in_query = url.contains('?');
            match piece {
                Piece::Text(text) => url.extend(utf8_percent_encode(text, UNFIT_FOR_URLS)),
                // Before the query, a secret may be the whole URL.
                Piece::Secret(name) => {
                    let encoded = if is_in_query { RESERVED_IN_URLS } else { UNFIT_FOR_URLS };
                    url.extend(utf8_percent_encode(&secret(secrets, name)?, encoded));
                }
                Piece::Field(name) => {
                    if !url.split_once("://").is_some_and(|(_, rest)| rest.contains(['/', '?'])) {
                        return Err(Unfit::Settings(
                            "a field can be in a URL's path or query, but not in its host".into(),
                        ));
                    }
                    let text = field(value, name)?;
                    // No escape keeps these from leading to another resource.
                    if !is_in_query && ["", ".", ".."].contains(&&*text) {
                        return Err(Unfit::Message(format!(
                            "the field {name:?} is {text:?}, which cannot be put in a path"
                        )));
                    }
                    url.extend(utf8_percent_encode(&text, RESERVED_IN_URLS));
                }
            }
        }
        Ok(url)
    }

    pub fn header(&self, value: Option<&str>, secrets: &Secrets) -> Result<String, Unfit> {
        let mut header = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => header += text,
                Piece::Secret(name) => header += &secret(secrets, name)?,
                Piece::Field(name) => header.extend(utf8_percent_encode(&field(value, name)?, UNFIT_FOR_HEADERS)),
            }
        }
        Ok(header)
    }

    /// An MQTT topic. A field stays within its level, and `{KEY}` may have several.
    pub fn topic(&self, message: Option<Packed>, secrets: &Secrets) -> Result<String, Unfit> {
        let mut topic = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => topic += text,
                Piece::Secret(name) => topic += &secret(secrets, name)?,
                Piece::Field(name) if name == "KEY" => {
                    let key = message.map_or("x".into(), |message| json::text(message.key));
                    if key.is_empty() {
                        return Err(Unfit::Message("the message has no KEY".into()));
                    }
                    topic += &key;
                }
                Piece::Field(name) => {
                    for letter in field(message.map(|message| message.value), name)?.chars() {
                        // Topics that begin with `$` are the broker's own.
                        if "/+#%".contains(letter) || letter.is_control() || (letter == '$' && topic.is_empty()) {
                            topic.extend(utf8_percent_encode(letter.encode_utf8(&mut [0; 4]), RESERVED_IN_URLS));
                        } else {
                            topic.push(letter);
                        }
                    }
                }
            }
        }
        Ok(topic)
    }
}
