//! Talking to a server.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use nodeyard_message::{Message, Packed, json, kind};
use nodeyard_server::PROTOCOL_VERSION;
use serde::Serialize;
use serde_json::{Value, json};
use ureq::http::{Request, Response, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, AsSendBody, Body};

use crate::secrets::{self, TOKEN_FILE, URL_FILE};
use crate::settings::{DEFAULT_DATA, DEFAULT_LISTEN};
use crate::show;

const RETRIES: u32 = 8;
/// A connection that is silent for this long is given up.
const PATIENCE: Duration = Duration::from_secs(120);
/// The server answers some requests only once it has compiled their plugins.
pub const COMPILE_PATIENCE: Duration = Duration::from_secs(15 * 60);
/// A stream has a heartbeat every two seconds, so its silence shows sooner.
pub const STREAM_PATIENCE: Duration = Duration::from_secs(15);

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub struct ClientFlags {
    /// The server [default: the one on DATA, or else http://127.0.0.1:7410]
    #[arg(long, env = "NODEYARD_URL")]
    url: Option<String>,
    /// A token [default: for a server on this machine, the one in DATA/token]
    #[arg(long, env = "NODEYARD_TOKEN", hide_env_values = true, hide_default_value = true)]
    token: Option<String>,
    /// From nodeyard.toml
    #[arg(long, hide = true)]
    local_token: Option<String>,
    /// The data folder of a server on this machine
    #[arg(long, env = "NODEYARD_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// PEM certificates to trust, instead of the public authorities
    #[arg(long, env = "NODEYARD_CA_CERT", value_name = "FILE")]
    ca_cert: Option<PathBuf>,
}

// For a command that lists what a server has.
#[derive(Args)]
pub struct ListFlags {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub server: ClientFlags,
}

impl ClientFlags {
    pub fn connect(&self) -> Result<Client> {
        let url = self
            .url
            .clone()
            .or_else(|| secrets::read(&self.data.join(URL_FILE)).ok()?)
            .unwrap_or(DEFAULT_LISTEN.into());
        let url = if url.contains("://") { url } else { format!("http://{url}") };
        // The token that is lying around is not sent to another machine.
        let token = match &self.token {
            None if self.url.is_none() || is_local(&url) => self
                .local_token
                .clone()
                .map_or_else(|| secrets::read(&self.data.join(TOKEN_FILE)), |token| Ok(Some(token)))?,
            given => given.clone(),
        };
        let client = Client::new(&url, token, self.ca_cert.as_ref())?;
        client.check_version()?;
        Ok(client)
    }
}

fn is_local(url: &str) -> bool {
    let host = url
        .parse::<Uri>()
        .ok()
        .and_then(|uri| Some(uri.host()?.trim_matches(['[', ']']).to_owned()))
        .unwrap_or_default();
    host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback())
}

/// An answer from the server that is not a success.
#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    pub code: String,
    pub message: String,
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.status {
            401 => out.write_str(
                "the server wants a valid token; give --token, NODEYARD_TOKEN, or --data with its data folder",
            ),
            _ if self.code.starts_with('E') => write!(out, "{}: {}", self.code, self.message),
            _ => out.write_str(&self.message),
        }
    }
}

impl std::error::Error for Refusal {}

/// Whether trying again may help.
fn is_passing(error: &anyhow::Error) -> bool {
    error.downcast_ref::<Refusal>().is_none_or(|refusal| [408, 429, 502, 503, 504].contains(&refusal.status))
}

/// Tries for about half a minute, while the server is away or busy.
pub fn retrying<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    for retry in 0..RETRIES {
        match attempt() {
            Err(error) if is_passing(&error) => {
                if retry == 1 {
                    show::note(format_args!("nodeyard: {error:#}; trying again"));
                }
                std::thread::sleep(Duration::from_millis(200 << retry).min(Duration::from_secs(8)));
            }
            result => return result,
        }
    }
    attempt()
}

/// A path with a query made of the pairs whose value is not empty.
pub fn with_query(path: &str, pairs: &[(&str, &str)]) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs.iter().filter(|(_, value)| !value.is_empty()))
        .finish();
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}

#[derive(Clone)]
pub struct Client {
    pub url: String,
    token: Option<String>,
    agent: Agent,
    patience: Duration,
}

