//! The loop: each connection sends a batch, waits for all of its replies, and sends the next.

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{self, Ipv4Addr};
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use crate::latency::Histogram;
use crate::replies::{ReplyKind, Scanner};
use crate::workload::{Awaited, Workload};

/// No run lasts longer, whatever it was asked to do.
pub const MAX_DURATION: Duration = Duration::from_secs(600);
/// A server that says nothing for this long has hung.
pub const SILENCE_TIMEOUT: Duration = Duration::from_secs(20);
/// One read takes a whole batch of small replies, and the buffer stays in cache.
pub const READ_BYTES: usize = 128 << 10;

/// How hard and how long to push.
pub struct Plan {
    pub port: u16,
    pub connections: usize,
    pub idle: usize,
    pub pipeline: u64,
    pub duration: Duration,
    pub requests: u64,
    /// Requests a second, if not as many as the server will take.
    pub rate: Option<u64>,
}

/// What a run measured. Latencies are those of whole batches.
#[derive(Default)]
pub struct Outcome {
    replies: u64,
    lookups: u64,
    misses: u64,
    errors: u64,
    elapsed: Duration,
    latency: Histogram,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { replies, lookups, misses, errors, .. } = self;
        write!(f, r#"{{"replies": {replies}, "lookups": {lookups}, "misses": {misses}"#)?;
        write!(f, r#", "errors": {errors}, "seconds": {}"#, self.elapsed.as_secs_f64())?;
        for (name, share) in [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)] {
            let milliseconds = self.latency.quantile(share).as_secs_f64() * 1e3;
            write!(f, r#", "{name}_ms": {milliseconds:.4}"#)?;
        }
        write!(f, "}}")
    }
}

struct Connection {
    stream: TcpStream,
    output: Vec<u8>,
    written: usize,
    scanner: Scanner,
    unfinished_line: Vec<u8>,
    awaited: Vec<Awaited>,
    answered: usize,
    missed: Vec<u64>,
    started: Instant,
}

impl Connection {
    fn new(stream: net::TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self {
            stream: TcpStream::from_std(stream),
            output: Vec::new(),
            written: 0,
            scanner: Scanner::default(),
            unfinished_line: Vec::new(),
            awaited: Vec::new(),
            answered: 0,
            missed: Vec::new(),
            started: Instant::now(),
        })
    }

    fn is_waiting(&self) -> bool {
        self.answered < self.awaited.len()
    }

