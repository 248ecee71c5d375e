//! WAIT and WAITAOF. A client waits on its own core, and holds no shard meanwhile.

use std::mem;

use darter_base::ConnectionId;
use darter_commands::Error;
use darter_config::Settings;
use darter_resp::Reply;
use darter_sequencer::{Sequence, ShardId};

use crate::error::ReplicationError;
use crate::state::ReplicationState;

/// How often WAITAOF looks at the server's own file, in milliseconds.
const SYNC_POLL_MS: i64 = 5;

/// What a client is waiting for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WaitKind {
    /// WAIT.
    Applied,
    /// WAITAOF, with its `numlocal`.
    Synced(usize),
    /// The client has sent SHUTDOWN, and is answered only if that fails.
    Shutdown,
}

pub struct Wait {
    pub connection: ConnectionId,
    kind: WaitKind,
    replicas: usize,
    /// In milliseconds since the Unix epoch.
    until: Option<i64>,
    has_asked: bool,
    /// The error to answer with, after CLIENT UNBLOCK or a failed shutdown.
    error: Option<Error>,
}

/// How many local files and replicas have a connection's writes.
#[derive(Clone, Copy)]
struct AckCounts {
    local_files: usize,
    replicas: usize,
}

/// One core's waiting clients.
#[derive(Default)]
pub struct Waits {
    list: Vec<Wait>,
    /// When to check the waits again, if no acknowledgement comes first.
    next: Option<i64>,
}

/// How a wait ends.
pub enum WaitOutcome {
    Answer(Reply),
    Error(Error),
    /// The server has become a replica. The client gets an error and is closed.
    Demoted,
}

impl Wait {
    pub fn new(
        connection: ConnectionId,
        kind: WaitKind,
        replicas: usize,
        until: Option<i64>,
    ) -> Self {
        Wait { connection, kind, replicas, until, has_asked: false, error: None }
    }

    fn counts(
        &self,
        state: &ReplicationState,
        round: Sequence,
        synced: Option<Sequence>,
    ) -> AckCounts {
        let needed = state.stream.backlog.offset_after(round);
        let replicas = state.replicas.iter().filter(|replica| {
            let offset =
                if self.kind == WaitKind::Applied { replica.applied } else { replica.synced };
            state.stream.through >= round && replica.is_online() && offset >= Some(needed)
        });
        AckCounts { local_files: (synced >= Some(round)).into(), replicas: replicas.count() }
    }

    fn local_files(&self) -> usize {
        if let WaitKind::Synced(count) = self.kind { count } else { 0 }
    }

    /// Writes the current counts for a connection whose last write is in `round`. `synced` is the
    /// round up to which the server's own file is synced, if it has one.
    pub fn answer(
        &self,
        state: &ReplicationState,
        round: Sequence,
        synced: Option<Sequence>,
        reply: &mut Reply,
    ) {
        let counts = self.counts(state, round, synced);
        if self.kind != WaitKind::Applied {
            reply.array(2);
            reply.count(counts.local_files);
        }
        reply.count(counts.replicas);
    }

    /// Returns `None` if the client has to keep waiting.
    pub fn review(
        &mut self,
        state: &mut ReplicationState,
        round: Sequence,
        synced: Option<Sequence>,
        settings: &Settings,
        now: i64,
    ) -> Option<WaitOutcome> {
        if self.kind == WaitKind::Shutdown {
            return self.error.take().map(WaitOutcome::Error);
        }
        if state.is_replica() {
            return Some(WaitOutcome::Demoted);
        }
        if let Some(error) = self.error.take() {
            return Some(WaitOutcome::Error(error));
        }
        let counts = self.counts(state, round, synced);
        let is_met = counts.local_files >= self.local_files() && counts.replicas >= self.replicas;
        if is_met || self.until.is_some_and(|until| until < now) {
            let mut reply = Reply::default();
            self.answer(state, round, synced, &mut reply);
            return Some(WaitOutcome::Answer(reply));
        }
        if self.local_files() > 0 && !settings.appendonly {
            return Some(WaitOutcome::Error(ReplicationError::NoAppendOnlyFile.into()));
        }
        let may_ask = state.stream.through >= round && state.failover.is_none();
        if may_ask && counts.replicas < self.replicas && !mem::replace(&mut self.has_asked, true) {
            state.ask_for_acknowledgements();
        }
        None
    }
}

impl Waits {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    #[inline]
    pub fn due(&self) -> Option<i64> {
        self.next
    }

    pub fn add(&mut self, wait: Wait) {
        self.list.push(wait);
    }

    /// Has a wait end at the next review, as if timed out unless there is an error.
    pub fn end(&mut self, connection: ConnectionId, error: Option<Error>) {
        if let Some(wait) = self.list.iter_mut().find(|wait| wait.connection == connection) {
            wait.until = Some(0);
            wait.error = error;
        }
    }

    /// Keeps the waits of `core` for which `goes_on` is true, and asks that the core be told of any
    /// progress.
    pub fn retain(
        &mut self,
        state: &mut ReplicationState,
        core: ShardId,
        now: i64,
        mut goes_on: impl FnMut(&mut Wait, &mut ReplicationState) -> bool,
    ) {
        self.list.retain_mut(|wait| goes_on(wait, state));
        if !self.list.is_empty() {
            state.waiting |= core;
        }
        let poll = self.list.iter().any(|wait| wait.local_files() > 0).then(|| now + SYNC_POLL_MS);
        let timeouts = self.list.iter().filter_map(|wait| Some(wait.until?.saturating_add(1)));
        self.next = timeouts.chain(poll).min();
    }
}
