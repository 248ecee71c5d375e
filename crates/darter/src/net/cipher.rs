//! TLS on a connection: the handshake on the acceptor's threads, and then the records on its core.

use std::io::{self, BufRead, ErrorKind, Write};
use std::net::TcpStream;
use std::os::fd::RawFd;
use std::sync::Arc;

use darter_base::ConnectionId;
use darter_engine::Connections;
use darter_resp::Reply;
use nix::sys::socket::{self, MsgFlags};
use rustls::ServerConnection;

use super::LONG_REPLY;
use super::acceptor::{Limits, Progress, Protocol};
use super::backend::Outgoing;
use super::inbox::{Arrival, Inboxes};
use crate::tls::Tls;

/// The most bytes of a reply that are encrypted at a time, so that a large one is not held twice
/// and does not stall its core.
const MAX_PORTION: usize = 256 * 1024;
const _: () = assert!(MAX_PORTION > LONG_REPLY, "each further portion needs a turn");

/// The most reads for one handshake before the others have their turn.
const MAX_READS: usize = 16;

/// Does the TLS handshake, and passes the connection on to a core.
pub struct Handshakes {
    pub tls: Arc<Tls>,
    pub inboxes: Arc<Inboxes>,
}

impl Protocol for Handshakes {
    const NAME: &str = "TLS";
    const LIMITS: Limits = Limits::FOR_CLIENTS;

    type State = Box<ServerConnection>;

    /// One for each core. A lone core's share of the CPUs is no more than the acceptor can use itself.
    fn max_workers(&self) -> usize {
        if self.inboxes.len() == 1 { 0 } else { self.inboxes.len() }
    }

    fn begin(&self) -> io::Result<Self::State> {
        let config = self.tls.server().expect("tls-port cannot be turned off");
        ServerConnection::new(config).map(Box::new).map_err(io::Error::other)
    }

    fn advance(&self, session: &mut Self::State, stream: &mut TcpStream) -> io::Result<Progress> {
        for _ in 0..MAX_READS {
            while session.wants_write() {
                match session.write_tls(stream) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        return Ok(Progress::AwaitsWrite);
                    }
                    written => written?,
                };
            }
            if !session.is_handshaking() {
                return Ok(Progress::Finished);
            }
            if session.read_tls(stream)? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            if let Err(error) = session.process_new_packets() {
                // The alert tells the client why.
                session.write_tls(stream).ok();
                return Err(io::Error::other(error));
            }
        }
        // The socket is writable, so the handshake goes on after the others have had their turn.
        Ok(Progress::AwaitsWrite)
    }

    fn finish(&self, session: Self::State, stream: TcpStream) {
        self.inboxes
            .admit_from_acceptor(Arrival { tls: Some(session), ..Arrival::new(stream.into()) });
    }
}

/// Stands between the back end and the engine on a TLS connection.
pub struct Cipher {
    session: Box<ServerConnection>,
    descriptor: RawFd,
    /// The reply that is being sent, and how much of it has been encrypted.
    outgoing: Option<Outgoing>,
}

impl Cipher {
    pub fn new(mut session: Box<ServerConnection>, descriptor: RawFd) -> Self {
        session.set_buffer_limit(Some(MAX_PORTION));
        Cipher { session, descriptor, outgoing: None }
    }

    /// Gives the engine what `records` complete, and anything left over from the handshake.
    pub fn receive(&mut self, records: &[u8], id: ConnectionId, connections: &mut Connections) {
        match self.decrypt(records, |bytes| connections.receive(id, bytes)) {
            Ok(()) => connections.end_input(id),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => {
                log::debug!("Closing a TLS connection: {error}");
                // The valid records before the bad one are still served.
                self.decrypt(&[], |bytes| connections.receive(id, bytes)).ok();
                connections.end_input(id);
            }
        }
    }

    /// Succeeds only at the client's close_notify, and otherwise ends in `WouldBlock`.
    fn decrypt(&mut self, mut records: &[u8], mut deliver: impl FnMut(&[u8])) -> io::Result<()> {
        loop {
            let mut reader = self.session.reader();
            match reader.fill_buf() {
                Ok([]) => return Ok(()),
                Ok(bytes) => {
                    deliver(bytes);
                    let len = bytes.len();
                    reader.consume(len);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock && !records.is_empty() => {
                    self.session.read_tls(&mut records)?;
                    self.session.process_new_packets().map_err(io::Error::other)?;
                }
                Err(error) => return Err(error),
            }
        }
    }

    pub fn begin(&mut self, reply: Reply) {
        self.outgoing = Some(Outgoing { reply, sent: 0 });
    }

    /// The records for the next portion of the reply.
    pub fn encrypt(&mut self) -> Reply {
        let outgoing = self.outgoing.as_mut().expect("a reply has begun");
        let pieces: Vec<_> = outgoing.pieces().collect();
        let taken = self.session.writer().write_vectored(&pieces);
        // After a broken record the session takes nothing more, and only its alert is sent.
        outgoing.sent = taken.map_or(outgoing.reply.len(), |taken| outgoing.sent + taken);
        self.records()
    }

    /// The size of the whole reply that is being sent, in bytes.
    pub fn reply_len(&self) -> usize {
        self.outgoing.as_ref().map_or(0, |outgoing| outgoing.reply.len())
    }

    /// A portion has been sent. Returns the reply if it was the last.
    pub fn finish(&mut self) -> Option<Reply> {
        self.outgoing.take_if(|outgoing| outgoing.is_done()).map(|outgoing| outgoing.reply)
    }

    /// A portion could not be sent. Returns the reply.
    pub fn abandon(&mut self) -> Reply {
        self.outgoing.take().expect("a reply has begun").reply
    }

    /// Sends close_notify, unless a reply was cut short or the socket is full.
    pub fn close(&mut self) {
        if self.outgoing.is_none() {
            self.session.send_close_notify();
            let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
            socket::send(self.descriptor, &self.records().contiguous(), flags).ok();
        }
    }

    fn records(&mut self) -> Reply {
        let mut records = Records(Reply::default());
        while self.session.wants_write() {
            self.session.write_tls(&mut records).expect("memory takes every write");
        }
        records.0
    }
}

/// Ciphertext, in the kind of buffer that the back ends send.
struct Records(Reply);

impl Write for Records {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.raw(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
