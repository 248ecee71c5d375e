//! What a core needs from io_uring or from epoll.

use std::io::{self, ErrorKind, IoSlice};
use std::net::Shutdown;
use std::time::Duration;

use darter_connection::Token;
use darter_resp::Reply;
use socket2::Socket;

/// A connection that sends this many bytes in a turn is a bulk sender.
pub const BULK_BYTES: usize = 32 << 10;

/// It is one no more after so many shorter reads in a row.
const BULK_GRACE_READS: u8 = 8;

pub enum Event<'a> {
    /// A connection is waiting to be accepted.
    Incoming,
    Received(Token, &'a [u8]),
    /// A bulk sender has bytes, which the receiver reads to where it wants them.
    Readable(Token, Source<'a>),
    /// Nothing more can be read: the client has closed its side, or the connection is broken.
    Ended(Token),
    /// Part of a send has left, and the rest is waiting for room.
    SentPart(Token),
    Sent(Token, Reply),
    /// Nothing more can be sent. Reading goes on.
    SendFailed(Token, Reply),
    /// The socket cannot be watched any more, and must be closed.
    Lost(Token),
}

/// A core's sockets. A back end is made with the core's waker, which ends a wait, and with its
/// listeners. Both outlive the back end.
pub trait Backend {
    /// Asks for one [`Event::Incoming`].
    fn watch_listeners(&mut self);

    /// Starts receiving from a connection.
    fn open(&mut self, socket: Socket) -> io::Result<Token>;

    /// Stops receiving. Bytes that have already left the socket are still reported.
    fn pause(&mut self, token: Token);

    fn resume(&mut self, token: Token);

    /// Queues output. A connection has one send at a time.
    fn send(&mut self, token: Token, reply: Reply);

    /// No event about the connection follows.
    fn close(&mut self, token: Token);

    /// Lets the next wait go on a little after the first event, if many more are likely to follow.
    fn linger(&mut self) {}

    /// Lets the next wait spin for a moment before it sleeps, if an event is likely by then.
    fn allow_spin(&mut self) {}

    /// Sends what is queued, waits for up to `timeout` if nothing has happened, and reports what
    /// has. A send that finishes at once does not end the wait.
    fn wait(&mut self, timeout: Option<Duration>, report: impl FnMut(Event));
}

/// Whether a connection has lately sent much at a time. Sparing it a copy then outweighs giving it a
/// large buffer for each read.
#[derive(Default)]
pub struct Bulk {
    reads_left: u8,
}

impl Bulk {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.reads_left > 0
    }

    #[inline]
    pub fn note_read(&mut self, bytes: usize) {
        self.reads_left =
            if bytes >= BULK_BYTES { BULK_GRACE_READS } else { self.reads_left.saturating_sub(1) };
    }
}

/// What a read has left in the socket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The read took all that it could, so there may be more.
    Filled,
    Drained,
    Ended,
}

/// A socket that may be read once.
pub struct Source<'a> {
    socket: &'a Socket,
    bulk: &'a mut Bulk,
    outcome: &'a mut Outcome,
}

impl Source<'_> {
    /// Appends up to `max` bytes without waiting. `buffer` must have room for them.
    pub fn read_into(self, buffer: &mut Vec<u8>, max: usize) {
        let room = &mut buffer.spare_capacity_mut()[..max];
        let (len, outcome) = match self.socket.recv_with_flags(room, libc::MSG_DONTWAIT) {
            Ok(len) if len == max => (len, Outcome::Filled),
            Ok(len @ 1..) => (len, Outcome::Drained),
            Err(error) if is_transient(&error) => (0, Outcome::Drained),
            _ => (0, Outcome::Ended),
        };
        #[allow(unsafe_code)]
        // SAFETY: the kernel has written that many bytes.
        unsafe {
            buffer.set_len(buffer.len() + len);
        }
        self.bulk.note_read(len);
        *self.outcome = outcome;
    }
}

/// Has the receiver of the events read the socket once, which it must do.
pub fn read_directly(
    socket: &Socket,
    token: Token,
    bulk: &mut Bulk,
    report: &mut impl FnMut(Event),
) -> Outcome {
    let mut outcome = Outcome::Drained;
    report(Event::Readable(token, Source { socket, bulk, outcome: &mut outcome }));
    if outcome == Outcome::Ended {
        report(Event::Ended(token));
    }
    outcome
}

/// Reads the socket once, by way of `buffer`.
#[inline]
pub fn read_through(
    buffer: &mut Vec<u8>,
    socket: &Socket,
    token: Token,
    bulk: &mut Bulk,
    report: &mut impl FnMut(Event),
) -> Outcome {
    let (mut outcome, max) = (Outcome::Drained, buffer.capacity());
    buffer.clear();
    Source { socket, bulk, outcome: &mut outcome }.read_into(buffer, max);
    match outcome {
        Outcome::Ended => report(Event::Ended(token)),
        _ if buffer.is_empty() => {}
        _ => report(Event::Received(token, buffer)),
    }
    outcome
}

pub fn is_transient(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionAborted, Interrupted, WouldBlock};
    matches!(error.kind(), WouldBlock | Interrupted | ConnectionAborted)
}

/// Output on its way to a socket.
pub struct Outgoing {
    pub reply: Reply,
    pub sent: usize,
}

impl Outgoing {
    /// The most pieces in one system call.
    const MAX_PIECES: usize = 256;

    pub fn is_done(&self) -> bool {
        self.sent == self.reply.len()
    }

    /// Gives up after an error. A client that is still there must not wait for the rest.
    pub fn fail(self, socket: &Socket, token: Token) -> Event<'static> {
        socket.shutdown(Shutdown::Write).ok();
        Event::SendFailed(token, self.reply)
    }

    /// The next pieces to send.
    pub fn pieces(&self) -> impl Iterator<Item = IoSlice<'_>> {
        let mut skip = self.sent;
        let unsent = self.reply.chunks().map(move |chunk| {
            let skipped = skip.min(chunk.len());
            skip -= skipped;
            IoSlice::new(&chunk[skipped..])
        });
        unsent.filter(|piece| !piece.is_empty()).take(Self::MAX_PIECES)
    }
}
