//! `NAME.toml`: what a plugin may do, its limits and its settings.

use std::path::{Path, PathBuf};
use std::time::Duration;

use nodeyard_message::{input, path};
use serde::{Deserialize, Deserializer, Serialize, de};
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
pub struct GuestLimits {
    /// The bytes that one instance may have in all its memories and tables.
    pub memory: u64,
    #[serde(rename = "call_time_ms", serialize_with = "milliseconds")]
    #[schema(value_type = u64)]
    pub call_time: Duration,
    /// What one call may return, and separately what it may write to state and logs.
    pub output: u64,
    /// All the keys and values of one node or service.
    pub state: u64,
    /// Lines that the plugin may log in a second.
    pub log_lines: u32,
}

impl Default for GuestLimits {
    fn default() -> Self {
        Self { memory: 256 << 20, call_time: Duration::from_secs(5), output: 64 << 20, state: 64 << 30, log_lines: 100 }
    }
}

fn milliseconds<S: serde::Serializer>(time: &Duration, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_u64(time.as_millis() as u64)
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Grants {
    pub read_logs: Vec<String>,
    pub append_logs: Vec<String>,
    /// `HOST` (ports 80 and 443) or `HOST:PORT`.
    pub http: Vec<String>,
    pub folders: Vec<Folder>,
    /// Variables of the server's environment to pass on.
    pub env: Vec<String>,
    /// The secrets that its topologies may name.
    pub secrets: Vec<String>,
    /// The webhooks that its topologies may serve.
    pub hooks: Vec<String>,
    /// The databases and brokers that its topologies may connect to, as `HOST:PORT`.
    pub connect: Vec<String>,
    /// The addresses on which its topologies may listen.
    pub listen: Vec<String>,
    /// The listeners whose requests it may, and must, filter.
    pub filter: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Folder {
    #[schema(value_type = String)]
    pub path: PathBuf,
    /// Where the guest sees it.
    pub mount: String,
    #[serde(default)]
    pub write: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Config {
    pub grants: Grants,
    pub limits: GuestLimits,
    /// A JSON object.
    pub settings: String,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    grants: Grants,
    limits: Overrides,
    settings: toml::Table,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Overrides {
    #[serde(deserialize_with = "size")]
    memory: Option<u64>,
    #[serde(deserialize_with = "duration")]
    call_time: Option<Duration>,
    #[serde(deserialize_with = "size")]
    output: Option<u64>,
    #[serde(deserialize_with = "size")]
    state: Option<u64>,
    log_lines: Option<u32>,
}

fn size<'de, D: Deserializer<'de>>(value: D) -> Result<Option<u64>, D::Error> {
    let value = toml::Value::deserialize(value)?;
    let bytes = match &value {
        toml::Value::Integer(bytes) => u64::try_from(*bytes).ok(),
        other => other.as_str().and_then(input::parse_size),
    };
    bytes
        .filter(|&bytes| bytes > 0)
        .map(Some)
        .ok_or_else(|| de::Error::custom(format_args!("expected a size such as \"64 MiB\", not {value}")))
}

fn duration<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Duration>, D::Error> {
    let value = toml::Value::deserialize(value)?;
    let time = value.as_str().and_then(|text| humantime::parse_duration(text).ok());
    time.filter(|time| !time.is_zero())
        .map(Some)
        .ok_or_else(|| de::Error::custom(format_args!("expected a time such as \"5s\" or \"250ms\", not {value}")))
}

fn to_json(value: toml::Value) -> serde_json::Value {
    match value {
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(to_json).collect(),
        toml::Value::Table(table) => table.into_iter().map(|(key, value)| (key, to_json(value))).collect(),
        scalar => serde_json::to_value(scalar).unwrap_or_default(),
    }
}

impl Config {
    /// Folders are relative to `base`. An empty file grants nothing.
    pub fn parse(file: &[u8], base: &Path, defaults: GuestLimits) -> Result<Self, String> {
        let text = input::decode(file, None).map_err(|error| error.to_string())?;
        let File { mut grants, limits, settings } = toml::from_str(&text).map_err(|error| {
            let line = text[..error.span().map_or(0, |span| span.start)].matches('\n').count() + 1;
            format!("line {line}: {}", error.message().trim_end())
        })?;
        grants.check()?;
        for folder in &mut grants.folders {
            folder.path = base.join(&folder.path);
        }
        let limits = GuestLimits {
            memory: limits.memory.unwrap_or(defaults.memory),
            call_time: limits.call_time.unwrap_or(defaults.call_time),
            output: limits.output.unwrap_or(defaults.output),
            state: limits.state.unwrap_or(defaults.state),
            log_lines: limits.log_lines.unwrap_or(defaults.log_lines),
        };
        Ok(Self { grants, limits, settings: to_json(settings.into()).to_string() })
    }

    pub fn ungranted(limits: GuestLimits) -> Self {
        Self { grants: Grants::default(), limits, settings: "{}".into() }
    }
}

impl Grants {
    fn check(&self) -> Result<(), String> {
        self.read_logs.iter().chain(&self.append_logs).try_for_each(|log| path::check_name("log", log))?;
        let is_host = |host: &&String| !host.contains(['@', '*']) && host.parse::<http::uri::Authority>().is_ok();
        if let Some(host) = self.http.iter().find(|host| !is_host(host)) {
            return Err(format!("grants.http: {host:?} is not HOST or HOST:PORT; write no scheme, path or wildcard"));
        } else if let Some(name) = self.env.iter().find(|name| name.starts_with("NODEYARD_")) {
            return Err(format!(
                "grants.env: {name} cannot be granted, because the server's secrets are NODEYARD_ variables"
            ));
        } else if let Some(name) = self.filter.iter().find(|name| !["management", "client"].contains(&name.as_str())) {
            return Err(format!(
                "grants.filter: there is no listener {name:?}; there are \"management\" and \"client\""
            ));
        }
        Ok(())
    }

    /// Whether a guest can do what its failure would not take back.
    pub fn allow_effects(&self) -> bool {
        !self.http.is_empty() || self.folders.iter().any(|folder| folder.write)
    }

    pub fn allows_http(&self, uri: &http::Uri) -> bool {
        let port = uri.port_u16().unwrap_or(if uri.scheme_str() == Some("http") { 80 } else { 443 });
        let allows = |granted: http::uri::Authority| {
            uri.host().is_some_and(|host| host.eq_ignore_ascii_case(granted.host()))
                && granted.port_u16().map_or(port == 80 || port == 443, |granted| granted == port)
        };
        !uri.authority().is_some_and(|authority| authority.as_str().contains('@'))
            && self.http.iter().filter_map(|granted| granted.parse().ok()).any(allows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Config, String> {
        Config::parse(text.as_bytes(), Path::new("/plugins"), GuestLimits::default())
    }

    #[test]
    fn a_host_grant_covers_that_host_and_port_only() {
        let grants = parse("grants.http = ['api.example', 'localhost:8080']").unwrap().grants;
        let allows = |uri: &str| grants.allows_http(&uri.parse().unwrap());
        assert!(allows("https://API.example/x") && allows("http://localhost:8080/"));
        for uri in
            ["https://api.example:8443/", "http://localhost/", "http://api.example.test/", "http://x@api.example/"]
        {
            assert!(!allows(uri), "{uri}");
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        assert!(parse("\u{feff}[limits]\r\n\r\nmemroy = 1").unwrap_err().starts_with("line 3: unknown field `memroy`"));
        assert_eq!(
            parse("limits.call_time = 5").unwrap_err(),
            "line 1: expected a time such as \"5s\" or \"250ms\", not 5"
        );
    }
}
