//! One connection to a broker.
//!
//! It uses a library's packets but not its event loop, which reconnects and repeats by itself. An acknowledgement must
//! go out after our commit, and only on the connection that brought the message.

use std::time::Duration;

use bytes::{Buf, BytesMut};
use nodeyard_graph::CommandError;
use nodeyard_graph::node::{Claim, NodeSpec, Touch};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_outbound::Stream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::packets::{Greeting, Incoming, KEEP_ALIVE, Outgoing, Publication, Terms, Version};
use crate::endpoint::{Address, Endpoint, Schemes};
use crate::identity::lasting_token;
use crate::sockets::within;

const SCHEMES: Schemes = &[("mqtt", 1883), ("mqtts", 8883)];
pub(super) const PATIENCE: Duration = Duration::from_secs(KEEP_ALIVE as u64);
const FAREWELL_PATIENCE: Duration = Duration::from_secs(2);
/// A packet can have this much beside its payload: the longest topic, and some properties.
const HEAD_BYTES: usize = 80 << 10;
const READ_BYTES: usize = 64 << 10;
const PUBLISH: u8 = 3;

pub(super) fn url_argument() -> Argument {
    Argument::text("url", "`mqtt://USER:PASSWORD@HOST:PORT`, or `mqtts://` for TLS. It may have secrets.")
}

pub(super) fn with_connection_arguments(class: Class) -> Class {
    class
        .argument(Argument::text("version", "Of the protocol.").one_of(&["5", "3.1.1"]).or("5"))
        .argument(Argument::text("client_id", "The client id. Left out, one of its own that it keeps.").optional())
}

pub(super) fn touches(words: &[String]) -> Vec<Touch> {
    Endpoint::touches(&words[0], SCHEMES)
}

pub(super) fn claim(spec: &NodeSpec) -> Option<Claim> {
    let client = spec.named("client_id").next()?;
    let broker = spec.words[0].rsplit(['@', '/']).find(|part| !part.is_empty())?;
    Some(Claim {
        key: format!("mqtt {broker} {client} {}", spec.graph.partition),
        complaint: "has the client_id of another node, so the broker would drop one whenever the other connects".into(),
        is_refused: true,
    })
}

pub(super) struct Broker {
    endpoint: Endpoint,
    version: Version,
    pub client: String,
    max_packet_bytes: usize,
}

impl Broker {
    pub fn of(spec: &NodeSpec) -> Result<Self, CommandError> {
        let endpoint = Endpoint::of(spec, SCHEMES)?;
        let url = endpoint.address().map_err(CommandError::usage)?.url;
        if !["", "/"].contains(&url.path()) || url.query().is_some() || url.fragment().is_some() {
            return Err(CommandError::usage("the URL ends after its port; the topic is the next argument"));
        }
        let client = match spec.named("client_id").next() {
            Some(client) if client.len() > 1024 => {
                return Err(CommandError::usage("client_id has at most 1,024 bytes"));
            }
            Some(client) if spec.graph.partition > 0 => format!("{client}-p{}", spec.graph.partition),
            Some(client) => client.into(),
            // Every broker takes 23 letters and digits.
            None => format!("nodeyard{}", lasting_token(spec)?),
        };
        let version = if spec.named("version").next() == Some("3.1.1") { Version::V311 } else { Version::V5 };
        Ok(Self {
            endpoint,
            version,
            client,
            max_packet_bytes: spec.graph.settings().messages.message_bytes + HEAD_BYTES,
        })
    }

    /// See [`Greeting::expiry`].
    pub async fn connect(&self, expiry: Option<u32>) -> Result<(Link, Terms), String> {
        let address = self.endpoint.address()?;
        let connected = within(PATIENCE, self.greet(&address, expiry)).await;
        connected.map_err(|cause| format!("{}: {cause}", address.host_and_port()))
    }

    async fn greet(&self, address: &Address, expiry: Option<u32>) -> Result<(Link, Terms), String> {
        let is_secure = address.url.scheme() == "mqtts";
        let stream = self.endpoint.outbound.connect(&address.host, address.port, is_secure).await;
        let mut link = Link {
            place: address.host_and_port(),
            stream: stream.map_err(|error| error.to_string())?,
            version: self.version,
            received: BytesMut::new(),
            unsent: BytesMut::new(),
            max_received_bytes: self.max_packet_bytes,
            max_sent_bytes: None,
            to_skip: 0,
        };
        let greeting = Greeting { client: &self.client, user: address.user(), password: address.password(), expiry };
        link.queue(Outgoing::Connect(greeting))?;
        link.flush().await?;
        let Incoming::Accepted(terms) = link.receive().await? else { return Err("its answer is not MQTT".into()) };
        link.max_sent_bytes = terms.max_packet_bytes;
        Ok((link, terms))
    }
}

