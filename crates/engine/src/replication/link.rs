//! A replica's link to its primary, as the thread that owns the socket sees the server.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use darter_base::{Client, ClientKind, ConnectionId, Login, Peer};
use darter_config::Primary;
use darter_persistence::Dataset;
use darter_replication::{LinkState, ReplicationPosition, ReplicationState, Term};
use darter_sequencer::{Sequence, ShardId};
use darter_store::DbIndex;
use darter_write_log::Consumer;

use super::role::abort_failover;
use super::{Feed, update};
use crate::execution::{Call, Server};
use crate::persistence::{
    Commands, Origin, Outcome, Replay, ReplayError, Terms, apply_from, install_now,
};

/// The most pairs of round and offset kept between two syncs of the append-only file. Further ones
/// replace the last, which only makes the offset that is reported as synced move in longer steps.
const MAX_UNSYNCED: usize = 1024;

/// The task of following one primary, over one connection after another.
pub struct PrimaryLink {
    pub server: Arc<Server>,
    pub primary: Primary,
    term: Term,
}

impl PrimaryLink {
    pub(super) fn new(server: Arc<Server>, term: Term, primary: Primary) -> Self {
        PrimaryLink { server, primary, term }
    }

    /// Whether the append-only file, if there is one, lets the link come up.
    pub fn can_log(&self) -> bool {
        can_log(&self.server)
    }

    pub fn is_wanted(&self) -> bool {
        self.server.replication.state().term() == self.term
    }

    pub fn set_state(&self, link: LinkState) {
        self.update(|state| state.set_link_state(link));
    }

    /// The PSYNC that asks for what the server lacks.
    pub fn request(&self) -> Vec<String> {
        self.server.replication.state().psync_request()
    }

    /// Notes that the primary has granted the request, which completes any FAILOVER.
    pub fn note_granted(&self) {
        self.update(|state| state.end_failover());
    }

    pub fn note_refused(&self) {
        let term = self.term;
        let outcome = self.server.barrier(move |call| {
            if call.core.server.replication.state().term() == term {
                abort_failover(call, "Failover target rejected psync request").ok();
            }
        });
        outcome.recv().ok();
    }

    /// Whether the server has no key that a full sync would replace.
    pub fn has_no_keys(&self) -> bool {
        self.server.telemetry.total(|stats| &stats.keys) == 0
    }

    /// Drops all data to make room for a snapshot, and gives `follower` the write log from there on.
    /// The server has to be [`Loading`](super::Loading).
    pub fn discard_data(&self, follower: Box<dyn Consumer>) -> Result<(), String> {
        super::loading::discard_data(&self.server, self.term, follower)
    }

    /// Replaces all data with a snapshot of the primary's at `position`, and gives `follower` the
    /// write log from there on. Returns how many changes there have ever been.
    pub fn replace_data(
        &self,
        dataset: Dataset,
        position: ReplicationPosition,
        follower: Box<dyn Consumer>,
    ) -> Result<u64, String> {
        let (term, position) = (self.term, position.in_database_of(&dataset.extras));
        if position.db.index() >= self.server.settings().databases {
            return Err(format!("database {} is beyond the `databases` setting", position.db.0));
        }
        let outcome = self.server.barrier(move |call| {
            if call.core.server.replication.state().term() != term {
                call.core.effects.garbage.push(Box::new(dataset));
                return Err("the server no longer follows it".into());
            }
            install_now(call, dataset).map_err(|error| error.to_string())?;
            adopt_stream(call, position);
            call.follow_log(follower);
            Ok(call.changes())
        });
        outcome.recv().map_err(|error| error.to_string())?
    }

    /// Brings the link up, for a stream that resumes at the server's offset and is called `id`.
    pub fn open(&self, peer: Peer, id: Option<&str>) -> Option<LinkInput> {
        let (server, now) = (&self.server, self.server.now_ms());
        let (core, connection) = (ShardId::new(0), ConnectionId::NONE);
        let client = Arc::new(Client::new(server.clients.next_id(), core, connection, peer, now));
        let mut profile = client.profile();
        profile.kind = ClientKind::Primary;
        profile.login = Login::EXEMPT;
        drop(profile);
        let (ReplicationPosition { offset, db, .. }, round) = self.update(|state| {
            let resumed = state.link_up(&client, id)?;
            server.clients.add(client.clone(), usize::MAX);
            Some(resumed)
        })??;
        let replay = Replay::new(server.clone(), offset, db);
        let unsynced = VecDeque::from([(round, offset)]);
        let server = server.clone();
        Some(LinkInput {
            server,
            client,
            replay,
            running: None,
            held_back: VecDeque::new(),
            applied: offset,
            unsynced,
            synced: None,
        })
    }

    fn update<R>(&self, change: impl FnOnce(&mut ReplicationState) -> R) -> Option<R> {
        update(&self.server, |state| (state.term() == self.term).then(|| change(state)))
    }
}

/// Applies the stream of a link that is up. Dropping it takes the link down.
pub struct LinkInput {
    server: Arc<Server>,
    client: Arc<Client>,
    replay: Replay,
    /// One part is applied while the next is read.
    running: Option<(Part, Receiver<Outcome>)>,
    /// The parts that CLIENT PAUSE has held back, oldest first.
    held_back: VecDeque<Part>,
    applied: u64,
    unsynced: VecDeque<(Sequence, u64)>,
    synced: Option<u64>,
}

