//! A thread for short exchanges that must not hold up a core: TLS handshakes, PROXY headers and
//! HTTP requests. Their number and length are bounded, and none waits for another.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::ACCEPT_PAUSE;

/// The most connections taken from one listener before the pending ones have their turn.
const MAX_ACCEPTS: usize = 64;

pub struct Limits {
    /// The most connections that are pending at once. Further ones wait in the listener's backlog.
    pub pending: usize,
    /// How long a connection may be pending.
    pub timeout: Duration,
    /// How long a connection may be pending while the acceptor is full and another is waiting.
    pub timeout_when_full: Duration,
}

impl Limits {
    /// A client may open its whole pool of connections before it goes on with the first.
    pub const FOR_CLIENTS: Limits = Limits {
        pending: 4096,
        timeout: Duration::from_secs(60),
        timeout_when_full: Duration::from_secs(5),
    };
}

pub enum Progress {
    /// The exchange goes on once the socket is writable.
    AwaitsWrite,
    Finished,
}

/// One kind of exchange, on sockets that do not block.
pub trait Protocol: Send + 'static {
    /// The name of the thread, and of the protocol in the log.
    const NAME: &str;
    const LIMITS: Limits;

    type State;

    fn begin(&self) -> io::Result<Self::State>;

    /// Goes as far as it can without waiting. `WouldBlock` means that it awaits input.
    fn advance(&self, state: &mut Self::State, stream: &mut TcpStream) -> io::Result<Progress>;

    fn finish(&self, state: Self::State, stream: TcpStream);
}

struct Pending<S> {
    stream: TcpStream,
    state: S,
    arrived: Instant,
    awaits: PollFlags,
}

struct Acceptor<P: Protocol> {
    protocol: P,
    listeners: Vec<TcpListener>,
    /// Oldest first.
    pending: VecDeque<Pending<P::State>>,
    /// Until when accepting is paused after a failure.
    paused_until: Instant,
}

/// Serves `listeners`, if there are any, for as long as the process lives.
pub fn open<P: Protocol>(listeners: Vec<TcpListener>, protocol: P) -> io::Result<()> {
    if listeners.is_empty() {
        return Ok(());
    }
    let serve = move || {
        let mut acceptor = Acceptor {
            protocol,
            listeners,
            pending: VecDeque::new(),
            paused_until: Instant::now(),
        };
        loop {
            acceptor.take_turn();
        }
    };
    thread::Builder::new().name(P::NAME.into()).spawn(serve).map(drop)
}

impl<P: Protocol> Acceptor<P> {
    fn take_turn(&mut self) {
        let mut ready = self.wait().into_iter();
        for is_ready in ready.by_ref().take(self.pending.len()) {
            let connection = self.pending.pop_front().expect("each was polled");
            if connection.arrived.elapsed() >= P::LIMITS.timeout {
                log_close::<P>(&connection.stream, &ErrorKind::TimedOut.into());
            } else if is_ready {
                self.advance(connection);
            } else {
                self.pending.push_back(connection);
            }
        }
        for (index, _) in ready.enumerate().filter(|(_, is_ready)| *is_ready) {
            self.admit_from(index);
        }
    }

    /// When a new connection can next be let in.
    fn next_accept(&self) -> Instant {
        let oldest = self.pending.front().filter(|_| self.pending.len() == P::LIMITS.pending);
        oldest.map_or(self.paused_until, |it| {
            self.paused_until.max(it.arrived + P::LIMITS.timeout_when_full)
        })
    }

