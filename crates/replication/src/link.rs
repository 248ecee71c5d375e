//! A replica's link to its primary, and the changes of role that begin and end one.

use std::sync::Arc;

use bytes::Bytes;
use darter_base::Client;
use darter_config::Primary;
use darter_sequencer::Sequence;
use darter_store::DbIndex;

use crate::events::{Event, Work};
use crate::position::ReplicationPosition;
use crate::state::ReplicationState;
use crate::stream::Source;
use crate::upstream::{LinkState, Upstream};

impl ReplicationState {
    /// Becomes a replica in `round`, which holds every shard and after which no client's write
    /// comes.
    pub fn follow(&mut self, primary: Primary, round: Sequence) {
        log::info!("Connecting to MASTER {}:{}", primary.host, primary.port);
        self.begin_term(Some(Upstream { opens_after: Some(round), ..Upstream::new(primary) }));
        for replica in self.replicas.extract_if(.., |replica| !replica.is_online()) {
            self.events.kill(&replica.client);
        }
        self.open_link();
    }

    /// Becomes a primary in `round`, which holds every shard.
    pub fn promote(&mut self, round: Sequence) {
        if self.is_replica() {
            log::info!("MASTER MODE enabled");
            self.begin_term(None);
            self.disconnect_replicas();
            self.stream.branch(&*self.platform, round);
        }
    }

    fn begin_term(&mut self, mut upstream: Option<Upstream>) {
        let primary = upstream.as_ref().map(|upstream| upstream.primary.clone());
        self.events.push(Event::PrimaryChanged(primary));
        if let Some(old) = self.upstream.take() {
            if let Some(client) = &old.client {
                self.events.kill(client);
            }
            // Sentinel judges a replica by how long it has been without a primary.
            let lost_at = if old.is_up() { Some(self.platform.now_ms()) } else { old.lost_at };
            upstream.iter_mut().for_each(|new| new.lost_at = lost_at);
        }
        self.upstream = upstream;
        self.term = self.term.next();
        self.review_waits();
    }

    /// Starts following the primary, once the stream has every write of the server's own clients.
    pub(crate) fn open_link(&mut self) {
        let (stream, term) = (&mut self.stream, self.term);
        let Some(upstream) = &mut self.upstream else { return };
        if upstream.opens_after.take_if(|last| !stream.is_on || stream.through >= *last).is_none() {
            return;
        }
        if matches!(stream.source, Source::Log(..)) {
            stream.source = Source::Primary(DbIndex(0));
            stream.reached_in = stream.through;
        }
        let primary = upstream.primary.clone();
        self.work.send(Work::Follow(term, primary)).ok();
    }

    /// Notes how far the link has come. This and the methods below need the server to be a replica.
    pub fn set_link_state(&mut self, link: LinkState) {
        let upstream = self.upstream();
        upstream.state = link;
        if link == LinkState::Connecting {
            upstream.recent_attempts += 1;
            upstream.total_attempts += 1;
        }
    }

    /// The PSYNC that asks for what the server lacks.
    pub fn psync_request(&self) -> Vec<String> {
        let (id, offset) = match &self.stream {
            stream if stream.is_on => (stream.id.clone(), (stream.offset() + 1).to_string()),
            _ => ("?".into(), "-1".into()),
        };
        let failover = self.failover.as_ref().map(|_| "FAILOVER".into());
        ["PSYNC".into(), id, offset].into_iter().chain(failover).collect()
    }

    /// Brings the link up as `client`, for a stream that resumes at the server's offset and is
    /// called `id`. Returns that position, and the round in which the data reached it.
    pub fn link_up(
        &mut self,
        client: &Arc<Client>,
        id: Option<&str>,
    ) -> Option<(ReplicationPosition, Sequence)> {
        if !self.stream.is_on {
            return None;
        }
        if let Some(id) = id.filter(|id| *id != self.stream.id) {
            self.stream.rename(id.into());
            self.disconnect_replicas();
        }
        let upstream = self.upstream();
        upstream.downtime +=
            upstream.lost_at.take().map_or(0, |lost_at| client.connected_at - lost_at);
        upstream.client = Some(client.clone());
        Some((self.stream.position(), self.stream.reached_in))
    }

    /// Adds to the stream the primary's `bytes`, which were applied in `round` and leave `db`
    /// selected.
    pub fn note_applied(&mut self, bytes: Bytes, db: DbIndex, round: Sequence) {
        self.stream.source = Source::Primary(db);
        self.stream.reached_in = round;
        self.broadcast(bytes);
    }

    /// Gives up a stream that could not be applied, so that the next sync is a full one.
    pub fn abandon_stream(&mut self, link: &Arc<Client>) {
        self.events.kill(link);
        self.forget_stream();
    }

    /// For when the data stops matching the stream.
    pub fn forget_stream(&mut self) {
        self.disconnect_replicas();
        self.stream.turn_off(&*self.platform);
        self.advance_drain(self.platform.now_ms());
    }

    fn upstream(&mut self) -> &mut Upstream {
        self.upstream.as_mut().expect("the term is a replica's")
    }
}