/// What one read brought, with the offset and the selected database after it.
struct Part {
    commands: Result<Arc<Commands>, ReplayError>,
    offset: u64,
    db: DbIndex,
}

impl LinkInput {
    /// The link closes on CLIENT KILL, on a change of role, and when the stream cannot be applied.
    pub fn is_open(&self) -> bool {
        !self.client.is_gone()
    }

    /// Returns whether the primary has asked for an acknowledgement.
    pub fn feed(&mut self, bytes: &[u8]) -> bool {
        self.client.activity.touch(self.server.now_ms());
        self.client.activity.received_bytes.add(bytes.len() as u64);
        let commands = self.replay.feed(bytes);
        let (offset, db) = self.replay.position();
        if commands.as_ref().is_ok_and(Commands::is_empty) {
            return false;
        }
        let is_asked = commands.as_ref().map_or(true, |commands| commands.asks_for_ack);
        self.await_applied();
        self.held_back.push_back(Part { commands: commands.map(Arc::new), offset, db });
        self.apply_next();
        is_asked
    }

    /// While this holds, [`LinkInput::apply_next`] is to be tried now and then, and no more is fed.
    pub fn is_held_back(&self) -> bool {
        !self.held_back.is_empty()
    }

    pub fn apply_next(&mut self) {
        self.await_applied();
        let Some(Part { commands, offset, db }) = self.held_back.pop_front() else { return };
        match commands {
            Ok(commands) => {
                let origin = FromPrimary { link: self.client.clone(), db };
                let outcome = apply_from(&self.server, commands.clone(), origin);
                self.running = Some((Part { commands: Ok(commands), offset, db }, outcome));
            }
            Err(error) if self.is_open() => abandon(&self.server, &self.client, &error),
            Err(_) => {}
        }
    }

    /// The offsets up to which the stream is applied, and is synced to the append-only file.
    pub fn progress(&mut self) -> (u64, Option<u64>) {
        self.await_applied();
        let durable = self.server.persistence.update(|status| status.synced_round());
        while let Some((_, offset)) = self.unsynced.pop_front_if(|it| Some(it.0) <= durable) {
            self.synced = Some(offset);
        }
        (self.applied, self.synced)
    }

    fn await_applied(&mut self) {
        let Some((part, outcome)) = self.running.take() else { return };
        match outcome.recv() {
            Ok(Ok(Some(round))) => {
                self.applied = part.offset;
                self.unsynced.truncate(MAX_UNSYNCED - 1);
                self.unsynced.push_back((round, part.offset));
            }
            Ok(Ok(None)) if self.is_open() => self.held_back.push_front(part),
            Ok(Ok(None) | Err(_)) | Err(_) => {}
        }
    }
}

fn abandon(server: &Server, link: &Arc<Client>, error: &ReplayError) {
    log::error!(
        "== CRITICAL == Cannot apply the primary's stream {error}. The link is closed, and the next \
         sync will be a full one"
    );
    update(server, |state| state.abandon_stream(link));
}

/// While the log cannot be written, writes would pile up in memory. The link is down meanwhile, so
/// that neither the primary nor Sentinel counts on this replica.
fn can_log(server: &Server) -> bool {
    server.persistence.is_healthy()
        || server.persistence.update(|status| status.log_error.is_none())
        || server.settings().replica_ignore_disk_write_errors
}

impl Drop for LinkInput {
    fn drop(&mut self) {
        self.await_applied();
        self.server.kill(&self.client);
        update(&self.server, |_| ());
    }
}

/// The primary, as the origin of commands after which `db` is selected.
struct FromPrimary {
    link: Arc<Client>,
    db: DbIndex,
}

impl Origin for FromPrimary {
    fn admit(&self, call: &Call) -> Option<Terms> {
        let server = &call.core.server;
        if !can_log(server) {
            server.kill(&self.link);
        }
        if self.link.is_gone() || call.core.pause.end(call.core.clock).is_some() {
            return None;
        }
        // Replicas get the bytes as they came, so only a file has any use for the journal.
        let are_logged = server.persistence.update(|it| it.may_append());
        Some(Terms { client: Some(self.link.clone()), are_logged })
    }

    fn note_failure(&self, server: &Server, error: &ReplayError) {
        abandon(server, &self.link, error);
    }

    fn note_applied(&self, call: &mut Call, commands: &Commands) {
        self.link.profile().db = self.db;
        update(&call.core.server, |state| {
            state.note_applied(commands.bytes(), self.db, call.moment.sequence)
        });
    }
}

/// Declares that the data matches a primary's at `position`. Only a barrier task may call this.
fn adopt_stream(call: &mut Call, position: ReplicationPosition) {
    let server = &call.core.server;
    let generation = update(server, |state| state.adopt_stream(position, call.moment.sequence));
    if let Some(feed) = generation.map(|generation| Feed::boxed(server, generation)) {
        call.follow_log(feed);
    }
}

/// Resumes the stream at `position`, where the data that has just been loaded was saved: as a
/// replica, or as a primary whose replicas may resync partially. Those still have the `expired`
/// keys that the load skipped.
pub fn resume_stream(
    server: &Server,
    position: ReplicationPosition,
    expired: Vec<(DbIndex, Box<[u8]>)>,
) {
    if position.db.index() >= server.settings().databases {
        return;
    }
    server.barrier(move |call| {
        adopt_stream(call, position);
        update(&call.core.server, |state| {
            if !state.is_replica() {
                state.resume_as_primary(&expired, call.moment.sequence);
            }
        });
    });
}