    fn send(&mut self, workload: &mut Workload, requests: u64, at: Instant) -> io::Result<()> {
        self.output.clear();
        self.awaited.clear();
        self.written = 0;
        self.answered = 0;
        self.started = at;
        for key in self.missed.drain(..) {
            workload.refill(key, &mut self.output, &mut self.awaited);
        }
        for _ in 0..requests {
            workload.request(&mut self.output, &mut self.awaited);
        }
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.written < self.output.len() {
            match self.stream.write(&self.output[self.written..]) {
                Ok(count) => self.written += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// A short read has emptied the socket, which saves the call that would only say so.
    fn receive(&mut self, buffer: &mut [u8], outcome: &mut Outcome) -> io::Result<()> {
        loop {
            let held = self.unfinished_line.len();
            buffer[..held].copy_from_slice(&self.unfinished_line);
            let filled = match self.stream.read(&mut buffer[held..]) {
                Ok(0) => return Err(io::Error::other("the server closed a connection")),
                Ok(count) => held + count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            };
            let rest = self.scanner.scan(&buffer[..filled], |kind| {
                let awaited = self.awaited.get(self.answered).copied();
                self.answered += 1;
                outcome.count(awaited, kind, &mut self.missed);
            });
            rest.clone_into(&mut self.unfinished_line);
            if self.answered > self.awaited.len() {
                return Err(io::Error::other("the server sent a reply too many"));
            }
            if filled < buffer.len() {
                return Ok(());
            }
        }
    }
}

impl Outcome {
    #[inline]
    fn count(&mut self, awaited: Option<Awaited>, kind: ReplyKind, missed: &mut Vec<u64>) {
        let is_lookup = u64::from(matches!(awaited, Some(Awaited::Lookup(_))));
        self.replies += 1;
        self.lookups += is_lookup;
        match (kind, awaited) {
            (ReplyKind::Null, Some(Awaited::Lookup(key) | Awaited::Scan(key))) => {
                self.misses += is_lookup;
                missed.push(key);
            }
            (ReplyKind::Error(message), _) => {
                if self.errors == 0 {
                    eprintln!("darter-load: first error: {}", message.escape_ascii());
                }
                self.errors += 1;
            }
            _ => {}
        }
    }
}

/// The PING keeps the accept queue short, and the server's set-up out of the measurement.
pub fn connect(port: u16) -> io::Result<net::TcpStream> {
    let mut stream = net::TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(SILENCE_TIMEOUT))?;
    stream.write_all(b"*1\r\n$4\r\nPING\r\n")?;
    let mut reply = [0; 7];
    stream.read_exact(&mut reply)?;
    match &reply {
        b"+PONG\r\n" => Ok(stream),
        _ => Err(io::Error::other(format!("PING was answered {}...", reply.escape_ascii()))),
    }
}

pub fn run(plan: &Plan, mut workload: Workload) -> io::Result<Outcome> {
    let _idle = (0..plan.idle).map(|_| connect(plan.port)).collect::<io::Result<Vec<_>>>()?;
    let mut poll = Poll::new()?;
    let mut connections = Vec::new();
    for token in (0..plan.connections).map(Token) {
        let mut connection = Connection::new(connect(plan.port)?)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        poll.registry().register(&mut connection.stream, token, interest)?;
        connections.push(connection);
    }

    let mut free: VecDeque<usize> = (0..plan.connections).collect();
    let mut events = Events::with_capacity(256);
    let mut buffer = vec![0; READ_BYTES];
    let mut outcome = Outcome::default();
    let mut schedule = Schedule { plan, start: Instant::now(), sent: 0 };
    let mut heard = schedule.start;
    loop {
        let now = Instant::now();
        while let Some(&next) = free.front()
            && let Some((requests, due)) = schedule.take(now)
        {
            free.pop_front();
            connections[next].send(&mut workload, requests, due)?;
        }
        let all_free = free.len() == connections.len();
        if all_free && schedule.is_over(now) {
            outcome.elapsed = now - schedule.start;
            return Ok(outcome);
        }
        if !all_free && now - heard > SILENCE_TIMEOUT {
            return Err(io::Error::other("the server stopped answering"));
        }

        // A timeout has whole milliseconds, too coarse for a fixed rate, so with one the loop
        // spins.
        let timeout = if plan.rate.is_some() { Duration::ZERO } else { SILENCE_TIMEOUT };
        match poll.poll(&mut events, Some(timeout)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            result => result?,
        }
        for event in &events {
            let connection = &mut connections[event.token().0];
            connection.flush()?;
            let was_waiting = connection.is_waiting();
            if event.is_readable() {
                connection.receive(&mut buffer, &mut outcome)?;
            }
            if was_waiting && !connection.is_waiting() {
                heard = Instant::now();
                outcome.latency.record(heard - connection.started);
                match schedule.take(heard) {
                    Some((requests, due)) => connection.send(&mut workload, requests, due)?,
                    None => free.push_back(event.token().0),
                }
            }
        }
    }
}

/// Hands out the plan's requests, a batch at a time.
struct Schedule<'a> {
    plan: &'a Plan,
    start: Instant,
    sent: u64,
}

impl Schedule<'_> {
    fn is_over(&self, now: Instant) -> bool {
        self.sent == self.plan.requests || now - self.start >= self.plan.duration
    }

    /// The size of the batch to send now, if any, and when it was due. A stalled server is thus
    /// charged for the requests that could not be sent meanwhile.
    fn take(&mut self, now: Instant) -> Option<(u64, Instant)> {
        let due = self.plan.rate.map_or(now, |rate| {
            self.start + Duration::from_secs_f64(self.sent as f64 / rate as f64)
        });
        if due > now || self.is_over(now) {
            return None;
        }
        let requests = self.plan.pipeline.min(self.plan.requests - self.sent);
        self.sent += requests;
        Some((requests, due))
    }
}
