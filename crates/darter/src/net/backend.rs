//! What a core needs from io_uring or from epoll.

use std::io::{self, ErrorKind, IoSlice};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::time::Duration;

use darter_connection::Token;
use darter_resp::Reply;
use nix::sys::socket::{self, MsgFlags};
use socket2::Socket;

/// The most bytes read from one connection in a turn, so that the others get their share.
pub const READ_SIZE: usize = 128 << 10;

pub enum Event<'a> {
    /// A connection is waiting to be accepted.
    Incoming,
    Received(Token, &'a [u8]),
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

    /// Sends what is queued, waits for up to `timeout` if nothing has happened, and reports what
    /// has. A send that finishes at once does not end the wait.
    fn wait(&mut self, timeout: Option<Duration>, report: impl FnMut(Event));
}

/// Reads once without waiting. `None` means that nothing has arrived.
pub fn read<'a>(socket: &Socket, token: Token, buffer: &'a mut [u8]) -> Option<Event<'a>> {
    match socket::recv(socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT) {
        Ok(len @ 1..) => Some(Event::Received(token, &buffer[..len])),
        Err(error) if is_transient(&error.into()) => None,
        _ => Some(Event::Ended(token)),
    }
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
