//! A replica's link to its primary, as the thread that owns the socket sees the server.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use bytes::Bytes;
use darter_config::Primary;
use darter_store::DbIndex;

use super::role::{Term, Upstream};
use super::stream::Source;
use super::{Bookmark, State};
use crate::acl::Login;
use crate::call::Call;
use crate::client::{Client, ClientKind};
use crate::order::Sequence;
use crate::persistence::{Commands, Dataset, Replay, ReplayError};
use crate::write_log::Consumer;
use crate::{ConnectionId, Peer, Server, ShardId};

/// The most places remembered between two syncs of the append-only file. Further ones replace the
/// last, which only makes the offset that is reported as synced move in longer steps.
const MOST_UNSYNCED: usize = 1024;

/// How far a link that is not up has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    Connect,
    Connecting,
    Handshake,
    /// With the bytes of the snapshot read, their total if it is known, and when the last came.
    Sync {
        read: u64,
        total: Option<u64>,
        read_at: i64,
    },
}

/// The task of following one primary, over one connection after another.
pub struct Uplink {
    pub server: Arc<Server>,
    pub primary: Primary,
    term: Term,
}

impl Uplink {
    pub(super) fn new(server: Arc<Server>, term: Term, primary: Primary) -> Self {
        Uplink { server, primary, term }
    }

    pub fn is_wanted(&self) -> bool {
        self.server.replication.state().term == self.term
    }

    pub fn enter(&self, link: LinkState) {
        self.update(|state| {
            let upstream = state.upstream();
            upstream.state = link;
            if link == LinkState::Connecting {
                upstream.attempts = (upstream.attempts.0 + 1, upstream.attempts.1 + 1);
            }
        });
    }

    /// The PSYNC that asks for what the server lacks.
    pub fn request(&self) -> Vec<String> {
        let state = self.server.replication.state();
        let (id, offset) = match &state.stream {
            stream if stream.is_on => (stream.id.clone(), (stream.offset() + 1).to_string()),
            _ => ("?".into(), "-1".into()),
        };
        let failover = state.failover.as_ref().map(|_| "FAILOVER".into());
        ["PSYNC".into(), id, offset].into_iter().chain(failover).collect()
    }

    /// Notes that the primary has granted the request, which completes any FAILOVER.
    pub fn note_granted(&self) {
        self.update(|state| state.end_failover(&self.server));
    }

    pub fn note_refused(&self) {
        let term = self.term;
        let outcome = self.server.errand(move |call| {
            if call.core.server.replication.state().term == term {
                call.abort_failover("Failover target rejected psync request").ok();
            }
        });
        outcome.recv().ok();
    }

    /// Whether the server has no key that a full sync would replace.
    pub fn has_no_keys(&self) -> bool {
        self.server.total(|stats| &stats.keys) == 0
    }

    /// Replaces all data with a snapshot of the primary's at `bookmark`, and gives `follower` the
    /// write log from there on. Returns how many changes there have ever been.
    pub fn replace_data(
        &self,
        dataset: Dataset,
        bookmark: Bookmark,
        follower: Box<dyn Consumer>,
    ) -> Result<u64, String> {
        let (term, bookmark) = (self.term, bookmark.in_database_of(&dataset.extras));
        if bookmark.db.index() >= self.server.settings().databases {
            return Err(format!("database {} is beyond the `databases` setting", bookmark.db.0));
        }
        let outcome = self.server.errand(move |call| {
            if call.core.server.replication.state().term != term {
                call.core.effects.garbage.push(Box::new(dataset));
                return Err("the server no longer follows it".into());
            }
            call.install(dataset).map_err(|error| error.to_string())?;
            call.adopt_stream(bookmark);
            call.follow_log(follower);
            Ok(call.changes())
        });
        outcome.recv().map_err(|error| error.to_string())?
    }

    /// Brings the link up, for a stream that goes on from the server's offset and is called `id`.
    pub fn open(&self, peer: Peer, id: Option<&str>) -> Option<Tap> {
        let (server, now) = (&self.server, self.server.now_ms());
        let (core, connection) = (ShardId::new(0), ConnectionId::NONE);
        let client = Arc::new(Client::new(server.next_client_id(), core, connection, peer, now));
        let mut profile = client.profile();
        (profile.kind, profile.login) = (ClientKind::Primary, Login::EXEMPT);
        drop(profile);
        let (Bookmark { offset, db, .. }, round) = self.update(|state| {
            if !state.stream.is_on {
                return None;
            }
            if let Some(id) = id.filter(|id| *id != state.stream.id) {
                state.stream.rename(id.into());
                state.dismiss_replicas(server);
            }
            server.clients.add(client.clone(), usize::MAX);
            let upstream = state.upstream();
            upstream.downtime += upstream.lost_at.take().map_or(0, |lost_at| now - lost_at);
            upstream.client = Some(client.clone());
            Some((state.stream.bookmark(), state.stream.reached_in))
        })??;
        let replay = Replay::new(server.clone(), offset, db);
        let unsynced = VecDeque::from([(round, offset)]);
        let server = server.clone();
        Some(Tap { server, client, replay, running: None, applied: offset, unsynced, synced: None })
    }

