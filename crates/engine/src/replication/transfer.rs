//! A full sync from the primary's side: a snapshot, sent down a replica's connection as it is made.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use bytes::Bytes;
use darter_base::{Client, random_hex};
use darter_persistence::{Snapshot, SnapshotRequest, Throttle};
use darter_replication::{
    Events, Replica, ReplicaOptions, ReplicaPhase, ReplicationPosition, SyncKind,
};
use darter_sequencer::Sequence;
use darter_write_log::{Consumer, Interest, Record};

use super::update;
use crate::execution::{Message, Server};
use crate::persistence::request_snapshot;

/// The most of a snapshot that waits in a connection's output, in bytes.
const WINDOW: usize = 2 << 20;

/// The size of one message to the connection's core, in bytes.
const PIECE: usize = 64 << 10;

/// How often a replica is sent a newline until its snapshot begins.
const KEEP_ALIVE: Duration = Duration::from_millis(500);

pub struct Transfer {
    server: Arc<Server>,
    client: Arc<Client>,
    options: ReplicaOptions,
    kind: SyncKind,
}

impl Transfer {
    pub(super) fn new(
        server: Arc<Server>,
        client: Arc<Client>,
        options: ReplicaOptions,
        kind: SyncKind,
    ) -> Self {
        Transfer { server, client, options, kind }
    }

    /// Blocks until the snapshot is sent or the replica is gone. If the replica has to be told the
    /// length first, the snapshot goes through a file from `scratch_file`.
    pub fn run<F: Read + Write + Seek>(self, scratch_file: fn() -> io::Result<F>) {
        if let Err(error) = self.send(scratch_file) {
            log::warn!("Full sync of replica {} failed: {error}", self.client.peer.remote);
            self.server.kill(&self.client);
        }
    }

    fn send<F: Read + Write + Seek>(&self, scratch_file: fn() -> io::Result<F>) -> io::Result<()> {
        let (server, options) = (&self.server, &self.options);
        let (snapshot, position) = self.begin_snapshot()?;
        let mut output = BufWriter::with_capacity(PIECE, self);
        if self.kind == SyncKind::Psync {
            write!(output, "+FULLRESYNC {} {}\r\n", position.id, position.offset)?;
        }
        let write_snapshot = |output: &mut dyn Write| match options.functions_only {
            true => snapshot.write_header_to(output),
            false => snapshot.write_to(output),
        };
        if options.supports_eof {
            let mark = random_hex(&*server.platform, ReplicationPosition::ID_LEN);
            write!(output, "$EOF:{mark}\r\n")?;
            write_snapshot(&mut output)?;
            output.flush()?;
            // The replica may answer the mark at once.
            self.with_replica(|replica, events| {
                replica.phase = ReplicaPhase::Loading;
                replica.heard_at = server.now_ms();
                replica.send(events, mark.into());
            })?;
        } else {
            let mut file = scratch_file()?;
            write_snapshot(&mut Spool {
                transfer: self,
                file: &mut file,
                sent_at: server.now_ms(),
            })?;
            write!(output, "${}\r\n", file.stream_position()?)?;
            file.rewind()?;
            io::copy(&mut BufReader::with_capacity(PIECE, file), &mut output)?;
            output.flush()?;
            if !options.rdb_only {
                self.with_replica(|replica, events| replica.go_online(events, server.now_ms()))?;
            }
        }
        if options.rdb_only {
            server.post(self.client.core, Message::HangUp(self.client.connection));
        }
        Ok(())
    }

    /// Begins the snapshot, and holds the stream for the replica from there on.
    fn begin_snapshot(&self) -> io::Result<(Snapshot, ReplicationPosition)> {
        let server = &self.server;
        let (found, found_position) = mpsc::channel();
        let mut snapshot = self.receive(request_snapshot(
            server,
            SnapshotRequest {
                throttle: Throttle::Off,
                timed_format: self.options.timed_format(),
                follower: Some(Box::new(PositionFinder { server: server.clone(), found })),
            },
        ))?;
        let position = match ReplicationPosition::read(snapshot.extras()) {
            Some(of_replica) => of_replica,
            None => self.receive(found_position)?,
        };
        if self.options.rdb_only {
            return Ok((snapshot, position));
        }
        if ReplicationPosition::read(snapshot.extras()).is_none() {
            position
                .aux_fields()
                .into_iter()
                .for_each(|(name, value)| snapshot.add_aux(name, value));
        }
        let is_held = update(server, |state| state.hold_stream(&self.client, &position));
        is_held.then_some((snapshot, position)).ok_or(io::Error::other("the stream has moved on"))
    }

    fn receive<T>(&self, from: Receiver<T>) -> io::Result<T> {
        loop {
            match from.recv_timeout(KEEP_ALIVE) {
                Err(RecvTimeoutError::Timeout) => { self }.write_all(b"\n")?,
                outcome => return outcome.map_err(io::Error::other),
            }
        }
    }

    fn with_replica<R>(&self, work: impl FnOnce(&mut Replica, &mut Events) -> R) -> io::Result<R> {
        let outcome = update(&self.server, |state| {
            state.replica(&self.client).map(|(replica, events)| work(replica, events))
        });
        outcome.ok_or(io::ErrorKind::ConnectionAborted.into())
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
        self.with_replica(|replica, events| replica.send(events, piece)).map(|()| len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Stores a snapshot whose length has to be sent first, and sends the replica newlines meanwhile.
struct Spool<'a> {
    transfer: &'a Transfer,
    file: &'a mut dyn Write,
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
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Finds where in a primary's stream a snapshot falls, which only the reader of the write log
/// knows.
struct PositionFinder {
    server: Arc<Server>,
    found: Sender<ReplicationPosition>,
}

impl Consumer for PositionFinder {
    fn begin(&mut self, after: Sequence) {
        self.found.send(update(&self.server, |state| state.mark_snapshot(after))).ok();
    }

    fn accept(&mut self, _: &Record) {}

    fn flush(&mut self, _: Sequence) -> Interest {
        Interest::Ended
    }
}
