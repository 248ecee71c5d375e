//! One core's sockets, joined to its engine.

mod backend;
mod doors;
mod epoll;
mod listen;
mod uring;

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use darter_engine::{ConnectionId, Connections, Endpoint, Output, Peer, Server, ShardId, Sockets};
use socket2::{SockAddr, Socket, TcpKeepalive};

pub use backend::Backend;
use backend::Event;
pub use doors::Doors;
pub use epoll::Epoll;
pub use listen::{Listener, listen};
pub use uring::Uring;

/// How long a listener rests after it fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub struct Network<B> {
    backend: B,
    server: Arc<Server>,
    doors: Arc<Doors>,
    core: ShardId,
    listeners: Vec<Listener>,
    /// The listeners that failed, and when to try them again.
    resting: Vec<(usize, Instant)>,
    /// By token.
    links: Vec<Option<ConnectionId>>,
    /// Whether a connection is waiting for a queued send in order to close.
    has_last_words: bool,
}

impl<B: Backend> Network<B> {
    pub fn new(
        server: Arc<Server>,
        doors: Arc<Doors>,
        core: ShardId,
        listeners: Vec<Listener>,
    ) -> io::Result<Self> {
        let mut backend = B::new(doors.of(core).bell.as_fd())?;
        for (index, listener) in listeners.iter().enumerate() {
            backend.watch(index, &listener.socket)?;
        }
        let (resting, links) = Default::default();
        Ok(Network {
            backend,
            server,
            doors,
            core,
            listeners,
            resting,
            links,
            has_last_words: false,
        })
    }

    pub fn backend(&self) -> &B {
        &self.backend
    }

    /// Queues the engine's output.
    pub fn flush(&mut self, connections: &mut Connections) {
        while let Some(output) = connections.next_output() {
            match output {
                Output::Send(token, reply) => {
                    let link = self.links[token.0 as usize];
                    self.has_last_words |= link.is_some_and(|id| connections.is_ending(id));
                    self.backend.send(token, reply);
                }
                Output::Close(token) => {
                    self.links[token.0 as usize] = None;
                    self.backend.close(token);
                    self.doors.of(self.core).note_departure();
                }
            }
        }
    }

    /// How long the sockets can be left alone if nothing happens on them.
    pub fn patience(&self) -> Option<Duration> {
        if self.has_last_words {
            return Some(Duration::ZERO);
        }
        self.resting.first().map(|(_, until)| until.saturating_duration_since(Instant::now()))
    }

    /// Sends what is queued, waits for up to `patience`, and returns how many things happened.
    pub fn wait(&mut self, connections: &mut Connections, patience: Option<Duration>) -> usize {
        let (links, mut events) = (&self.links, 0);
        let link = |token: darter_engine::Token| links[token.0 as usize].expect("the link is open");
        self.has_last_words = false;
        self.backend.wait(patience, |event| {
            events += 1;
            match event {
                Event::Received(token, bytes) => connections.receive(link(token), bytes),
                Event::Sent(token, buffer) => connections.sent(link(token), buffer),
                Event::Ended(token) => connections.end_input(link(token)),
                Event::Failed(token) => connections.disconnect(link(token)),
                Event::Accepted(_, Ok(socket)) => self.doors.admit(self.core, socket),
                Event::Accepted(index, Err(error)) => {
                    log::warn!("Cannot accept a connection: {error}");
                    self.resting.push((index, Instant::now() + ACCEPT_PAUSE));
                }
                Event::Bell => {}
            }
        });
        while let Some(socket) = self.doors.of(self.core).arrivals.pop() {
            events += 1;
            if let Err(error) = self.open(socket, connections) {
                log::debug!("Dropping a new connection: {error}");
                self.doors.of(self.core).note_departure();
            }
        }
        if self.resting.first().is_some_and(|(_, until)| *until <= Instant::now()) {
            let (index, _) = self.resting.remove(0);
            events += 1;
            if self.backend.watch(index, &self.listeners[index].socket).is_err() {
                self.resting.push((index, Instant::now() + ACCEPT_PAUSE));
            }
        }
        events
    }

    fn open(&mut self, socket: Socket, connections: &mut Connections) -> io::Result<()> {
        let local = endpoint(&socket.local_addr()?);
        let remote = match local {
            Endpoint::Tcp(_) => {
                tune(&socket, Duration::from_secs(self.server.settings().tcp_keepalive))?;
                endpoint(&socket.peer_addr()?)
            }
            _ => local.clone(),
        };
        let peer = Peer { remote, local, descriptor: socket.as_raw_fd() };
        let token = self.backend.open(socket)?;
        let slot = token.0 as usize;
        self.links.resize(self.links.len().max(slot + 1), None);
        self.links[slot] = Some(connections.connect(token, peer));
        Ok(())
    }
}

impl<B: Backend> Sockets for Network<B> {
    fn exchange(&mut self, connections: &mut Connections) {
        self.flush(connections);
        self.wait(connections, Some(Duration::ZERO));
    }
}

fn endpoint(address: &SockAddr) -> Endpoint {
    let unix = || Endpoint::Unix(address.as_pathname().map(Into::into).unwrap_or_default());
    address.as_socket().map_or_else(unix, Endpoint::Tcp)
}

fn tune(socket: &Socket, keepalive: Duration) -> io::Result<()> {
    const PROBES: u32 = 3;
    /// The longest idle time that Linux accepts.
    const LONGEST: Duration = Duration::from_secs(i16::MAX as u64);
    socket.set_tcp_nodelay(true)?;
    if keepalive.is_zero() {
        return Ok(());
    }
    let idle = keepalive.min(LONGEST);
    let interval = (idle / PROBES).max(Duration::from_secs(1));
    socket.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(PROBES),
    )
}
