//! The packets that are used, alike for both versions of the protocol.

use bytes::{Bytes, BytesMut};
use mqtt_v4::QoS;

const PUBACK: u8 = 0x40;
const PACKET_TOO_LARGE: u8 = 0x95;
/// The seconds of silence after which a broker may take us for gone.
pub(super) const KEEP_ALIVE: u16 = 30;
/// How many messages may be unacknowledged. MQTT 3.1.1 cannot ask the other side, so it keeps to fewer.
const WINDOW: u16 = 1000;
const WINDOW_UNASKED: u16 = 100;
const SUBSCRIBE_ID: u16 = 1;
const UNSUBSCRIBE_ID: u16 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    V311,
    V5,
}

pub(super) struct Greeting<'a> {
    pub client: &'a str,
    pub user: Option<String>,
    pub password: Option<String>,
    /// For how many seconds the broker is to keep the session. With `None` it keeps none.
    pub expiry: Option<u32>,
}

pub(super) enum Outgoing<'a> {
    Connect(Greeting<'a>),
    Subscribe(&'a str),
    Unsubscribe(&'a str),
    Publish { id: u16, topic: String, payload: Bytes, retain: bool },
    Acknowledge(u16),
    Ping,
    Disconnect,
}

/// What a broker says when it accepts a connection.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub has_session: bool,
    pub window: u16,
    pub max_packet_bytes: Option<u32>,
    pub keep_alive: u16,
}

pub(super) struct Publication {
    /// QoS 0 has none, and wants no acknowledgement.
    pub id: Option<u16>,
    pub topic: String,
    pub payload: Bytes,
    /// The size of its packet, if that is too large, and the payload only its beginning.
    pub oversize: Option<usize>,
    /// It was retained, and is sent only because of a subscription just made.
    pub is_retained: bool,
    pub is_repeat: bool,
}

pub(super) enum Verdict {
    Taken,
    BadMessage(String),
    BadMoment(String),
}

pub(super) enum Incoming {
    Accepted(Terms),
    Subscribed,
    Publication(Publication),
    Acknowledged { id: u16, verdict: Verdict },
    Pong,
    Other,
}

/// `NotAuthorized` as `not authorized`.
fn in_words(code: impl std::fmt::Debug) -> String {
    let mut words = String::new();
    for letter in format!("{code:?}").replace("QoS", "Qos").chars() {
        if letter.is_uppercase() && !words.is_empty() {
            words.push(' ');
        }
        words.extend(letter.to_lowercase());
    }
    words
}

fn refused(what: &str, code: impl std::fmt::Debug) -> String {
    format!("the broker refuses {what}: {}", in_words(code))
}

fn granted(qos: QoS) -> Result<Incoming, String> {
    if qos == QoS::AtMostOnce { Err("the broker does not offer QoS 1".into()) } else { Ok(Incoming::Subscribed) }
}

fn publication(id: u16, topic: &[u8], payload: Bytes, is_retained: bool, is_repeat: bool) -> Incoming {
    let topic = String::from_utf8_lossy(topic).into_owned();
    let id = Some(id).filter(|&id| id != 0);
    Incoming::Publication(Publication { id, topic, payload, oversize: None, is_retained, is_repeat })
}

impl Version {
    /// The error says why the packet cannot be sent.
    pub fn write(self, packet: Outgoing, max_bytes: Option<u32>, out: &mut BytesMut) -> Result<(), String> {
        let before = out.len();
        let written = match self {
            Self::V311 => as_v311(packet).write(out, usize::MAX).map_err(|error| error.to_string()),
            Self::V5 => as_v5(packet).write(out, max_bytes).map_err(|error| error.to_string()),
        };
        written.map(drop).inspect_err(|_| out.truncate(before))
    }

    /// Reads one whole packet. A refusal that ends the connection's use is an error.
    pub fn read(self, mut packet: BytesMut) -> Result<Incoming, String> {
        // Mosquitto acknowledges with this reason, which the standard, and so the library, does not allow there.
        if let (Self::V5, &[PUBACK, _, high, low, PACKET_TOO_LARGE, ..]) = (self, &packet[..]) {
            let verdict = Verdict::BadMessage("the broker refuses the message: packet too large".into());
            return Ok(Incoming::Acknowledged { id: u16::from_be_bytes([high, low]), verdict });
        }
        let garbled = |error: &dyn std::fmt::Display| match self {
            Self::V311 => format!("its answer is not MQTT 3.1.1 ({error})"),
            Self::V5 => format!("its answer is not MQTT 5 ({error}); for an older broker, give version=3.1.1"),
        };
        match self {
            Self::V311 => from_v311(mqtt_v4::Packet::read(&mut packet, usize::MAX).map_err(|error| garbled(&error))?),
            Self::V5 => from_v5(mqtt_v5::Packet::read(&mut packet, None).map_err(|error| garbled(&error))?),
        }
    }
}

fn as_v311(packet: Outgoing) -> mqtt_v4::Packet {
    use mqtt_v4::{Connect, ConnectAuth, Packet, PubAck, Publish, Subscribe, Unsubscribe};
    match packet {
        Outgoing::Connect(Greeting { client, user, password, expiry }) => {
            let auth = match (user, password) {
                (None, None) => ConnectAuth::None,
                (Some(username), None) => ConnectAuth::Username { username },
                (user, Some(password)) => {
                    ConnectAuth::UsernamePassword { username: user.unwrap_or_default(), password: password.into() }
                }
            };
            let clean_session = expiry.is_none();
            Packet::Connect(Connect { keep_alive: KEEP_ALIVE, clean_session, auth, ..Connect::new(client) })
        }
        Outgoing::Subscribe(filter) => {
            Packet::Subscribe(Subscribe { pkid: SUBSCRIBE_ID, ..Subscribe::new(filter, QoS::AtLeastOnce) })
        }
        Outgoing::Unsubscribe(filter) => {
            Packet::Unsubscribe(Unsubscribe { pkid: UNSUBSCRIBE_ID, topics: vec![filter.into()] })
        }
        Outgoing::Publish { id, topic, payload, retain } => {
            Packet::Publish(Publish { pkid: id, retain, ..Publish::from_bytes(topic, QoS::AtLeastOnce, payload) })
        }
        Outgoing::Acknowledge(id) => Packet::PubAck(PubAck::new(id)),
        Outgoing::Ping => Packet::PingReq,
        Outgoing::Disconnect => Packet::Disconnect,
    }
}

fn from_v311(packet: mqtt_v4::Packet) -> Result<Incoming, String> {
    use mqtt_v4::{ConnAck, ConnectReturnCode, Packet, SubscribeReasonCode};
    match packet {
        Packet::ConnAck(ConnAck { session_present, code: ConnectReturnCode::Success }) => {
            let window = WINDOW_UNASKED;
            let terms = Terms { has_session: session_present, window, max_packet_bytes: None, keep_alive: KEEP_ALIVE };
            Ok(Incoming::Accepted(terms))
        }
        Packet::ConnAck(ConnAck { code, .. }) => Err(refused("the connection", code)),
        Packet::SubAck(answer) => match answer.return_codes[..] {
            [SubscribeReasonCode::Success(qos)] => granted(qos),
            _ => Err("the broker refuses the subscription".into()),
        },
        Packet::Publish(given) => Ok(publication(given.pkid, &given.topic, given.payload, given.retain, given.dup)),
        Packet::PubAck(answer) => Ok(Incoming::Acknowledged { id: answer.pkid, verdict: Verdict::Taken }),
        Packet::PingResp => Ok(Incoming::Pong),
        _ => Ok(Incoming::Other),
    }
}

fn as_v5(packet: Outgoing) -> mqtt_v5::Packet {
    use mqtt_v5::mqttbytes::v5::{
        Connect, ConnectAuth, ConnectProperties, Disconnect, DisconnectReasonCode, Packet, PubAck, Publish, Subscribe,
        SubscribeFilter, Unsubscribe,
    };
    match packet {
        Outgoing::Connect(Greeting { client, user, password, expiry }) => {
            let auth = match (user, password.map(Bytes::from)) {
                (None, None) => ConnectAuth::None,
                (Some(username), None) => ConnectAuth::Username { username },
                (None, Some(password)) => ConnectAuth::Password { password },
                (Some(username), Some(password)) => ConnectAuth::UsernamePassword { username, password },
            };
            let properties = Some(ConnectProperties {
                session_expiry_interval: expiry,
                receive_maximum: Some(WINDOW),
                ..ConnectProperties::new()
            });
            let clean_start = expiry.is_none();
            let connect = Connect { keep_alive: KEEP_ALIVE, client_id: client.into(), clean_start, properties };
            Packet::Connect(connect, None, auth)
        }
        Outgoing::Subscribe(filter) => {
            let filter = SubscribeFilter::new(filter, QoS::AtLeastOnce);
            Packet::Subscribe(Subscribe { pkid: SUBSCRIBE_ID, ..Subscribe::new(filter, None) })
        }
        Outgoing::Unsubscribe(filter) => {
            Packet::Unsubscribe(Unsubscribe { pkid: UNSUBSCRIBE_ID, filters: vec![filter.into()], properties: None })
        }
        Outgoing::Publish { id, topic, payload, retain } => {
            Packet::Publish(Publish { pkid: id, retain, ..Publish::new(topic, QoS::AtLeastOnce, payload, None) })
        }
        Outgoing::Acknowledge(id) => Packet::PubAck(PubAck::new(id, None)),
        Outgoing::Ping => Packet::PingReq,
        Outgoing::Disconnect => Packet::Disconnect(Disconnect::new(DisconnectReasonCode::NormalDisconnection)),
    }
}

fn from_v5(packet: mqtt_v5::Packet) -> Result<Incoming, String> {
    use mqtt_v5::mqttbytes::v5::{ConnAck, ConnectReturnCode, Packet, PubAckReason, SubscribeReasonCode};
    match packet {
        Packet::ConnAck(ConnAck { session_present, code: ConnectReturnCode::Success, properties }) => {
            let stated = properties.as_ref();
            if stated.is_some_and(|stated| stated.max_qos == Some(0)) {
                return granted(QoS::AtMostOnce);
            }
            Ok(Incoming::Accepted(Terms {
                has_session: session_present,
                window: stated.and_then(|stated| stated.receive_max).unwrap_or(WINDOW).clamp(1, WINDOW),
                max_packet_bytes: stated.and_then(|stated| stated.max_packet_size),
                keep_alive: stated.and_then(|stated| stated.server_keep_alive).unwrap_or(KEEP_ALIVE),
            }))
        }
        Packet::ConnAck(ConnAck { code, .. }) => Err(refused("the connection", code)),
        Packet::SubAck(answer) => match answer.return_codes.first() {
            Some(&SubscribeReasonCode::Success(qos)) => granted(qos),
            other => Err(refused("the subscription", other.unwrap_or(&SubscribeReasonCode::Unspecified))),
        },
        Packet::Publish(given) => Ok(publication(given.pkid, &given.topic, given.payload, given.retain, given.dup)),
        Packet::PubAck(answer) => {
            let verdict = match answer.reason {
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Verdict::Taken,
                PubAckReason::TopicNameInvalid | PubAckReason::PayloadFormatInvalid => {
                    Verdict::BadMessage(refused("the message", answer.reason))
                }
                _ => Verdict::BadMoment(refused("a message", answer.reason)),
            };
            Ok(Incoming::Acknowledged { id: answer.pkid, verdict })
        }
        Packet::PingResp => Ok(Incoming::Pong),
        Packet::Disconnect(notice) => Err(format!("the broker has disconnected: {}", in_words(notice.reason_code))),
        _ => Ok(Incoming::Other),
    }
}
