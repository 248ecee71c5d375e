//! A replica, as its primary sees it.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use darter_base::{Client, Endpoint};
use darter_config::{Primary, Settings};
use darter_rdb::Format;

use crate::events::{Event, Events};

/// What a connection has said of itself with REPLCONF.
#[derive(Clone, Debug, Default)]
pub struct ReplicaOptions {
    pub host: Option<String>,
    pub port: u16,
    /// `capa eof`: the replica accepts a snapshot that ends with a mark, which can be sent as it is
    /// made.
    pub supports_eof: bool,
    /// `capa psync2`: the replica accepts a new id in `+CONTINUE`.
    pub supports_psync2: bool,
    pub is_valkey: bool,
    pub rdb_only: bool,
    pub functions_only: bool,
}

impl ReplicaOptions {
    /// The RDB format in which the replica can read hash fields with deadlines.
    pub fn timed_format(&self) -> Format {
        if self.is_valkey { Format::Valkey } else { Format::Redis }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncKind {
    /// A SYNC replica is told no offset, and acknowledges nothing.
    Sync,
    Psync,
}

pub enum ReplicaPhase {
    AwaitingSnapshot,
    /// The replica is being sent the snapshot, and the stream is held back.
    Receiving,
    /// The replica finds the snapshot's end mark only if nothing follows it, so the stream waits
    /// for the replica's first acknowledgement.
    Loading,
    Online,
}

pub struct Replica {
    pub client: Arc<Client>,
    /// The address on which the replica listens.
    pub address: Primary,
    pub kind: SyncKind,
    pub phase: ReplicaPhase,
    /// The offsets up to which it has applied the stream, and has it in its append-only file.
    pub applied: Option<u64>,
    pub synced: Option<u64>,
    /// In milliseconds since the Unix epoch.
    pub heard_at: i64,
    /// How many bytes had been received from the replica at `heard_at`.
    received: u64,
    over_soft_limit_since: Option<i64>,
    held: Vec<Bytes>,
    held_bytes: usize,
    /// All that its connection has ever been given to send, in bytes.
    posted: u64,
}

impl Replica {
    pub(crate) fn new(
        client: Arc<Client>,
        options: &ReplicaOptions,
        kind: SyncKind,
        now: i64,
    ) -> Self {
        let host = options.host.clone().unwrap_or_else(|| match &client.peer.remote {
            Endpoint::Tcp(address) => address.ip().to_canonical().to_string(),
            _ => "/unixsocket".into(),
        });
        Replica {
            address: Primary { host, port: options.port },
            kind,
            phase: ReplicaPhase::AwaitingSnapshot,
            applied: None,
            synced: None,
            heard_at: now,
            received: client.activity.received_bytes.get(),
            over_soft_limit_since: None,
            held: Vec::new(),
            held_bytes: 0,
            posted: client.activity.sent_bytes.get() + client.activity.output_bytes.get(),
            client,
        }
    }

    pub(crate) fn is_online(&self) -> bool {
        matches!(self.phase, ReplicaPhase::Online) && !self.client.is_gone()
    }

    /// In whole seconds.
    pub(crate) fn lag(&self, now: i64) -> u64 {
        u64::try_from(now - self.heard_at).unwrap_or(0) / 1000
    }

    /// Whether the replica is known to have the stream up to `offset`.
    pub(crate) fn has_reached(&self, offset: u64) -> bool {
        self.is_online()
            && match self.kind {
                SyncKind::Sync => self.unsent() == 0,
                SyncKind::Psync => self.applied >= Some(offset),
            }
    }

    /// The bytes that the replica's connection has been given and has yet to send.
    pub fn unsent(&self) -> usize {
        self.posted.saturating_sub(self.client.activity.sent_bytes.get()) as usize
    }

    /// The bytes of the stream that are kept in memory for this replica.
    pub(crate) fn owed(&self) -> usize {
        self.held_bytes + if matches!(self.phase, ReplicaPhase::Online) { self.unsent() } else { 0 }
    }

    pub fn send(&mut self, events: &mut Events, bytes: Bytes) {
        self.posted += bytes.len() as u64;
        events.push(Event::Send(self.client.clone(), bytes));
    }

    /// Sends the next chunk of the stream, or holds it back while the snapshot is under way.
    pub(crate) fn feed(&mut self, events: &mut Events, chunk: &Bytes) {
        match self.phase {
            ReplicaPhase::AwaitingSnapshot => {}
            ReplicaPhase::Online => self.send(events, chunk.clone()),
            ReplicaPhase::Receiving | ReplicaPhase::Loading => {
                self.held_bytes += chunk.len();
                self.held.push(chunk.clone());
            }
        }
    }

    pub fn go_online(&mut self, events: &mut Events, now: i64) {
        log::info!("Synchronization with replica {self} succeeded");
        self.phase = ReplicaPhase::Online;
        self.held_bytes = 0;
        self.heard_at = now;
        mem::take(&mut self.held).into_iter().for_each(|chunk| self.send(events, chunk));
    }

    /// Disconnects the replica if it is silent or too far behind.
    pub(crate) fn supervise(&mut self, events: &mut Events, settings: &Settings, now: i64) {
        // While a replica loads a snapshot, it sends newlines in place of acknowledgements.
        let received = self.client.activity.received_bytes.get();
        if mem::replace(&mut self.received, received) != received {
            self.heard_at = now;
        }
        let (unsent, is_sending) = match self.phase {
            ReplicaPhase::AwaitingSnapshot | ReplicaPhase::Receiving => (0, true),
            ReplicaPhase::Loading | ReplicaPhase::Online => (self.unsent(), false),
        };
        let (owed, limit) = (unsent + self.held_bytes, settings.client_output_buffer_limit.replica);
        // A partial resync may queue the whole backlog at once.
        let exceeds = |limit: usize| limit > 0 && owed >= limit.max(settings.repl_backlog_size);
        let since = self.over_soft_limit_since.or(Some(now)).filter(|_| exceeds(limit.soft));
        self.over_soft_limit_since = since;
        let has_lasted = |since: i64| now.abs_diff(since) / 1000 > limit.soft_seconds;
        if exceeds(limit.hard) || since.is_some_and(has_lasted) {
            log::warn!("Closing replica {self} for overcoming of output buffer limits");
            events.kill(&self.client);
        } else if !is_sending
            && self.kind == SyncKind::Psync
            && self.lag(now) > settings.repl_timeout
        {
            log::warn!("Disconnecting timedout replica {self}");
            events.kill(&self.client);
        }
    }
}

impl std::fmt::Display for Replica {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.address.host, self.address.port)
    }
}
