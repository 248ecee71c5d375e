//! One connection to a primary: a blocking socket that gives up when it is silent or unwanted.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use darter_base::{Endpoint, Peer};
use darter_engine::replication::PrimaryLink;
use darter_replication::LinkState;
use darter_resp::Reply;

use crate::host::now_us;
use crate::system;
use crate::tls::{Stream, Tls};

/// The longest that the link's thread goes without checking the server's state.
const TICK: Duration = Duration::from_millis(100);

/// How often the primary is sent a newline during a full sync, when it gets no acknowledgements.
const KEEP_ALIVE: Duration = Duration::from_millis(500);

pub struct Wire<'a> {
    pub peer: Peer,
    /// While a snapshot arrives: how many of its bytes have, and their total if it is known.
    pub snapshot: Option<(u64, Option<u64>)>,
    link: &'a PrimaryLink,
    socket: Box<dyn Stream>,
    heard_at: Instant,
    kept_alive_at: Instant,
}

impl<'a> Wire<'a> {
    pub fn connect(link: &'a PrimaryLink, tls: &Tls) -> io::Result<Self> {
        let socket = system::connect(&link.primary.host, link.primary.port, timeout(link))?;
        socket.set_read_timeout(Some(TICK))?;
        let peer = Peer {
            remote: Endpoint::Tcp(socket.peer_addr()?),
            local: Endpoint::Tcp(socket.local_addr()?),
            descriptor: socket.as_raw_fd(),
        };
        let (socket, heard_at) = (tls.secure(socket)?, Instant::now());
        Ok(Wire { peer, snapshot: None, link, socket, heard_at, kept_alive_at: heard_at })
    }

    pub fn send(&mut self, command: &[impl AsRef<[u8]>]) -> io::Result<()> {
        let mut request = Reply::default();
        request.bulks(command);
        self.send_bytes(&request.contiguous())
    }

    /// Does `work` on another thread, and keeps the primary from giving up meanwhile.
    pub fn keep_alive_during<R: Send>(&mut self, work: impl FnOnce() -> R + Send) -> io::Result<R> {
        let (sender, outcome) = mpsc::channel();
        thread::scope(|scope| {
            thread::Builder::new().spawn_scoped(scope, move || drop(sender.send(work())))?;
            loop {
                match outcome.recv_timeout(KEEP_ALIVE) {
                    // A broken link shows at the next read.
                    Err(RecvTimeoutError::Timeout) => drop(self.send_bytes(b"\n")),
                    outcome => {
                        self.heard_at = Instant::now();
                        return outcome.map_err(io::Error::other);
                    }
                }
            }
        })
    }

    fn send_bytes(&mut self, mut rest: &[u8]) -> io::Result<()> {
        // A TLS handshake reads in the course of a write, and so may time out.
        while !rest.is_empty() {
            let written = self.socket.write(rest);
            rest = &rest[self.tolerate_timeout(written)?.unwrap_or(0)..];
        }
        self.socket.flush()
    }

    /// Reads what arrives within a [`TICK`], which may be nothing.
    pub fn poll(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.snapshot.is_some() && self.kept_alive_at.elapsed() >= KEEP_ALIVE {
            self.kept_alive_at = Instant::now();
            self.send_bytes(b"\n")?;
        }
        let read = self.socket.read(buffer);
        let Some(len) = self.tolerate_timeout(read)? else { return Ok(0) };
        self.heard_at = Instant::now();
        if let Some((read, total)) = &mut self.snapshot {
            *read += len as u64;
            let (read, total, read_at) = (*read, *total, now_us() / 1000);
            self.link.set_state(LinkState::Sync { read, total, read_at });
        }
        Ok(len)
    }

    /// Turns a timeout into `None`, unless the primary has been silent for too long.
    fn tolerate_timeout(&self, outcome: io::Result<usize>) -> io::Result<Option<usize>> {
        match outcome {
            _ if !self.link.is_wanted() => Err(io::Error::other("it is no longer the primary")),
            Ok(0) => Err(io::Error::other("it closed the connection")),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                let is_silent = self.heard_at.elapsed() > timeout(self.link);
                if is_silent { Err(io::Error::other("silent for repl-timeout")) } else { Ok(None) }
            }
            outcome => outcome.map(Some),
        }
    }
}

impl Read for Wire<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let len @ 1.. = self.poll(buffer)? {
                return Ok(len);
            }
        }
    }
}

fn timeout(link: &PrimaryLink) -> Duration {
    Duration::from_secs(link.server.settings().repl_timeout)
}
