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

/// The most connections taken from one listener before the guests have their turn.
const MOST_ACCEPTS: usize = 64;

pub struct Bounds {
    /// The most conversations at once. Further connections wait in the listener's backlog.
    pub guests: usize,
    /// How long a conversation may last.
    pub stay: Duration,
    /// How long it may last while the lobby is full and someone else is waiting.
    pub stay_in_a_crowd: Duration,
}

impl Bounds {
    /// A client may open its whole pool of connections before it goes on with the first.
    pub const FOR_CLIENTS: Bounds = Bounds {
        guests: 4096,
        stay: Duration::from_secs(60),
        stay_in_a_crowd: Duration::from_secs(5),
    };
}

pub enum Progress {
    /// It goes on once the socket can take more output.
    AwaitsRoom,
    Finished,
}

/// One kind of conversation, on sockets that do not block.
pub trait Protocol: Send + 'static {
    /// Of the thread, and in the log.
    const NAME: &str;
    const BOUNDS: Bounds;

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
            if guest.arrived.elapsed() >= P::BOUNDS.stay {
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
        let oldest = self.guests.front().filter(|_| self.guests.len() == P::BOUNDS.guests);
        oldest.map_or(self.resting, |it| self.resting.max(it.arrived + P::BOUNDS.stay_in_a_crowd))
    }

    /// Whether each guest is ready, and then each listener.
    fn wait(&self) -> Vec<bool> {
        let now = Instant::now();
        let closed_until = Some(self.vacancy()).filter(|vacancy| *vacancy > now);
        let guests = self.guests.iter().map(|it| PollFd::new(it.stream.as_fd(), it.awaits));
        let listeners = self.listeners.iter().filter(|_| closed_until.is_none());
        let listeners = listeners.map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let mut watched: Vec<_> = guests.chain(listeners).collect();

        let overstay = self.guests.front().map(|oldest| oldest.arrived + P::BOUNDS.stay);
        let timeout = overstay.into_iter().chain(closed_until).min().and_then(|until| {
            // Rounded up, since poll counts whole milliseconds.
            PollTimeout::try_from(until - now + Duration::from_millis(1)).ok()
        });
        poll(&mut watched, timeout).ok();
        watched.iter().map(|it| it.any() != Some(false)).collect()
    }

    fn admit_from(&mut self, listener: usize) {
        for _ in 0..MOST_ACCEPTS {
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
        if self.guests.len() == P::BOUNDS.guests { self.guests.pop_front() } else { None }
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

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    struct Endless;

    impl Protocol for Endless {
        const NAME: &str = "endless";
        const BOUNDS: Bounds = Bounds { stay: Duration::from_millis(20), ..Bounds::FOR_CLIENTS };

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
    fn a_silent_guest_is_dismissed_when_its_time_is_up() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut guest = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        guest.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let arrived = Instant::now();
        open(vec![listener], Endless).unwrap();
        assert_eq!(guest.read(&mut [0]).unwrap(), 0);
        assert!(arrived.elapsed() >= Endless::BOUNDS.stay);
    }
}
