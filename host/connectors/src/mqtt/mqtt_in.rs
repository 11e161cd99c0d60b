//! `Mqtt_In`, which subscribes, and acknowledges each message once it is committed.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nodeyard_graph::node::{Builtin, Halt, Next, Node, NodeContext, NodeSpec, Shape};
use nodeyard_graph::{CommandError, keys};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Batch, PackError, Packed, json, kind};
use nodeyard_sandbox::Level;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::link::{self, Broker};
use super::packets::Publication;
use super::payload;
use super::subscription::{News, Receipt, Subscription};
use crate::inbox::{Arrival, Inbox};
use crate::sockets;
use crate::standby::Standby;

/// The dead letter of a payload that is too large has this much of it.
const EXCERPT_BYTES: usize = 1024;

pub(super) fn class() -> Builtin {
    let description = "Subscribes at QoS 1 in a persistent session, and acknowledges a message once it is committed. \
        JSON becomes a struct, and the topic is the KEY. Only the first worker connects.";
    let class = Class::new("Mqtt_In", description)
        .category("Source")
        .nondeterministic()
        .argument(link::url_argument())
        .argument(Argument::text("topic", "It may have the wildcards `+` and `#`. Quote one that has `#`."));
    let expiry = "In MQTT 5, for how many seconds the broker keeps messages while this node is away.";
    let topic_field = "Adds the topic as this member. A payload that is no object becomes {message}.";
    let class = link::with_connection_arguments(class)
        .argument(Argument::integer("session_expiry", expiry).or("2592000"))
        .argument(Argument::text("topic_field", topic_field).optional());
    Builtin::new(class, Shape::Source, make).touching(link::touches).claiming(link::claim).taking_secrets()
}

fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
    let broker = Broker::of(spec)?;
    let filter = spec.graph.settings().secrets.reveal(&spec.words[1]).map_err(CommandError::usage)?;
    if !mqtt_v4::valid_filter(&filter) || filter.contains(char::is_control) || filter.len() > u16::MAX.into() {
        return Err(CommandError::usage(format_args!(
            "{:?} is not a topic filter; `+` stands for a whole level, and `#` for all the last ones",
            json::excerpt(&spec.words[1], 80)
        )));
    }
    let expiry = spec.parse_named("session_expiry")?.filter(|&seconds| seconds > 0);
    let expiry = expiry.ok_or_else(|| CommandError::usage("session_expiry must be at least 1 second"))?;
    let topic_field: Option<String> = spec.parse_named("topic_field")?;
    if topic_field.as_deref() == Some("message") {
        return Err(CommandError::usage("topic_field cannot be `message`, which a payload may need"));
    }
    if spec.graph.partition > 0 {
        return Ok(Box::new(Standby));
    }
    let confirmed_key = keys::about(spec.name, "mqtt-filter");
    let confirmed: Option<String> = keys::parsed(spec.graph.get(&confirmed_key)?);
    let confirmed = confirmed.and_then(|written| spec.graph.settings().secrets.reveal(&written).ok());
    let inbox = Inbox::new(spec);
    Ok(Box::new(MqttIn {
        client: broker.client.clone(),
        written_filter: spec.words[1].clone(),
        topic_field,
        confirmed_key,
        unstarted: Some(Subscription { broker, filter, confirmed, expiry, inbox: inbox.clone() }),
        inbox,
        _presence: None,
    }))
}

struct MqttIn {
    client: String,
    /// This has the names of secrets, and not their values.
    written_filter: String,
    topic_field: Option<String>,
    confirmed_key: String,
    unstarted: Option<Subscription>,
    inbox: Arc<Inbox<News>>,
    /// Dropping it ends the subscription.
    _presence: Option<oneshot::Sender<()>>,
}

fn add_message(
    publication: &Publication,
    topic_field: Option<&str>,
    time: f64,
    batch: &mut Batch,
    cx: &mut NodeContext,
) {
    let limits = cx.graph.settings().messages;
    let time = time.to_string();
    let from = json::quote(cx.name);
    let key = json::quote(&publication.topic);
    let (kind, value) = match topic_field {
        Some(field) => (kind::STRUCT, payload::read_with_topic(&publication.payload, limits.json_depth, field, &key)),
        None => payload::read(&publication.payload, limits.json_depth),
    };
    let message = Packed { from: &from, key: &key, ..Packed::new(kind, &time, &value) };
    if publication.oversize.is_none() && message.size() <= limits.message_bytes {
        return batch.push(message);
    }
    let beginning = &publication.payload[..publication.payload.len().min(EXCERPT_BYTES)];
    let (kind, value) = payload::read(beginning, limits.json_depth);
    let size = publication.oversize.unwrap_or(message.size());
    let too_large = PackError::TooLarge(limits.message_bytes);
    cx.dead_letter(
        Packed { kind, value: &value, ..message },
        format!("{too_large}; this is the beginning of its {size} bytes"),
    );
}

impl Node for MqttIn {
    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        if let Some(subscription) = self.unstarted.take() {
            let (presence, node) = oneshot::channel();
            sockets::spawn_detached(cx, subscription.keep_up(node))?;
            self._presence = Some(presence);
        }
        let (arrivals, next) = self.inbox.take(cx);
        let mut batch = Batch::default();
        let mut receipts = Vec::new();
        let mut read_bytes = 0;
        for Arrival { content, bytes, time } in arrivals {
            read_bytes += bytes;
            match content {
                News::Publication(publication, receipt) => {
                    add_message(&publication, self.topic_field.as_deref(), time, &mut batch, cx);
                    receipts.extend(receipt);
                }
                News::Subscribed => cx.graph.put(&self.confirmed_key, self.written_filter.clone()),
                News::SessionLost => {
                    let loss = "the broker no longer had the session, so what was published meanwhile is missing";
                    cx.report(Level::Warn, loss);
                    let place = json!({"worker": cx.graph.label, "node": cx.name});
                    cx.graph.facilities.events.publish("mqtt.session_lost", place);
                    cx.graph.delete(&self.confirmed_key);
                }
            }
        }
        if !receipts.is_empty() {
            cx.after_commit(move || receipts.into_iter().for_each(Receipt::send));
        }
        self.inbox.figures.messages.fetch_add(batch.len() as u64, Relaxed);
        cx.emit_read(batch, read_bytes, None);
        Ok(next)
    }

    fn read_until(&self) -> Option<f64> {
        Some(self.inbox.read_until())
    }

    fn details(&self) -> Value {
        json!({"client_id": self.client})
    }
}
