//! What a core needs from io_uring or from epoll.

use std::io::{self, IoSlice};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use darter_engine::Token;
use darter_resp::Reply;
use socket2::Socket;

pub enum Event<'a> {
    /// On the listener with this index. After an error it is silent until it is watched again.
    Accepted(usize, io::Result<Socket>),
    Received(Token, &'a [u8]),
    /// The client will send no more.
    Ended(Token),
    Failed(Token),
    Sent(Token, Reply),
}

pub trait Backend: Sized {
    /// Ringing `bell`, which outlives the back end, ends a wait.
    fn new(bell: BorrowedFd) -> io::Result<Self>;

    /// Starts accepting on a listener, which outlives the back end.
    fn watch(&mut self, index: usize, listener: &Socket) -> io::Result<()>;

    /// Starts receiving from a connection.
    fn open(&mut self, socket: Socket) -> io::Result<Token>;

    /// Queues output. A connection has one send at a time.
    fn send(&mut self, token: Token, reply: Reply);

    /// No event about the connection follows.
    fn close(&mut self, token: Token);

    /// Lets the next wait go on a little after the first event, if many more are likely to follow.
    fn linger(&mut self) {}

    /// Sends what is queued, waits for up to `patience` if nothing has happened, and reports what
    /// has. A send that finishes at once does not end the wait.
    fn wait(&mut self, patience: Option<Duration>, report: impl FnMut(Event));
}

/// Output on its way to a socket.
pub struct Outgoing {
    pub reply: Reply,
    pub sent: usize,
}

impl Outgoing {
    /// The most pieces in one system call.
    const MOST_PIECES: usize = 256;

    pub fn is_done(&self) -> bool {
        self.sent == self.reply.len()
    }

    /// The next pieces to send.
    pub fn pieces(&self) -> impl Iterator<Item = IoSlice<'_>> {
        let mut skip = self.sent;
        let unsent = self.reply.chunks().map(move |chunk| {
            let skipped = skip.min(chunk.len());
            skip -= skipped;
            IoSlice::new(&chunk[skipped..])
        });
        unsent.filter(|piece| !piece.is_empty()).take(Self::MOST_PIECES)
    }
}
