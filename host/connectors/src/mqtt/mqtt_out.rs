//! `Mqtt_Out`, which publishes each VALUE, and lets it go once the broker has acknowledged it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use nodeyard_graph::CommandError;
use nodeyard_graph::held::Parcel;
use nodeyard_graph::node::{Builtin, Node, NodeSpec, Shape};
use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Packed, json};
use nodeyard_sandbox::secrets::Secrets;

use super::link::{self, Broker, Link, PATIENCE};
use super::packets::{Incoming, Outgoing, Terms, Verdict};
use super::payload;
use crate::ordered_outbox::{Connection, Delivered, OrderedOutbox, Progress, Refusal, numbered};
use crate::sockets::within;
use crate::template::{Template, Unfit};

/// Brokers close the connection of a client that sends more.
const MAX_LEVELS: usize = 200;

pub(super) fn class() -> Builtin {
    let description = "Publishes each VALUE at QoS 1, at least once and in order. It waits while the broker is away.";
    let class = Class::new("Mqtt_Out", description)
        .category("Sink")
        .nondeterministic()
        .argument(link::url_argument())
        .argument(Argument::text("topic", "It may have fields such as `{device.id}`, and `{KEY}`."));
    let retain = Argument::boolean("retain", "The broker keeps each topic's last message for new subscribers.");
    let class = link::with_connection_arguments(class).argument(retain.or("false"));
    Builtin::new(class, Shape::Sink, make).touching(link::touches).claiming(link::claim).taking_secrets()
}

fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
    let publisher = Publisher {
        broker: Broker::of(spec)?,
        topic: Template::parse(&spec.words[1]).map_err(CommandError::usage)?,
        retain: spec.parse_named("retain")?.unwrap_or_default(),
        secrets: spec.graph.settings().secrets.clone(),
        link: None,
        most_at_once: 1,
        finished: BTreeMap::new(),
    };
    if let Err(Unfit::Message(cause) | Unfit::Settings(cause)) = publisher.topic_of(None) {
        return Err(CommandError::usage(cause));
    }
    Ok(Box::new(OrderedOutbox::new(publisher, spec)))
}

struct Publisher {
    broker: Broker,
    topic: Template,
    retain: bool,
    secrets: Arc<Secrets>,
    link: Option<(Link, Terms)>,
    /// It begins at one on each connection, and grows with each acknowledgement. A broker that hangs up on a message
    /// while more are on their way resets the connection, and its answers are lost, with the reason among them.
    most_at_once: usize,
    /// The messages that need not be sent again if this try fails, each with the reason if it was refused.
    finished: BTreeMap<u64, Option<String>>,
}

fn is_unfit_for_topics(letter: char) -> bool {
    let is_noncharacter = u32::from(letter) & 0xfffe == 0xfffe || ('\u{fdd0}'..='\u{fdef}').contains(&letter);
    letter.is_control() || is_noncharacter || letter == '+' || letter == '#'
}

impl Publisher {
    fn topic_of(&self, message: Option<Packed>) -> Result<String, Unfit> {
        let topic = self.topic.topic(message, &self.secrets)?;
        let has_size = (1..=u16::MAX.into()).contains(&topic.len()) && topic.split('/').count() <= MAX_LEVELS;
        if has_size && !topic.contains(is_unfit_for_topics) {
            return Ok(topic);
        }
        Err(Unfit::Message(format!(
            "{:?} cannot be published to; a topic has 1 to 65,535 bytes in at most {MAX_LEVELS} levels, \
            and no `+`, `#` or control character",
            json::excerpt(&topic, 80)
        )))
    }

    /// Gives why the message cannot be sent, if so.
    fn queue(&self, message: Packed, id: u16, link: &mut Link) -> Result<Option<String>, String> {
        match self.topic_of(Some(message)) {
            Ok(topic) => Ok(link
                .queue(Outgoing::Publish { id, topic, payload: payload::of(message), retain: self.retain })
                .err()),
            Err(Unfit::Message(reason)) => Ok(Some(reason)),
            Err(Unfit::Settings(cause)) => Err(cause),
        }
    }

    async fn publish(&mut self, parcels: &[Parcel], link: &mut Link, terms: Terms) -> Result<(), String> {
        let unfinished = parcels.iter().flat_map(numbered).filter(|(number, _)| !self.finished.contains_key(number));
        let mut unsent = Vec::from_iter(unfinished).into_iter();
        let mut free_ids = Vec::from_iter(1..=terms.window);
        let mut unacknowledged = HashMap::new();
        let mut obstacle = None;
        loop {
            while obstacle.is_none()
                && unacknowledged.len() < self.most_at_once
                && let Some(&id) = free_ids.last()
                && let Some((number, message)) = unsent.next()
            {
                match self.queue(message, id, link)? {
                    None => unacknowledged.extend(free_ids.pop().map(|id| (id, number))),
                    refusal => drop(self.finished.insert(number, refusal)),
                }
            }
            if unacknowledged.is_empty() {
                return obstacle.map_or(Ok(()), Err);
            }
            link.flush().await?;
            let mut received = Some(within(PATIENCE, link.receive()).await?);
            while let Some(packet) = received {
                if let Incoming::Acknowledged { id, verdict } = packet
                    && let Some(number) = unacknowledged.remove(&id)
                {
                    free_ids.push(id);
                    self.most_at_once = self.most_at_once.saturating_add(1);
                    match verdict {
                        Verdict::Taken => drop(self.finished.insert(number, None)),
                        Verdict::BadMessage(reason) => drop(self.finished.insert(number, Some(reason))),
                        Verdict::BadMoment(cause) => obstacle = Some(cause),
                    }
                }
                received = link.next_received()?;
            }
        }
    }

    async fn send_over(&mut self, mut link: Link, terms: Terms, parcels: &[Parcel]) -> Result<Delivered, String> {
        let sent =
            if parcels.is_empty() { ping(&mut link).await } else { self.publish(parcels, &mut link, terms).await };
        sent.map_err(|cause| format!("{}: {cause}", link.place))?;
        let status = format!("connected to {}", link.place);
        self.link = Some((link, terms));
        Ok(Delivered { refusals: self.take_refusals(u64::MAX), status, warning: None })
    }

    /// Forgets the finished messages before this one.
    fn take_refusals(&mut self, until: u64) -> Vec<Refusal> {
        let later = self.finished.split_off(&until);
        let finished = std::mem::replace(&mut self.finished, later).into_iter();
        finished.filter_map(|(number, reason)| Some(Refusal { number, reason: reason? })).collect()
    }
}

async fn ping(link: &mut Link) -> Result<(), String> {
    link.queue(Outgoing::Ping)?;
    link.flush().await?;
    within(PATIENCE, link.receive()).await.map(drop)
}

impl Connection for Publisher {
    async fn send(&mut self, parcels: &[Parcel]) -> Result<Delivered, String> {
        // The broker may have closed a connection that was idle, which is no outage.
        if let Some((link, terms)) = self.link.take()
            && let Ok(delivered) = self.send_over(link, terms, parcels).await
        {
            return Ok(delivered);
        }
        let (link, terms) = self.broker.connect(None).await?;
        self.most_at_once = 1;
        self.send_over(link, terms, parcels).await
    }

    fn progress(&mut self, parcels: &[Parcel]) -> Progress {
        let numbers = parcels.iter().flat_map(numbered).map(|(number, _)| number);
        let until = numbers.take_while(|number| self.finished.contains_key(number)).last().map_or(0, |last| last + 1);
        Progress { until, refusals: self.take_refusals(until) }
    }
}
