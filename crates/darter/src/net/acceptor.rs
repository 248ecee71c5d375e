//! A thread for short exchanges that must not hold up a core: TLS handshakes, PROXY headers and
//! HTTP requests. Their number and length are bounded, and none waits for another.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::ACCEPT_PAUSE;
use super::pool::ThreadPool;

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
pub trait Protocol: Send + Sync + 'static {
    /// The name of the thread, and of the protocol in the log.
    const NAME: &str;
    const LIMITS: Limits;

    type State: Send;

    /// How many further threads may share the calls of [`Protocol::advance`].
    fn max_workers(&self) -> usize {
        0
    }

    fn begin(&self) -> io::Result<Self::State>;

    /// Goes as far as it can without waiting. `WouldBlock` means that it awaits input.
    fn advance(&self, state: &mut Self::State, stream: &mut TcpStream) -> io::Result<Progress>;

    fn finish(&self, state: Self::State, stream: TcpStream);
}

struct Pending<S> {
    /// How many connections came before it.
    number: u64,
    stream: TcpStream,
    state: S,
    arrived: Instant,
    awaits: PollFlags,
}

struct Acceptor<P: Protocol> {
    protocol: Arc<P>,
    listeners: Vec<TcpListener>,
    /// The pending connections that wait for their sockets, by number. The others are with the workers.
    waiting: BTreeMap<u64, Pending<P::State>>,
    workers: ThreadPool<Pending<P::State>>,
    accepted: u64,
    /// Until when accepting is paused after a failure.
    paused_until: Instant,
}

/// Serves `listeners`, if there are any, for as long as the process lives.
pub fn open<P: Protocol>(listeners: Vec<TcpListener>, protocol: P) -> io::Result<()> {
    if listeners.is_empty() {
        return Ok(());
    }
    let protocol = Arc::new(protocol);
    let shared = protocol.clone();
    let mut acceptor = Acceptor {
        workers: ThreadPool::new(P::NAME, protocol.max_workers(), move |it| advance(&*shared, it))?,
        protocol,
        listeners,
        waiting: BTreeMap::new(),
        accepted: 0,
        paused_until: Instant::now(),
    };
    let serve = move || loop {
        acceptor.take_turn();
    };
    thread::Builder::new().name(P::NAME.into()).spawn(serve).map(drop::<thread::JoinHandle<()>>)
}

impl<P: Protocol> Acceptor<P> {
    fn take_turn(&mut self) {
        let (mut ready, now) = (self.wait().into_iter().skip(1), Instant::now());
        let is_late = |connection: &Pending<_>| now - connection.arrived >= P::LIMITS.timeout;
        let is_due =
            |(connection, is_ready): &(&Pending<_>, bool)| *is_ready || is_late(connection);
        let due = self.waiting.values().zip(ready.by_ref()).filter(is_due);
        for number in due.map(|(connection, _)| connection.number).collect::<Vec<_>>() {
            let connection = self.waiting.remove(&number).expect("it was polled");
            if is_late(&connection) {
                log_close::<P>(&connection.stream, &ErrorKind::TimedOut.into());
            } else {
                self.workers.submit(connection);
            }
        }
        self.workers.collect(|connection| _ = self.waiting.insert(connection.number, connection));
        for (index, _) in ready.enumerate().filter(|(_, is_ready)| *is_ready) {
            self.admit_from(index);
        }
    }

    fn is_full(&self) -> bool {
        self.waiting.len() + self.workers.under_way() == P::LIMITS.pending
    }

    fn oldest_arrival(&self) -> Option<Instant> {
        self.waiting.values().next().map(|oldest| oldest.arrived)
    }

    /// When a new connection can next be let in. `None` is once a worker is done with one.
    fn next_accept(&self) -> Option<Instant> {
        if !self.is_full() {
            return Some(self.paused_until);
        }
        Some(self.paused_until.max(self.oldest_arrival()? + P::LIMITS.timeout_when_full))
    }

