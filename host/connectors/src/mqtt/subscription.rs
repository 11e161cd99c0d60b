//! Staying subscribed: the side of `Mqtt_In` that has the socket.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nodeyard_graph::held::Backoff;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;
use tokio::time::{Instant, interval_at, sleep, timeout};

use super::link::{Broker, Link, PATIENCE};
use super::packets::{Incoming, KEEP_ALIVE, Outgoing, Publication, Terms};
use crate::inbox::Inbox;

/// A node that is gone gets this long to finish its last commit, so that its messages are still acknowledged.
const LAST_COMMIT_PATIENCE: Duration = Duration::from_secs(5);
/// A connection that lasts this long was no failure, and the next need not wait.
const STEADY: Duration = Duration::from_secs(10);

/// Sending it acknowledges a message, if the connection that brought it still stands.
pub(super) struct Receipt {
    id: u16,
    connection: UnboundedSender<u16>,
}

impl Receipt {
    pub fn send(self) {
        let _ = self.connection.send(self.id);
    }
}

pub(super) enum News {
    Publication(Publication, Option<Receipt>),
    /// The broker has confirmed the subscription, and has sent its retained messages.
    Subscribed,
    SessionLost,
}

pub(super) struct Subscription {
    pub broker: Broker,
    pub filter: String,
    /// The filter that the broker's session is known to have.
    pub confirmed: Option<String>,
    pub expiry: u32,
    pub inbox: Arc<Inbox<News>>,
}

impl Subscription {
    /// Runs until the other end of `node` is dropped.
    pub async fn keep_up(mut self, mut node: oneshot::Receiver<()>) {
        let mut backoff = Backoff::default();
        loop {
            let began = Instant::now();
            let connected = tokio::select! {
                connected = self.broker.connect(Some(self.expiry)) => connected,
                _ = &mut node => return,
            };
            let cause = match connected {
                Err(cause) => cause,
                Ok((mut link, terms)) => match self.receive(&mut link, terms, &mut node).await {
                    Ok(()) => return link.close().await,
                    Err(cause) => format!("{}: {cause}", link.place),
                },
            };
            if self.inbox.figures.connections.swap(0, Relaxed) > 0 && began.elapsed() >= STEADY {
                backoff = Backoff::default();
            }
            self.inbox.set_down(cause);
            tokio::select! {
                () = sleep(backoff.next(None)) => {}
                _ = &mut node => return,
            }
        }
    }

    /// Subscribes on every connection, since one may have been lost between making a session and subscribing.
    fn subscribe(&mut self, link: &mut Link, terms: Terms) -> Result<(), String> {
        if !terms.has_session && self.confirmed.take().is_some() {
            self.inbox.push(News::SessionLost, 0);
        }
        link.queue(Outgoing::Subscribe(&self.filter))?;
        match self.confirmed.as_deref().filter(|&former| former != self.filter) {
            Some(former) => link.queue(Outgoing::Unsubscribe(former)),
            None => Ok(()),
        }
    }

    async fn receive(&mut self, link: &mut Link, terms: Terms, node: &mut oneshot::Receiver<()>) -> Result<(), String> {
        self.subscribe(link, terms)?;
        let has_had_retained = self.confirmed.as_ref() == Some(&self.filter);
        let (receipts, mut acknowledged) = unbounded_channel();
        let period = Duration::from_secs(terms.keep_alive.clamp(1, KEEP_ALIVE).into()) / 2;
        let mut pings = interval_at(Instant::now() + period, period);
        let mut heard_at = Instant::now();
        let mut is_subscribed = false;
        loop {
            link.flush().await?;
            let has_room = self.inbox.has_room();
            tokio::select! {
                biased;
                _ = &mut *node => break,
                Some(id) = acknowledged.recv() => {
                    link.queue(Outgoing::Acknowledge(id))?;
                    while let Ok(id) = acknowledged.try_recv() {
                        link.queue(Outgoing::Acknowledge(id))?;
                    }
                }
                _ = pings.tick() => {
                    if has_room && heard_at.elapsed() > PATIENCE {
                        return Err(format!("no answer within {PATIENCE:?}"));
                    }
                    link.queue(Outgoing::Ping)?;
                }
                () = self.inbox.wait_for_room(), if !has_room => heard_at = Instant::now(),
                packet = link.receive(), if has_room => {
                    heard_at = Instant::now();
                    match packet? {
                        Incoming::Publication(publication) => self.pass_on(publication, has_had_retained, &receipts),
                        Incoming::Subscribed => {
                            is_subscribed = true;
                            self.inbox.figures.connections.store(1, Relaxed);
                            self.inbox.set_up(format!("connected to {}", link.place));
                            // Its answer comes behind the retained messages.
                            link.queue(Outgoing::Ping)?;
                        }
                        Incoming::Pong if is_subscribed && self.confirmed.as_ref() != Some(&self.filter) => {
                            self.confirmed = Some(self.filter.clone());
                            self.inbox.push(News::Subscribed, 0);
                        }
                        _ => {}
                    }
                }
            }
        }
        drop(receipts);
        self.inbox.clear();
        while let Ok(Some(id)) = timeout(LAST_COMMIT_PATIENCE, acknowledged.recv()).await {
            let _ = link.queue(Outgoing::Acknowledge(id));
        }
        Ok(())
    }

    fn pass_on(&self, mut publication: Publication, has_had_retained: bool, receipts: &UnboundedSender<u16>) {
        let receipt = publication.id.map(|id| Receipt { id, connection: receipts.clone() });
        // Subscribing again brings every retained message again.
        if has_had_retained && publication.is_retained && !publication.is_repeat {
            return receipt.map_or((), Receipt::send);
        }
        // A slice would keep the whole buffer that it came in.
        publication.payload = publication.payload.to_vec().into();
        let bytes = publication.topic.len() + publication.payload.len();
        self.inbox.push(News::Publication(publication, receipt), bytes);
    }
}
