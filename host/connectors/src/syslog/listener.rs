//! The sockets of a `Syslog`.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nodeyard_graph::held::Backoff;
use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::JoinSet;
use tokio::time::{interval, sleep};

use super::framing::{Frame, Framer};
use super::tls::Certificate;
use crate::inbox::Inbox;
use crate::sockets::within;

const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
/// A sender that has vanished gives up its place after about this long.
const PROBE_AFTER: Duration = Duration::from_secs(60);
/// The system grants no more than `net.core.rmem_max`.
const UDP_BUFFER_BYTES: usize = 8 << 20;
const MAX_DATAGRAM_BYTES: usize = 64 << 10;
const READ_BYTES: usize = 16 << 10;
const WARNING_LASTS: Duration = Duration::from_secs(60);

pub(super) struct Line {
    pub frame: Frame,
    pub peer: IpAddr,
}

pub(super) struct Listener {
    pub address: SocketAddr,
    pub certificate: Option<Certificate>,
    pub max_line_bytes: usize,
    pub max_connections: usize,
    pub inbox: Arc<Inbox<Line>>,
    /// When the warning that is shown was given.
    pub warned_at: Mutex<Option<Instant>>,
}

impl Listener {
    pub async fn run(self: Arc<Self>) {
        let mut backoff = Backoff::default();
        let (tcp, udp) = loop {
            match self.bind().await {
                Ok(sockets) => break sockets,
                Err(error) => self.inbox.set_down(format!("cannot listen on {}: {error}", self.address)),
            }
            sleep(backoff.next(None)).await;
        };
        let ways = if udp.is_some() { "UDP and TCP" } else { "TLS" };
        self.inbox.set_up(format!("listening on {} for {ways}", self.address));
        tokio::join!(self.accept(tcp), self.receive_datagrams(udp.as_ref()), self.watch(udp.as_ref()));
    }

    /// With TLS there is no UDP, which would be a way round it.
    async fn bind(&self) -> io::Result<(TcpListener, Option<UdpSocket>)> {
        let tcp = TcpListener::bind(self.address).await?;
        if self.certificate.is_some() {
            return Ok((tcp, None));
        }
        let udp = UdpSocket::bind(self.address).await?;
        SockRef::from(&udp).set_recv_buffer_size(UDP_BUFFER_BYTES)?;
        Ok((tcp, Some(udp)))
    }

    fn warn(&self, warning: String) {
        *self.warned_at.lock() = Some(Instant::now());
        self.inbox.set_warning(Some(warning));
    }

    fn push(&self, frame: Frame, peer: SocketAddr) {
        let bytes = frame.bytes.len();
        if !frame.bytes.iter().all(|byte| byte.is_ascii_whitespace() || *byte == 0) {
            self.inbox.push(Line { frame, peer: peer.ip().to_canonical() }, bytes);
        }
    }

    async fn receive_datagrams(&self, udp: Option<&UdpSocket>) {
        let Some(udp) = udp else { return };
        let mut datagram = vec![0; MAX_DATAGRAM_BYTES];
        loop {
            match udp.recv_from(&mut datagram).await {
                Ok((length, peer)) if self.inbox.has_room() => {
                    self.push(Frame::cut_to(self.max_line_bytes, &datagram[..length]), peer);
                }
                _ => _ = self.inbox.figures.dropped.fetch_add(1, Relaxed),
            }
        }
    }

    /// Adds the system's drops to our own, warns of them, and lets old warnings go.
    async fn watch(&self, udp: Option<&UdpSocket>) {
        let mut seconds = interval(Duration::from_secs(1));
        let mut by_system = 0;
        let mut told = 0;
        loop {
            seconds.tick().await;
            let now_by_system = udp.and_then(dropped_by_system).unwrap_or(by_system);
            let more = now_by_system.saturating_sub(std::mem::replace(&mut by_system, now_by_system));
            let dropped = self.inbox.figures.dropped.fetch_add(more, Relaxed) + more;
            if dropped > std::mem::replace(&mut told, dropped) {
                self.warn(format!("{dropped} UDP messages were dropped, since they came faster than they were taken"));
            } else if self.warned_at.lock().take_if(|time| time.elapsed() > WARNING_LASTS).is_some() {
                self.inbox.set_warning(None);
            }
        }
    }

    async fn accept(self: &Arc<Self>, tcp: TcpListener) {
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                biased;
                Some(_) = connections.join_next() => {}
                accepted = tcp.accept() => match accepted {
                    Ok((stream, peer)) if connections.len() < self.max_connections => {
                        connections.spawn(self.clone().serve(stream, peer));
                    }
                    Ok(_) => self.warn(format!("it turns senders away, since {} are connected (connections)", connections.len())),
                    Err(error) => {
                        self.warn(format!("cannot accept a connection: {error}"));
                        sleep(Duration::from_millis(100)).await;
                    }
                },
            }
            self.inbox.figures.connections.store(connections.len() as u64, Relaxed);
        }
    }

    async fn serve(self: Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        let _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));
        let Some(certificate) = &self.certificate else { return self.read(stream, peer).await };
        // A health check connects, and leaves without a word.
        if within(HANDSHAKE_PATIENCE, async { stream.peek(&mut [0]).await.map_err(|error| error.to_string()) }).await
            != Ok(1)
        {
            return;
        }
        let handshake = async { certificate.acceptor()?.accept(stream).await.map_err(|error| error.to_string()) };
        match within(HANDSHAKE_PATIENCE, handshake).await {
            Ok(stream) => self.read(stream, peer).await,
            Err(cause) => self.warn(format!("TLS with {} failed: {cause}", peer.ip())),
        }
    }

    /// While the inbox is full it reads nothing, and so the sender waits.
    async fn read(&self, mut stream: impl AsyncRead + Unpin, peer: SocketAddr) {
        let mut framer = Framer::new(self.max_line_bytes);
        loop {
            framer.received.reserve(READ_BYTES);
            if !stream.read_buf(&mut framer.received).await.is_ok_and(|length| length > 0) {
                return self.push(framer.finish(), peer);
            }
            while let Some(frame) = framer.next() {
                self.inbox.wait_for_room().await;
                self.push(frame, peer);
            }
        }
    }
}

/// How many datagrams Linux had no room for.
fn dropped_by_system(udp: &UdpSocket) -> Option<u64> {
    const INODE_COLUMN: usize = 9;
    let inode = rustix::fs::fstat(udp).ok()?.st_ino.to_string();
    let table = if udp.local_addr().ok()?.is_ipv4() { "/proc/net/udp" } else { "/proc/net/udp6" };
    let sockets = std::fs::read_to_string(table).ok()?;
    let own = sockets.lines().find(|line| line.split_whitespace().nth(INODE_COLUMN) == Some(&inode))?;
    own.split_whitespace().last()?.parse().ok()
}