pub(super) struct Link {
    /// The broker's host and port.
    pub place: String,
    stream: Box<dyn Stream>,
    version: Version,
    received: BytesMut,
    unsent: BytesMut,
    max_received_bytes: usize,
    max_sent_bytes: Option<u32>,
    /// What is still to come of a packet that is too large.
    to_skip: usize,
}

/// How long the fixed header is that `bytes` begin with, and its whole packet.
fn lengths(bytes: &[u8]) -> Result<Option<(usize, usize)>, String> {
    let mut rest = 0;
    for (place, byte) in bytes.iter().skip(1).take(4).enumerate() {
        rest |= usize::from(byte & 0x7f) << (7 * place);
        if byte & 0x80 == 0 {
            return Ok(Some((place + 2, place + 2 + rest)));
        }
    }
    if bytes.len() > 4 { Err("its answer is not MQTT".into()) } else { Ok(None) }
}

fn lost(error: std::io::Error) -> String {
    format!("the connection is lost: {error}")
}

impl Link {
    /// After an error nothing is queued, and the link can still be used.
    pub fn queue(&mut self, packet: Outgoing) -> Result<(), String> {
        self.version.write(packet, self.max_sent_bytes, &mut self.unsent)
    }

    pub async fn flush(&mut self) -> Result<(), String> {
        while !self.unsent.is_empty() {
            within(PATIENCE, async { self.stream.write_buf(&mut self.unsent).await.map_err(lost) }).await?;
        }
        within(PATIENCE, async { self.stream.flush().await.map_err(lost) }).await
    }

    /// Nothing is lost if this is cancelled.
    pub async fn receive(&mut self) -> Result<Incoming, String> {
        loop {
            if let Some(packet) = self.next_received()? {
                return Ok(packet);
            }
            self.received.reserve(READ_BYTES);
            match self.stream.read_buf(&mut self.received).await {
                Ok(0) => return Err("the broker has closed the connection".into()),
                Ok(_) => {}
                Err(error) => return Err(lost(error)),
            }
        }
    }

    /// The next packet, if it has come already.
    pub fn next_received(&mut self) -> Result<Option<Incoming>, String> {
        let skipped = self.to_skip.min(self.received.len());
        self.received.advance(skipped);
        self.to_skip -= skipped;
        let Some((header_bytes, packet_bytes)) = lengths(&self.received)? else { return Ok(None) };
        if packet_bytes > self.max_received_bytes {
            return (self.received.len() >= HEAD_BYTES).then(|| self.skip(header_bytes, packet_bytes)).transpose();
        }
        (self.received.len() >= packet_bytes)
            .then(|| self.version.read(self.received.split_to(packet_bytes)))
            .transpose()
    }

    /// Reads the beginning of a packet that is too large. Left unacknowledged, it would come again for ever.
    fn skip(&mut self, header_bytes: usize, packet_bytes: usize) -> Result<Incoming, String> {
        let head = self.received.split_to(HEAD_BYTES);
        self.to_skip = packet_bytes - HEAD_BYTES;
        let kept = HEAD_BYTES - header_bytes;
        // This is the fixed header of a packet that ends where the head does.
        let mut shortened =
            BytesMut::from(&[head[0], kept as u8 | 0x80, (kept >> 7) as u8 | 0x80, (kept >> 14) as u8][..]);
        shortened.extend_from_slice(&head[header_bytes..]);
        match (head[0] >> 4 == PUBLISH).then(|| self.version.read(shortened)).transpose()? {
            Some(Incoming::Publication(start)) => {
                Ok(Incoming::Publication(Publication { oversize: Some(packet_bytes), ..start }))
            }
            _ => Err("its answer is not MQTT".into()),
        }
    }

    /// Closing with something unread would reset the connection, and the broker could miss the last that was sent.
    pub async fn close(mut self) {
        let farewell = async {
            self.queue(Outgoing::Disconnect)?;
            self.flush().await?;
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await.map_err(|error| error.to_string())
        };
        let _: Result<u64, String> = within(FAREWELL_PATIENCE, farewell).await;
    }
}
