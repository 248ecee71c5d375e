//! A full sync from the primary's side: a cut, sent down a replica's connection as it is made.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use bytes::Bytes;

use super::replica::{Applicant, Phase, Replica, Request};
use super::stream::Source;
use super::{Bookmark, State};
use crate::Server;
use crate::client::Client;
use crate::mail::Message;
use crate::persistence::{Cut, CutRequest, Pace};
use crate::platform::random_hex;
use crate::write_log::{Consumer, Interest, Record, Sequence};

/// The most of a snapshot that waits in a connection's output, in bytes.
const WINDOW: usize = 2 << 20;

/// The size of one message to the connection's core, in bytes.
const PIECE: usize = 64 << 10;

/// How often a replica is sent a newline until its snapshot begins.
const KEEP_ALIVE: Duration = Duration::from_millis(500);

pub struct Transfer {
    server: Arc<Server>,
    client: Arc<Client>,
    applicant: Applicant,
    request: Request,
}

impl Transfer {
    pub(super) fn new(
        server: Arc<Server>,
        client: Arc<Client>,
        applicant: Applicant,
        request: Request,
    ) -> Self {
        Transfer { server, client, applicant, request }
    }

    /// Blocks until the snapshot is sent or the replica is gone.
    pub fn run(self) {
        if let Err(error) = self.send() {
            log::warn!("Full sync of replica {} failed: {error}", self.client.peer.remote);
            self.server.kill(&self.client);
        }
    }

    fn send(&self) -> io::Result<()> {
        let (server, applicant) = (&self.server, &self.applicant);
        let (cut, bookmark) = self.cut()?;
        let mut output = BufWriter::with_capacity(PIECE, self);
        if self.request == Request::Psync {
            write!(output, "+FULLRESYNC {} {}\r\n", bookmark.id, bookmark.offset)?;
        }
        let write_cut = |output: &mut dyn Write| match applicant.wants_no_keys {
            true => cut.write_head_to(output),
            false => cut.write_to(output),
        };
        if applicant.takes_mark {
            let mark = random_hex(&*server.platform, Bookmark::ID_LEN);
            write!(output, "$EOF:{mark}\r\n")?;
            write_cut(&mut output)?;
            output.flush()?;
            // The replica may answer the mark at once.
            self.with_replica(|replica, _| {
                (replica.phase, replica.heard_at) = (Phase::Loading, server.now_ms());
                replica.send(server, mark.into());
            })?;
        } else {
            let mut spool = Spool { transfer: self, bytes: Vec::new(), sent_at: server.now_ms() };
            write_cut(&mut spool)?;
            write!(output, "${}\r\n", spool.bytes.len())?;
            output.write_all(&spool.bytes)?;
            output.flush()?;
            if !applicant.wants_no_stream {
                self.with_replica(|replica, _| replica.go_online(server))?;
            }
        }
        if applicant.wants_no_stream {
            server.post(self.client.core, Message::HangUp(self.client.connection));
        }
        Ok(())
    }

    /// Makes the cut, and holds the stream for the replica from there on.
    fn cut(&self) -> io::Result<(Cut, Bookmark)> {
        let (server, (found, place)) = (&self.server, mpsc::channel());
        let mut cut = self.receive(server.request_cut(CutRequest {
            pace: Pace::Free,
            timed_format: self.applicant.timed_format(),
            follower: Some(Box::new(Surveyor { server: server.clone(), found })),
        }))?;
        let bookmark = match Bookmark::read(cut.extras()) {
            Some(of_replica) => of_replica,
            None => self.receive(place)?,
        };
        if self.applicant.wants_no_stream {
            return Ok((cut, bookmark));
        }
        if Bookmark::read(cut.extras()).is_none() {
            bookmark.facts().into_iter().for_each(|(name, value)| cut.note(name, value));
        }
        let is_held = self.with_replica(|replica, state| {
            let (stream, offset) = (&state.stream, bookmark.offset);
            let continues = stream.continues(bookmark.id.as_bytes(), offset);
            if continues {
                replica.phase = Phase::Receiving;
                stream.backlog.since(offset).for_each(|chunk| replica.feed(server, &chunk));
            }
            continues
        })?;
        is_held.then_some((cut, bookmark)).ok_or(io::Error::other("the stream has moved on"))
    }

    fn receive<T>(&self, from: Receiver<T>) -> io::Result<T> {
        loop {
            match from.recv_timeout(KEEP_ALIVE) {
                Err(RecvTimeoutError::Timeout) => { self }.write_all(b"\n")?,
                outcome => return outcome.map_err(io::Error::other),
            }
        }
    }

    fn with_replica<R>(&self, work: impl FnOnce(&mut Replica, &State) -> R) -> io::Result<R> {
        self.server.update_replication(|state| {
            let mut replicas = std::mem::take(&mut state.replicas);
            let replica = replicas.iter_mut().find(|it| it.client.id == self.client.id);
            let outcome = replica.map(|replica| work(replica, state));
            state.replicas = replicas;
            outcome.ok_or(io::ErrorKind::ConnectionAborted.into())
        })
    }
}

impl Write for &Transfer {
    /// Waits for room in the window, until the replica has been silent for `repl-timeout`.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (server, started) = (&self.server, self.server.now_ms());
        while let Some(heard_at) =
            self.with_replica(|replica, _| (replica.unsent() > WINDOW).then_some(replica.heard_at))?
        {
            let silence = server.now_ms().abs_diff(started.max(heard_at));
            if silence / 1000 > server.settings().repl_timeout {
                return Err(io::ErrorKind::TimedOut.into());
            }
            server.platform.sleep(Duration::from_millis(1));
        }
        let piece = Bytes::copy_from_slice(&bytes[..bytes.len().min(WINDOW)]);
        let len = piece.len();
        self.with_replica(|replica, _| replica.send(server, piece)).map(|()| len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Gathers a snapshot whose length has to be sent first, and keeps the replica waiting for it.
struct Spool<'a> {
    transfer: &'a Transfer,
    bytes: Vec<u8>,
    /// When the last newline was sent, in milliseconds since the Unix epoch.
    sent_at: i64,
}

impl Write for Spool<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let now = self.transfer.server.now_ms();
        if Duration::from_millis(now.abs_diff(self.sent_at)) >= KEEP_ALIVE {
            self.sent_at = now;
            self.transfer.write_all(b"\n")?;
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Finds where in a primary's stream a cut falls, which only the reader of the write log knows.
struct Surveyor {
    server: Arc<Server>,
    found: Sender<Bookmark>,
}

impl Consumer for Surveyor {
    fn begin(&mut self, after: Sequence) {
        let mut state = self.server.replication.state();
        state.seal(&self.server);
        // The new replica has not seen which database is selected.
        if let Source::Log(first, _) = state.stream.source {
            state.stream.source = Source::log_from(first.max(after));
        }
        self.found.send(state.stream.bookmark()).ok();
    }

    fn accept(&mut self, _: &Record) {}

    fn flush(&mut self, _: Sequence) -> Interest {
        Interest::Ended
    }
}
