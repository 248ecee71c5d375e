//! A thread for short conversations that must not hold up a core: TLS handshakes, PROXY headers
//! and HTTP requests. Their number and length are bounded, and none waits for another.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::ACCEPT_PAUSE;

/// The most conversations at once. Further connections wait in the listener's backlog.
const MOST_GUESTS: usize = 256;
/// How long a conversation may last.
const LONGEST_STAY: Duration = Duration::from_secs(10);
/// How long it may last while the lobby is full and someone else is waiting.
const LONGEST_STAY_IN_A_CROWD: Duration = Duration::from_secs(1);

pub enum Progress {
    /// It goes on once the socket can take more output.
    AwaitsRoom,
    Finished,
}

/// One kind of conversation, on sockets that do not block.
pub trait Protocol: Send + 'static {
    /// Of the thread, and in the log.
    const NAME: &str;

    type State;

    fn begin(&self) -> io::Result<Self::State>;

    /// Goes as far as it can without waiting. `WouldBlock` means that it awaits input.
    fn advance(&self, state: &mut Self::State, stream: &mut TcpStream) -> io::Result<Progress>;

    fn finish(&self, state: Self::State, stream: TcpStream);
}

struct Guest<S> {
    stream: TcpStream,
    state: S,
    arrived: Instant,
    awaits: PollFlags,
}

struct Lobby<P: Protocol> {
    protocol: P,
    listeners: Vec<TcpListener>,
    /// Oldest first.
    guests: VecDeque<Guest<P::State>>,
    /// Until when the listeners rest after a failure.
    resting: Instant,
}

/// Serves `listeners`, if there are any, for as long as the process lives.
pub fn open<P: Protocol>(listeners: Vec<TcpListener>, protocol: P) -> io::Result<()> {
    if listeners.is_empty() {
        return Ok(());
    }
    let serve = move || {
        let mut lobby =
            Lobby { protocol, listeners, guests: VecDeque::new(), resting: Instant::now() };
        loop {
            lobby.take_turn();
        }
    };
    thread::Builder::new().name(P::NAME.into()).spawn(serve).map(drop)
}

impl<P: Protocol> Lobby<P> {
    fn take_turn(&mut self) {
        let mut ready = self.wait().into_iter();
        for is_ready in ready.by_ref().take(self.guests.len()) {
            let guest = self.guests.pop_front().expect("each was polled");
            if guest.arrived.elapsed() >= LONGEST_STAY {
                dismiss::<P>(&guest.stream, &ErrorKind::TimedOut.into());
            } else if is_ready {
                self.attend(guest);
            } else {
                self.guests.push_back(guest);
            }
        }
        for (index, _) in ready.enumerate().filter(|(_, is_ready)| *is_ready) {
            self.admit_from(index);
        }
    }

    /// When a new guest can next be let in.
    fn vacancy(&self) -> Instant {
        let oldest = self.guests.front().filter(|_| self.guests.len() == MOST_GUESTS);
        oldest.map_or(self.resting, |it| self.resting.max(it.arrived + LONGEST_STAY_IN_A_CROWD))
    }

    /// Whether each guest is ready, and then each listener.
    fn wait(&self) -> Vec<bool> {
        let now = Instant::now();
        let closed_until = Some(self.vacancy()).filter(|vacancy| *vacancy > now);
        let guests = self.guests.iter().map(|it| PollFd::new(it.stream.as_fd(), it.awaits));
        let listeners = self.listeners.iter().filter(|_| closed_until.is_none());
        let listeners = listeners.map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let mut watched: Vec<_> = guests.chain(listeners).collect();

        let overstay = self.guests.front().map(|oldest| oldest.arrived + LONGEST_STAY);
        let timeout = overstay.into_iter().chain(closed_until).min().and_then(|until| {
            // Rounded up, since poll counts whole milliseconds.
            PollTimeout::try_from(until - now + Duration::from_millis(1)).ok()
        });
        poll(&mut watched, timeout).ok();
        watched.iter().map(|it| it.any() != Some(false)).collect()
    }

    fn admit_from(&mut self, listener: usize) {
        for _ in 0..MOST_GUESTS {
            if self.vacancy() > Instant::now() {
                return;
            }
            match self.listeners[listener].accept().and_then(|(stream, _)| self.greet(stream)) {
                Ok(guest) => {
                    if let Some(oldest) = self.make_room() {
                        dismiss::<P>(&oldest.stream, &ErrorKind::TimedOut.into());
                    }
                    self.attend(guest);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    log::warn!("Cannot accept a {} connection: {error}", P::NAME);
                    self.resting = Instant::now() + ACCEPT_PAUSE;
                }
            }
        }
    }

    fn make_room(&mut self) -> Option<Guest<P::State>> {
        if self.guests.len() == MOST_GUESTS { self.guests.pop_front() } else { None }
    }

    fn greet(&self, stream: TcpStream) -> io::Result<Guest<P::State>> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        let state = self.protocol.begin()?;
        Ok(Guest { stream, state, arrived: Instant::now(), awaits: PollFlags::POLLIN })
    }

    fn attend(&mut self, mut guest: Guest<P::State>) {
        guest.awaits = match self.protocol.advance(&mut guest.state, &mut guest.stream) {
            Ok(Progress::Finished) => return self.protocol.finish(guest.state, guest.stream),
            Ok(Progress::AwaitsRoom) => PollFlags::POLLOUT,
            Err(error) if error.kind() == ErrorKind::WouldBlock => PollFlags::POLLIN,
            Err(error) => return dismiss::<P>(&guest.stream, &error),
        };
        self.guests.push_back(guest);
    }
}

fn dismiss<P: Protocol>(stream: &TcpStream, reason: &io::Error) {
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