    fn update<R>(&self, update: impl FnOnce(&mut State) -> R) -> Option<R> {
        self.server.update_replication(|state| (state.term == self.term).then(|| update(state)))
    }
}

impl State {
    fn upstream(&mut self) -> &mut Upstream {
        self.upstream.as_mut().expect("the term is a replica's")
    }
}

/// Takes in the stream of a link that is up. Dropping it takes the link down.
pub struct Tap {
    server: Arc<Server>,
    client: Arc<Client>,
    replay: Replay,
    /// One part is applied while the next is read. It gives its round and the offset after it.
    running: Option<Receiver<Option<(Sequence, u64)>>>,
    applied: u64,
    unsynced: VecDeque<(Sequence, u64)>,
    synced: Option<u64>,
}

impl Tap {
    /// It closes on CLIENT KILL, on a change of role, and when only a full sync can go on.
    pub fn is_open(&self) -> bool {
        !self.client.is_gone()
    }

    /// Returns whether the primary has asked for an acknowledgement.
    pub fn feed(&mut self, bytes: &[u8]) -> bool {
        self.client.activity.touch(self.server.now_ms());
        self.client.activity.received_bytes.add(bytes.len() as u64);
        let (commands, client) = (self.replay.feed(bytes), self.client.clone());
        let (offset, db) = self.replay.position();
        if commands.as_ref().is_ok_and(Commands::is_empty) {
            return false;
        }
        let is_asked = commands.as_ref().map_or(true, |commands| commands.asks_for_ack);
        self.settle();
        self.running = Some(self.server.errand(move |call| {
            call.apply_from(client, commands, db).then_some((call.moment.sequence, offset))
        }));
        is_asked
    }

    /// The offsets up to which the stream is applied, and is synced to the append-only file.
    pub fn progress(&mut self) -> (u64, Option<u64>) {
        self.settle();
        let durable = self.server.update_persistence(|status| status.synced_round());
        while let Some((_, offset)) = self.unsynced.pop_front_if(|it| Some(it.0) <= durable) {
            self.synced = Some(offset);
        }
        (self.applied, self.synced)
    }

    fn settle(&mut self) {
        if let Some(place) = self.running.take().and_then(|outcome| outcome.recv().ok()?) {
            self.applied = place.1;
            self.unsynced.truncate(MOST_UNSYNCED - 1);
            self.unsynced.push_back(place);
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.settle();
        self.server.kill(&self.client);
        self.server.update_replication(|_| ());
    }
}

impl Call<'_> {
    /// Applies commands of the link's, after which `db` is selected, and passes their bytes on.
    /// Returns false if the link is closed.
    fn apply_from(
        &mut self,
        link: Arc<Client>,
        commands: Result<Commands, ReplayError>,
        db: DbIndex,
    ) -> bool {
        if link.is_gone() {
            return false;
        }
        let server = self.core.server.clone();
        self.caller.to_mut().client = link.clone();
        // Replicas get the bytes as they came, so only a file has any use for the journal.
        self.core.effects.journal.enabled &= server.update_persistence(|it| it.may_append());
        let outcome = commands.and_then(|it| self.apply(&it, Self::invoke).map(|()| it));
        link.profile().db = db;
        if self.core.memory_limit().is_some() {
            self.core.tidying.press();
        }
        server.update_replication(|state| match outcome {
            Ok(commands) => {
                (state.stream.source, state.stream.reached_in) =
                    (Source::Primary(db), self.moment.sequence);
                state.broadcast(&server, Bytes::from(commands.into_bytes()));
                true
            }
            Err(error) => {
                log::error!(
                    "== CRITICAL == Cannot apply the primary's stream {error}. The link is \
                     closed, and the next sync will be a full one"
                );
                server.kill(&link);
                state.dismiss_replicas(&server);
                state.stream.turn_off(&*server.platform);
                state.advance_drain(&server, self.core.clock);
                false
            }
        })
    }
}
