//! One core's sockets, joined to its engine.

pub mod acceptor;
mod backend;
mod cipher;
mod epoll;
pub mod hangup;
mod inbox;
mod listen;
mod listener_set;
mod pool;
mod proxy;
mod uring;

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use darter_base::{ConnectionId, Endpoint, Peer};
use darter_connection::{Output, READ_BYTES, Token};
use darter_engine::{Connections, Server, Sockets};
use darter_sequencer::ShardId;
use socket2::{SockAddr, Socket, TcpKeepalive};

pub use backend::Backend;
use backend::Event;
use cipher::Cipher;
pub use cipher::Handshakes;
pub use epoll::Epoll;
pub use inbox::Inboxes;
use inbox::{Arrival, Route};
pub use listen::listen;
pub use listener_set::ListenerSet;
pub use proxy::ProxyHeaders;
pub use uring::{RingSize, Uring};

/// How long accepting is paused after it fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Requests may be held back until a reply of more bytes than this has been sent, so the core takes
/// another turn instead of sleeping.
const LONG_REPLY: usize = 64 << 10;

struct Link {
    id: ConnectionId,
    cipher: Option<Box<Cipher>>,
}

pub struct Network<B> {
    backend: B,
    server: Arc<Server>,
    inboxes: Arc<Inboxes>,
    core: ShardId,
    listeners: Arc<ListenerSet>,
    /// When to watch the listeners again, after a failure.
    paused_until: Option<Instant>,
    /// By token.
    links: Vec<Option<Link>>,
    /// The TLS connections that are ready for the next portion of a long reply.
    unfinished: Vec<Token>,
    /// Whether a connection is waiting for a queued send in order to close or to go on.
    awaits_send: bool,
}

impl<B: Backend> Network<B> {
    pub fn new(
        mut backend: B,
        server: Arc<Server>,
        inboxes: Arc<Inboxes>,
        core: ShardId,
        listeners: Arc<ListenerSet>,
    ) -> Self {
        backend.watch_listeners();
        Network {
            backend,
            server,
            inboxes,
            core,
            listeners,
            paused_until: None,
            links: Vec::new(),
            unfinished: Vec::new(),
            awaits_send: false,
        }
    }

    pub fn linger(&mut self) {
        self.backend.linger();
    }

    pub fn allow_spin(&mut self) {
        self.backend.allow_spin();
    }

    /// Queues the engine's output.
    pub fn flush(&mut self, connections: &mut Connections) {
        while let Some(token) = self.unfinished.pop() {
            self.send_portion(token, connections);
        }
        while let Some(output) = connections.next_output() {
            match output {
                Output::Send(token, reply) => {
                    let Link { id, cipher } = link(&mut self.links, token);
                    if let Some(cipher) = cipher {
                        cipher.begin(reply);
                        self.send_portion(token, connections);
                    } else {
                        self.awaits_send |= reply.len() > LONG_REPLY || connections.is_ending(*id);
                        self.backend.send(token, reply);
                    }
                }
                Output::PauseInput(token) => self.backend.pause(token),
                Output::ResumeInput(token) => self.backend.resume(token),
                Output::Close(token) => {
                    let link = self.links[token.0 as usize].take();
                    if let Some(mut cipher) = link.and_then(|link| link.cipher) {
                        cipher.close();
                    }
                    self.backend.close(token);
                    self.inboxes.of(self.core).note_closed();
                }
            }
        }
    }

    fn send_portion(&mut self, token: Token, connections: &Connections) {
        if let Link { id, cipher: Some(cipher) } = link(&mut self.links, token) {
            self.backend.send(token, cipher.encrypt());
            self.awaits_send |= cipher.reply_len() > LONG_REPLY || connections.is_ending(*id);
        }
    }

    /// How long the sockets can be left alone if nothing happens on them.
    pub fn timeout(&self) -> Option<Duration> {
        if self.awaits_send || !self.unfinished.is_empty() {
            return Some(Duration::ZERO);
        }
        self.paused_until.map(|until| until.saturating_duration_since(Instant::now()))
    }

