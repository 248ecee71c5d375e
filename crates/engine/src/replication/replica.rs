//! A replica, as its primary sees it.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use darter_config::{Primary, Settings};
use darter_rdb::Format;

use super::State;
use crate::client::Client;
use crate::mail::Message;
use crate::{Endpoint, Server};

/// What a connection has said of itself with REPLCONF.
#[derive(Clone, Debug, Default)]
pub struct Applicant {
    pub host: Option<String>,
    pub port: u16,
    /// Whether it takes a snapshot that ends with a mark, and so is sent as it is made.
    pub takes_mark: bool,
    pub takes_new_id: bool,
    pub is_valkey: bool,
    pub wants_no_stream: bool,
    pub wants_no_keys: bool,
}

impl Applicant {
    /// The format in which it reads hash fields with deadlines.
    pub(super) fn timed_format(&self) -> Format {
        if self.is_valkey { Format::Valkey } else { Format::Redis }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// It is told no offset, and acknowledges nothing.
    Sync,
    Psync,
}

pub enum Phase {
    AwaitingCut,
    /// It is being sent the snapshot, and the stream is held back.
    Receiving,
    /// It finds the snapshot's mark only if nothing follows, so the stream waits for its word.
    Loading,
    Online,
}

pub struct Replica {
    pub client: Arc<Client>,
    /// Where it listens.
    pub address: Primary,
    pub request: Request,
    pub phase: Phase,
    /// The offsets up to which it has applied the stream, and has it in its append-only file.
    pub applied: Option<u64>,
    pub synced: Option<u64>,
    /// In milliseconds since the Unix epoch.
    pub heard_at: i64,
    /// How many bytes its connection had received by then.
    received: u64,
    over_soft_limit_since: Option<i64>,
    held: Vec<Bytes>,
    held_bytes: usize,
    /// All that its connection has ever been given to send, in bytes.
    posted: u64,
}

impl Replica {
    pub fn new(client: Arc<Client>, applicant: &Applicant, request: Request, now: i64) -> Self {
        let host = applicant.host.clone().unwrap_or_else(|| match &client.peer.remote {
            Endpoint::Tcp(address) => address.ip().to_canonical().to_string(),
            _ => "/unixsocket".into(),
        });
        Replica {
            address: Primary { host, port: applicant.port },
            request,
            phase: Phase::AwaitingCut,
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

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online) && !self.client.is_gone()
    }

    /// In whole seconds.
    pub fn lag(&self, now: i64) -> u64 {
        u64::try_from(now - self.heard_at).unwrap_or(0) / 1000
    }

    /// Whether it is known to have the stream up to `offset`.
    pub fn has_reached(&self, offset: u64) -> bool {
        self.is_online()
            && match self.request {
                Request::Sync => self.unsent() == 0,
                Request::Psync => self.applied >= Some(offset),
            }
    }

    /// In bytes.
    pub fn unsent(&self) -> usize {
        self.posted.saturating_sub(self.client.activity.sent_bytes.get()) as usize
    }

    /// The bytes of the stream that are kept for it.
    pub fn owed(&self) -> usize {
        self.held_bytes + if matches!(self.phase, Phase::Online) { self.unsent() } else { 0 }
    }

    pub fn send(&mut self, server: &Server, bytes: Bytes) {
        self.posted += bytes.len() as u64;
        server.post(self.client.core, Message::Stream(self.client.connection, bytes));
    }

    /// Gives it the next chunk of the stream.
    pub fn feed(&mut self, server: &Server, chunk: &Bytes) {
        match self.phase {
            Phase::AwaitingCut => {}
            Phase::Online => self.send(server, chunk.clone()),
            Phase::Receiving | Phase::Loading => {
                self.held_bytes += chunk.len();
                self.held.push(chunk.clone());
            }
        }
    }

    pub fn go_online(&mut self, server: &Server) {
        log::info!("Synchronization with replica {self} succeeded");
        (self.phase, self.held_bytes, self.heard_at) = (Phase::Online, 0, server.now_ms());
        mem::take(&mut self.held).into_iter().for_each(|chunk| self.send(server, chunk));
    }

    /// Cuts it off if it is silent, or too far behind.
    pub fn supervise(&mut self, server: &Server, settings: &Settings, now: i64) {
        // While it loads a snapshot, it sends newlines in place of acknowledgements.
        let received = self.client.activity.received_bytes.get();
        if mem::replace(&mut self.received, received) != received {
            self.heard_at = now;
        }
        let (unsent, is_sending) = match self.phase {
            Phase::AwaitingCut | Phase::Receiving => (0, true),
            Phase::Loading | Phase::Online => (self.unsent(), false),
        };
        let (owed, limit) = (unsent + self.held_bytes, settings.client_output_buffer_limit.replica);
        // A partial resync may owe it the whole backlog at once.
        let exceeds = |limit: usize| limit > 0 && owed >= limit.max(settings.repl_backlog_size);
        let since = self.over_soft_limit_since.or(Some(now)).filter(|_| exceeds(limit.soft));
        self.over_soft_limit_since = since;
        let is_overdue = |since: i64| now.abs_diff(since) / 1000 > limit.soft_seconds;
        if exceeds(limit.hard) || since.is_some_and(is_overdue) {
            log::warn!("Closing replica {self} for overcoming of output buffer limits");
            server.kill(&self.client);
        } else if !is_sending
            && self.request == Request::Psync
            && self.lag(now) > settings.repl_timeout
        {
            log::warn!("Disconnecting timedout replica {self}");
            server.kill(&self.client);
        }
    }
}

impl std::fmt::Display for Replica {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.address.host, self.address.port)
    }
}

impl State {
    pub fn replica(&mut self, client: &Client) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client.id == client.id)
    }

    pub fn forget_lost_replicas(&mut self) {
        for replica in self.replicas.extract_if(.., |replica| replica.client.is_gone()) {
            log::info!("Connection with replica {replica} lost");
        }
    }

    /// They come back to learn the stream's new name.
    pub fn dismiss_replicas(&mut self, server: &Server) {
        self.replicas.drain(..).for_each(|replica| server.kill(&replica.client));
    }
}