impl Client {
    pub fn new(url: &str, token: Option<String>, ca_cert: Option<&PathBuf>) -> Result<Self> {
        let mut tls = TlsConfig::builder();
        if let Some(path) = ca_cert {
            let pem = std::fs::read(path).with_context(|| format!("--ca-cert {}", path.display()))?;
            let certificates: Vec<_> = parse_pem(&pem)
                .filter_map(|item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None })
                .collect();
            ensure!(!certificates.is_empty(), "--ca-cert {} holds no PEM certificate", path.display());
            tls = tls.root_certs(RootCerts::new_with_certs(&certificates));
        }
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .tls_config(tls.build())
            .max_idle_connections_per_host(1024)
            .max_idle_connections(1024);
        let config = config
            .timeout_connect(Some(Duration::from_secs(10)))
            .proxy(ureq::Proxy::try_from_env().filter(|_| !is_local(url)));
        Ok(Self {
            url: url.trim_end_matches('/').into(),
            token: token.map(|token| token.trim().into()),
            agent: config.build().into(),
            patience: PATIENCE,
        })
    }

    /// The same client, for requests that may be silent for another time than most.
    pub fn with_patience(&self, patience: Duration) -> Self {
        Self { patience, ..self.clone() }
    }

    fn send(&self, request: Request<impl AsSendBody>) -> Result<Response<Body>, ureq::Error> {
        let configured = self.agent.configure_request(request);
        self.agent.run(configured.timeout_per_read(Some(self.patience)).timeout_per_write(Some(self.patience)).build())
    }

    fn check_version(&self) -> Result<()> {
        let mut response = self.with_patience(STREAM_PATIENCE).exchange("GET", "/version", &[], &[])?;
        // A request filter or a proxy may be in the way; the real request will say so.
        if !response.status().is_success() {
            return Ok(());
        }
        let theirs: Value = serde_json::from_slice(&response.body_mut().read_to_vec()?).unwrap_or_default();
        let Some(protocol) = theirs["protocol"].as_u64() else { bail!("{} is not a nodeyard server", self.url) };
        let version = show::plain(&theirs["version"]);
        let older = if protocol < PROTOCOL_VERSION.into() { "the server" } else { "this nodeyard" };
        let own = env!("CARGO_PKG_VERSION");
        ensure!(
            protocol == u64::from(PROTOCOL_VERSION),
            "the server is nodeyard {version} and speaks protocol {protocol}, but this is nodeyard {own} and speaks protocol {PROTOCOL_VERSION}; upgrade {older}"
        );
        Ok(())
    }

    /// A response of any status.
    pub fn exchange(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Result<Response<Body>> {
        let bearer = self.token.as_ref().map(|token| format!("Bearer {token}"));
        let headers = headers.iter().copied().chain(bearer.as_deref().map(|bearer| ("authorization", bearer)));
        let request = headers
            .fold(Request::builder().method(method).uri(format!("{}{path}", self.url)), |request, (name, value)| {
                request.header(name, value)
            });
        let response = if method == "GET" { self.send(request.body(())?) } else { self.send(request.body(body)?) };
        response.map_err(|error| {
            if matches!(error, ureq::Error::Timeout(phase) if phase != ureq::Timeout::Connect) {
                return anyhow!("{} has not answered for {} s", self.url, self.patience.as_secs());
            }
            let cause = error.to_string();
            let hint = if cause.contains("certificate") {
                "for a private authority, give --ca-cert FILE"
            } else if method != "GET" && (cause.contains("disconnected") || cause.contains("reset")) {
                "it may have carried the request out, so look before you repeat it"
            } else {
                "is `nodeyard serve` running?"
            };
            anyhow!("cannot reach {}: {}; {hint}", self.url, cause.trim_start_matches("io: "))
        })
    }

    /// A response that is a success, or a [`Refusal`].
    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Result<Response<Body>> {
        let mut response = self.exchange(method, path, headers, body)?;
        if response.status().is_success() {
            return Ok(response);
        }
        let text = response.body_mut().read_to_string().unwrap_or_default();
        let error: Value = serde_json::from_str(text.lines().last().unwrap_or_default()).unwrap_or_default();
        let message = error["message"]
            .as_str()
            .or(error[6].as_str())
            .map_or_else(|| format!("{}: {}", response.status(), json::excerpt(text.trim(), 200)), String::from);
        Err(Refusal {
            status: response.status().as_u16(),
            code: error["code"].as_str().unwrap_or_default().into(),
            message,
        }
        .into())
    }

    pub fn text(response: Response<Body>) -> Result<String> {
        response
            .into_body()
            .into_with_config()
            .limit(u64::MAX)
            .read_to_string()
            .map_err(|error| anyhow!("the server's answer was cut short: {error}"))
    }

    pub fn json(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Result<Value> {
        serde_json::from_str(&Self::text(self.request(method, path, headers, body)?)?)
            .context("the server's answer is not JSON")
    }

    /// Posts a document to a route that may have to compile plugins first.
    pub fn post_document(&self, path: &str, document: &impl Serialize) -> Result<Response<Body>> {
        let headers = [("content-type", "application/json")];
        let answer =
            self.with_patience(COMPILE_PATIENCE).request("POST", path, &headers, &serde_json::to_vec(document)?);
        answer.map_err(|error| match error.downcast_ref::<Refusal>() {
            Some(refusal) if refusal.code == "rest_no_route" => {
                anyhow!("{} has no {path}; upgrade that server", self.url)
            }
            _ => error,
        })
    }

    /// Posts a message, and gives the replies; `None` if a worker has not run it within `wait`.
    pub fn post(&self, message: &Message, wait: Duration) -> Result<Option<Vec<Message>>> {
        let target = format!("/v1/command?wait={}", wait.as_secs_f64());
        let response = self.with_patience(self.patience.max(PATIENCE) + wait).request(
            "POST",
            &target,
            &[],
            message.line().as_bytes(),
        )?;
        let has_timed_out = response.headers().contains_key("x-wait-timed-out");
        let replies = Self::text(response)?.split('\n').filter_map(Packed::split).map(Message::from).collect();
        Ok((!has_timed_out).then_some(replies))
    }

    /// Runs a verb of a service, and gives its payload.
    pub fn call(&self, to: &str, verb: &str, arguments: &[&str]) -> Result<Value> {
        Ok(serde_json::from_str(&self.call_for_text(to, verb, arguments)?)?)
    }

    /// The same as JSON text, in which no number has been rounded.
    pub fn call_for_text(&self, to: &str, verb: &str, arguments: &[&str]) -> Result<String> {
        let command = Message {
            to: to.into(),
            ..Message::new(kind::COMMAND, json!({"name": verb, "arguments": arguments}).to_string())
        };
        let reply = self
            .post(&command, Duration::ZERO)?
            .unwrap_or_default()
            .pop()
            .with_context(|| format!("{to} {verb}: no reply"))?;
        let payload = json::member(&reply.value, "payload").unwrap_or(&reply.value);
        ensure!(reply.kind & kind::ERROR == 0, "{to} {verb}: {}", json::text(payload).trim_end());
        Ok(payload.into())
    }

    pub fn events(&self, path: &str, last_id: &str) -> Result<Events> {
        let resume = [("last-event-id", last_id)];
        let headers: &[_] = if last_id.is_empty() { &[] } else { &resume };
        Ok(Events::new(self.with_patience(STREAM_PATIENCE).request("GET", path, headers, &[])?))
    }

    /// Gives `handle` each event until it returns false, reconnecting with no gap if the stream is cut or silent.
    pub fn follow(
        &self,
        path: &str,
        first: Option<Events>,
        mut handle: impl FnMut(&Event) -> Result<bool>,
    ) -> Result<()> {
        let mut events = first.map_or_else(|| self.events(path, ""), Ok)?;
        loop {
            while let Some(event) = events.next_event() {
                if !handle(&event)? {
                    return Ok(());
                }
            }
            std::thread::sleep(Duration::from_millis(100));
            let last_id = events.last_id;
            events = Events { last_id: last_id.clone(), ..retrying(|| self.events(path, &last_id))? };
        }
    }
}

#[derive(Default)]
pub struct Event {
    pub name: String,
    pub data: String,
    /// Nothing more has arrived, so now is the time to flush output.
    pub is_last_for_now: bool,
}

/// Server-sent events.
pub struct Events {
    reader: BufReader<ureq::BodyReader<'static>>,
    last_id: String,
}

impl Events {
    pub fn new(response: Response<Body>) -> Self {
        Self { reader: BufReader::with_capacity(256 << 10, response.into_body().into_reader()), last_id: String::new() }
    }

    /// `None` when the stream ends or is cut; half an event does not count.
    pub fn next_event(&mut self) -> Option<Event> {
        let mut event = Event::default();
        let mut id = None;
        let mut line = String::new();
        loop {
            line.clear();
            self.reader.read_line(&mut line).ok().filter(|_| line.ends_with('\n'))?;
            match line.trim_end_matches(['\r', '\n']).split_once(": ") {
                Some(("event", name)) => event.name = name.into(),
                Some(("data", data)) => event.data = data.into(),
                Some(("id", value)) => id = Some(value.to_owned()),
                Some(_) => {}
                None => {
                    self.last_id = id.take().unwrap_or(std::mem::take(&mut self.last_id));
                    if !event.data.is_empty() {
                        return Some(Event { is_last_for_now: self.reader.buffer().is_empty(), ..event });
                    }
                }
            }
        }
    }
}