    /// Sends what is queued, waits for up to `timeout`, and takes in what has happened.
    pub fn wait(&mut self, connections: &mut Connections, timeout: Option<Duration>) {
        let (links, mut has_incoming) = (&mut self.links, false);
        self.awaits_send = false;
        self.backend.wait(timeout, |event| match event {
            Event::Received(token, bytes) => match link(links, token) {
                Link { id, cipher: None } => connections.receive(*id, bytes),
                Link { id, cipher: Some(cipher) } => cipher.receive(bytes, *id, connections),
            },
            Event::Readable(token, source) => match link(links, token) {
                Link { id, cipher: None } => {
                    connections.receive_with(*id, |input, max| source.read_into(input, max));
                }
                Link { id, cipher: Some(cipher) } => {
                    let mut records = Vec::with_capacity(READ_BYTES);
                    source.read_into(&mut records, READ_BYTES);
                    cipher.receive(&records, *id, connections);
                }
            },
            Event::SentPart(token) => connections.sent_part(link(links, token).id),
            Event::Sent(token, buffer) => match link(links, token) {
                Link { id, cipher: None } => connections.sent(*id, buffer),
                Link { id, cipher: Some(cipher) } => match cipher.finish() {
                    Some(reply) => connections.sent(*id, reply),
                    None => {
                        connections.sent_part(*id);
                        self.unfinished.push(token);
                    }
                },
            },
            Event::Ended(token) => connections.end_input(link(links, token).id),
            Event::SendFailed(token, buffer) => match link(links, token) {
                Link { id, cipher: None } => connections.send_failed(*id, buffer),
                Link { id, cipher: Some(cipher) } => connections.send_failed(*id, cipher.abandon()),
            },
            Event::Lost(token) => connections.disconnect(link(links, token).id),
            Event::Incoming => has_incoming = true,
        });
        if has_incoming || self.paused_until.take_if(|until| *until <= Instant::now()).is_some() {
            self.accept();
        }
        while let Some(arrival) = self.inboxes.of(self.core).arrivals.pop() {
            if let Err(error) = self.open(arrival, connections) {
                log::debug!("Dropping a new connection: {error}");
                self.inboxes.of(self.core).note_closed();
            }
        }
    }

    fn accept(&mut self) {
        match self.listeners.accept(|socket| self.inboxes.admit(self.core, socket)) {
            Ok(()) => self.backend.watch_listeners(),
            Err(error) => {
                log::warn!("Cannot accept a connection: {error}");
                self.paused_until = Some(Instant::now() + ACCEPT_PAUSE);
            }
        }
    }

    fn open(&mut self, arrival: Arrival, connections: &mut Connections) -> io::Result<()> {
        let Arrival { socket, route, input, tls } = arrival;
        let local = endpoint(&socket.local_addr()?);
        let remote = match local {
            Endpoint::Tcp(_) => {
                tune(&socket, Duration::from_secs(self.server.settings().tcp_keepalive))?;
                endpoint(&socket.peer_addr()?)
            }
            _ => local.clone(),
        };
        let (remote, local) = match route {
            Some(Route { remote, local }) => (Endpoint::Tcp(remote), Endpoint::Tcp(local)),
            None => (remote, local),
        };
        let descriptor = socket.as_raw_fd();
        let token = self.backend.open(socket)?;
        let slot = token.0 as usize;
        let id = connections.connect(token, Peer { remote, local, descriptor });
        let mut cipher = tls.map(|session| Box::new(Cipher::new(session, descriptor)));
        match &mut cipher {
            Some(cipher) => cipher.receive(&input, id, connections),
            None if input.is_empty() => {}
            None => connections.receive(id, &input),
        }
        self.links.resize_with(self.links.len().max(slot + 1), || None);
        self.links[slot] = Some(Link { id, cipher });
        Ok(())
    }
}

impl<B: Backend> Sockets for Network<B> {
    fn exchange(&mut self, connections: &mut Connections) {
        self.flush(connections);
        self.wait(connections, Some(Duration::ZERO));
    }
}

#[inline]
fn link(links: &mut [Option<Link>], token: Token) -> &mut Link {
    links[token.0 as usize].as_mut().expect("the link is open")
}

fn endpoint(address: &SockAddr) -> Endpoint {
    let unix = || Endpoint::Unix(address.as_pathname().map(Into::into).unwrap_or_default());
    address.as_socket().map_or_else(unix, Endpoint::Tcp)
}

fn tune(socket: &Socket, keepalive: Duration) -> io::Result<()> {
    const PROBES: u32 = 3;
    /// The longest idle time that Linux accepts.
    const MAX_IDLE: Duration = Duration::from_secs(i16::MAX as u64);
    socket.set_tcp_nodelay(true)?;
    if keepalive.is_zero() {
        return Ok(());
    }
    let idle = keepalive.min(MAX_IDLE);
    let interval = (idle / PROBES).max(Duration::from_secs(1));
    socket.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(PROBES),
    )
}