    /// Whether each connection is ready, and then each listener.
    fn wait(&self) -> Vec<bool> {
        let now = Instant::now();
        let closed_until = Some(self.next_accept()).filter(|next_accept| *next_accept > now);
        let pending = self.pending.iter().map(|it| PollFd::new(it.stream.as_fd(), it.awaits));
        let listeners = self.listeners.iter().filter(|_| closed_until.is_none());
        let listeners = listeners.map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let mut watched: Vec<_> = pending.chain(listeners).collect();

        let deadline = self.pending.front().map(|oldest| oldest.arrived + P::LIMITS.timeout);
        let timeout = deadline.into_iter().chain(closed_until).min().and_then(|until| {
            // Rounded up, since poll counts whole milliseconds.
            PollTimeout::try_from(until - now + Duration::from_millis(1)).ok()
        });
        poll(&mut watched, timeout).ok();
        watched.iter().map(|it| it.any() != Some(false)).collect()
    }

    fn admit_from(&mut self, listener: usize) {
        for _ in 0..MAX_ACCEPTS {
            if self.next_accept() > Instant::now() {
                return;
            }
            match self.listeners[listener].accept().and_then(|(stream, _)| self.begin(stream)) {
                Ok(connection) => {
                    if let Some(oldest) = self.make_room() {
                        log_close::<P>(&oldest.stream, &ErrorKind::TimedOut.into());
                    }
                    self.advance(connection);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    log::warn!("Cannot accept a {} connection: {error}", P::NAME);
                    self.paused_until = Instant::now() + ACCEPT_PAUSE;
                }
            }
        }
    }

    fn make_room(&mut self) -> Option<Pending<P::State>> {
        if self.pending.len() == P::LIMITS.pending { self.pending.pop_front() } else { None }
    }

    fn begin(&self, stream: TcpStream) -> io::Result<Pending<P::State>> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        let state = self.protocol.begin()?;
        Ok(Pending { stream, state, arrived: Instant::now(), awaits: PollFlags::POLLIN })
    }

    fn advance(&mut self, mut connection: Pending<P::State>) {
        connection.awaits =
            match self.protocol.advance(&mut connection.state, &mut connection.stream) {
                Ok(Progress::Finished) => {
                    return self.protocol.finish(connection.state, connection.stream);
                }
                Ok(Progress::AwaitsWrite) => PollFlags::POLLOUT,
                Err(error) if error.kind() == ErrorKind::WouldBlock => PollFlags::POLLIN,
                Err(error) => return log_close::<P>(&connection.stream, &error),
            };
        self.pending.push_back(connection);
    }
}

fn log_close<P: Protocol>(stream: &TcpStream, reason: &io::Error) {
    let peer = stream.peer_addr().map_or("a client".into(), |address| address.to_string());
    log::debug!("Closing the {} connection of {peer}: {reason}", P::NAME);
}

/// Adds what has arrived to `head`, which may grow to `limit` bytes.
pub fn read_more(stream: &mut TcpStream, head: &mut Vec<u8>, limit: usize) -> io::Result<()> {
    let mut buffer = vec![0; limit - head.len()];
    if buffer.is_empty() {
        return Err(io::Error::new(ErrorKind::InvalidData, "the header is too long"));
    }
    match io::Read::read(stream, &mut buffer)? {
        0 => Err(ErrorKind::UnexpectedEof.into()),
        len => io::Write::write_all(head, &buffer[..len]),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    struct Endless;

    impl Protocol for Endless {
        const NAME: &str = "endless";
        const LIMITS: Limits = Limits { timeout: Duration::from_millis(20), ..Limits::FOR_CLIENTS };

        type State = ();

        fn begin(&self) -> io::Result<()> {
            Ok(())
        }

        fn advance(&self, _: &mut (), _: &mut TcpStream) -> io::Result<Progress> {
            Err(ErrorKind::WouldBlock.into())
        }

        fn finish(&self, _: (), _: TcpStream) {}
    }

    #[test]
    fn a_silent_connection_is_closed_when_its_time_is_up() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut connection = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        connection.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let arrived = Instant::now();
        open(vec![listener], Endless).unwrap();
        assert_eq!(connection.read(&mut [0]).unwrap(), 0);
        assert!(arrived.elapsed() >= Endless::LIMITS.timeout);
    }
}
