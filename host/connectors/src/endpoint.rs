//! The URL of a database or a broker, with secrets in it.

use std::sync::Arc;

use nodeyard_graph::CommandError;
use nodeyard_graph::node::{Access, NodeSpec, Touch};
use nodeyard_outbound::Outbound;
use nodeyard_sandbox::secrets::{self, RESERVED_IN_URLS, Secrets};
use percent_encoding::{percent_decode_str, utf8_percent_encode};
use url::Url;

/// The schemes that a class takes, each with its usual port.
pub(crate) type Schemes = &'static [(&'static str, u16)];

/// Its secrets are filled in for each connection, so a changed password needs no restart.
pub(crate) struct Endpoint {
    written: String,
    schemes: Schemes,
    secrets: Arc<Secrets>,
    /// The hosts that it must keep to, in a plugin's topology.
    granted: Option<Vec<String>>,
    pub outbound: Arc<Outbound>,
}

pub(crate) struct Address {
    pub url: Url,
    pub host: String,
    pub port: u16,
}

pub(crate) fn decoded(part: &str) -> String {
    percent_decode_str(part).decode_utf8_lossy().into_owned()
}

impl Address {
    /// No error repeats the text, which may hold a password.
    fn parse(text: &str, schemes: Schemes) -> Result<Self, String> {
        let expected = || {
            let forms: Vec<_> = schemes.iter().map(|(scheme, _)| format!("{scheme}://HOST")).collect();
            format!("the URL must begin like {}", forms.join(" or "))
        };
        let url = Url::parse(text).map_err(|cause| format!("{} ({cause})", expected()))?;
        let &(_, usual_port) = schemes.iter().find(|(scheme, _)| *scheme == url.scheme()).ok_or_else(expected)?;
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or_else(expected)?.to_lowercase();
        Ok(Self { host, port: url.port().unwrap_or(usual_port), url })
    }

    pub fn host_and_port(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    pub fn user(&self) -> Option<String> {
        Some(decoded(self.url.username())).filter(|user| !user.is_empty())
    }

    pub fn password(&self) -> Option<String> {
        self.url.password().map(decoded)
    }
}

impl Endpoint {
    /// For a node whose first argument is the URL. It connects to nothing.
    pub fn of(spec: &NodeSpec, schemes: Schemes) -> Result<Self, CommandError> {
        let settings = spec.graph.settings();
        let endpoint = Self {
            written: spec.words[0].clone(),
            schemes,
            secrets: settings.secrets.clone(),
            granted: spec.held_to.map(|grants| grants.connect.clone()),
            outbound: settings.outbound.clone(),
        };
        endpoint.address().map_err(CommandError::usage)?;
        Ok(endpoint)
    }

    /// A host that is itself a secret is not listed. It is checked against the grants when it is filled in.
    pub fn touches(written: &str, schemes: Schemes) -> Vec<Touch> {
        let address = Address::parse(written, schemes).ok();
        Vec::from_iter(address.map(|address| Touch::new(Access::Connect, address.host_and_port())))
    }

    pub fn address(&self) -> Result<Address, String> {
        let mut text = String::new();
        let mut copied = 0;
        for (place, name) in secrets::references(&self.written) {
            let value = self.secrets.value(name).map_err(|error| error.to_string())?;
            text += &self.written[copied..place.start];
            copied = place.end;
            // A user or a password can have any character. Elsewhere a secret may be the whole URL.
            let is_credential = text.contains("://") && self.written[copied..].contains('@');
            if is_credential { text.extend(utf8_percent_encode(&value, RESERVED_IN_URLS)) } else { text += &value }
        }
        let address = Address::parse(&(text + &self.written[copied..]), self.schemes)?;
        let place = address.host_and_port();
        match &self.granted {
            Some(granted) if !granted.iter().any(|host| host.eq_ignore_ascii_case(&place)) => {
                Err(format!("{place} is not among its plugin's grants.connect"))
            }
            _ => Ok(address),
        }
    }
}