    /// Whether the workers have results, then whether each waiting connection is ready, and then each
    /// listener.
    fn wait(&self) -> Vec<bool> {
        let (now, next_accept) = (Instant::now(), self.next_accept());
        let is_open = next_accept.is_some_and(|next_accept| next_accept <= now);
        let workers = PollFd::new(self.workers.as_fd(), PollFlags::POLLIN);
        let waiting = self.waiting.values().map(|it| PollFd::new(it.stream.as_fd(), it.awaits));
        let listeners = self.listeners.iter().filter(|_| is_open);
        let listeners = listeners.map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let mut watched: Vec<_> = [workers].into_iter().chain(waiting).chain(listeners).collect();

        let deadline = self.oldest_arrival().map(|arrived| arrived + P::LIMITS.timeout);
        let until = deadline.into_iter().chain(next_accept.filter(|_| !is_open)).min();
        // Rounded up, since poll counts whole milliseconds.
        let timeout = until.map(|until| until - now + Duration::from_millis(1));
        poll(&mut watched, timeout.and_then(|it| PollTimeout::try_from(it).ok())).ok();
        watched.iter().map(|it| it.any() != Some(false)).collect()
    }

    fn admit_from(&mut self, listener: usize) {
        for _ in 0..MAX_ACCEPTS {
            if self.next_accept().is_none_or(|next_accept| next_accept > Instant::now()) {
                return;
            }
            match self.listeners[listener].accept().and_then(|(stream, _)| self.begin(stream)) {
                Ok(connection) => {
                    if let Some(oldest) = self.make_room() {
                        log_close::<P>(&oldest.stream, &ErrorKind::TimedOut.into());
                    }
                    self.accepted += 1;
                    self.waiting.insert(connection.number, connection);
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
        if self.is_full() { self.waiting.pop_first().map(|(_, oldest)| oldest) } else { None }
    }

    fn begin(&self, stream: TcpStream) -> io::Result<Pending<P::State>> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        let (number, state) = (self.accepted, self.protocol.begin()?);
        Ok(Pending { number, stream, state, arrived: Instant::now(), awaits: PollFlags::POLLIN })
    }
}

/// Returns the connection if it is still pending.
fn advance<P: Protocol>(
    protocol: &P,
    mut connection: Pending<P::State>,
) -> Option<Pending<P::State>> {
    connection.awaits = match protocol.advance(&mut connection.state, &mut connection.stream) {
        Ok(Progress::AwaitsWrite) => PollFlags::POLLOUT,
        Err(error) if error.kind() == ErrorKind::WouldBlock => PollFlags::POLLIN,
        Ok(Progress::Finished) => {
            protocol.finish(connection.state, connection.stream);
            return None;
        }
        Err(error) => {
            log_close::<P>(&connection.stream, &error);
            return None;
        }
    };
    Some(connection)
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
    use std::io::{Read, Write};
    use std::sync::Barrier;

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

    /// Each exchange reads a byte, meets another that has got as far, and sends the byte back.
    struct InPairs(Barrier);

    impl Protocol for InPairs {
        const NAME: &str = "pairs";
        const LIMITS: Limits = Limits {
            pending: 3,
            timeout_when_full: Duration::from_millis(20),
            timeout: Duration::from_secs(3600),
        };

        type State = [u8; 1];

        fn max_workers(&self) -> usize {
            2
        }

        fn begin(&self) -> io::Result<[u8; 1]> {
            Ok([0])
        }

        fn advance(&self, byte: &mut [u8; 1], stream: &mut TcpStream) -> io::Result<Progress> {
            stream.read_exact(byte)?;
            self.0.wait();
            Ok(Progress::Finished)
        }

        fn finish(&self, byte: [u8; 1], mut stream: TcpStream) {
            stream.write_all(&byte).unwrap();
        }
    }

    /// Opens an acceptor, and returns what connects to it and sends some bytes.
    fn serve(protocol: impl Protocol) -> impl Fn(&[u8]) -> TcpStream {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        open(vec![listener], protocol).unwrap();
        move |bytes| {
            let mut connection = TcpStream::connect(address).unwrap();
            connection.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            connection.write_all(bytes).unwrap();
            connection
        }
    }

    fn answer(connection: TcpStream) -> String {
        io::read_to_string(connection).unwrap()
    }

    #[test]
    fn a_silent_connection_is_closed_when_its_time_is_up() {
        let started = Instant::now();
        assert_eq!(answer(serve(Endless)(b"")), "");
        assert!(started.elapsed() >= Endless::LIMITS.timeout);
    }

    #[test]
    fn workers_run_side_by_side_and_their_connections_count_against_the_limit() {
        let connect = serve(InPairs(Barrier::new(2)));
        let (silent, working, _third) = (connect(b""), connect(b"a"), connect(b""));
        let fourth = connect(b"b");
        assert_eq!([silent, working, fourth].map(answer), ["", "a", "b"]);
    }
}
