//! How a connection becomes a replica, and what it reports afterwards.

use std::sync::Arc;

use darter_base::Client;
use darter_sequencer::Sequence;

use crate::error::ReplicationError;
use crate::events::{Events, Work};
use crate::position::ReplicationPosition;
use crate::replica::{Replica, ReplicaOptions, ReplicaPhase, SyncKind};
use crate::state::ReplicationState;
use crate::stream::Source;

pub enum SyncOutcome {
    Partial,
    Full,
}

impl ReplicationState {
    pub fn check_can_serve(&self) -> Result<(), ReplicationError> {
        match &self.upstream {
            _ if self.failover.is_some() => Err(ReplicationError::SyncInFailover),
            Some(upstream) if !upstream.is_up() => Err(ReplicationError::SyncWithoutLink),
            _ => Ok(()),
        }
    }

    /// Adds a replica, with a partial resync if `resume_at` names an id and an offset that the
    /// backlog covers.
    ///
    /// If this turns the stream on, `follow_log` must add a consumer to the write log for the given
    /// generation. It is called before the full sync is handed to its thread, or the writes between
    /// the snapshot and that consumer would never reach the replica.
    pub fn add_replica(
        &mut self,
        client: &Arc<Client>,
        options: ReplicaOptions,
        resume_at: Option<(&[u8], u64)>,
        follow_log: impl FnOnce(u64),
    ) -> SyncOutcome {
        let kind = if resume_at.is_some() { SyncKind::Psync } else { SyncKind::Sync };
        let now = self.platform.now_ms();
        let mut replica = Replica::new(client.clone(), &options, kind, now);
        log::info!("Replica {replica} asks for synchronization");
        self.seal();
        if let Some((id, offset)) = resume_at
            && !options.rdb_only
            && self.stream.continues(id, offset)
        {
            self.resume(&mut replica, &options, offset);
            self.replicas.push(replica);
            return SyncOutcome::Partial;
        }
        if !options.rdb_only
            && let Some(generation) = self.stream.turn_on(now)
        {
            follow_log(generation);
        }
        self.replicas.push(replica);
        self.work.send(Work::FullSync(client.clone(), options, kind)).ok();
        SyncOutcome::Full
    }

    fn resume(&mut self, replica: &mut Replica, options: &ReplicaOptions, offset: u64) {
        let stream = &self.stream;
        log::info!(
            "Partial resynchronization request from {replica} accepted. Sending {} bytes of backlog",
            stream.offset() - offset
        );
        let id = if options.supports_psync2 { &stream.id } else { "" };
        replica
            .send(&mut self.events, format!("{}\r\n", format!("+CONTINUE {id}").trim_end()).into());
        replica.phase = ReplicaPhase::Online;
        stream.backlog.since(offset).for_each(|chunk| replica.send(&mut self.events, chunk));
    }

    /// Records a REPLCONF ACK: the offsets that a replica has applied, and has synced to its
    /// append-only file.
    pub fn acknowledge(&mut self, client: &Client, applied: u64, synced: Option<u64>) {
        let now = self.platform.now_ms();
        let Some(replica) = self.replicas.iter_mut().find(|it| it.client.id == client.id) else {
            return;
        };
        replica.applied = replica.applied.max(Some(applied));
        replica.synced = replica.synced.max(synced);
        replica.heard_at = now;
        if matches!(replica.phase, ReplicaPhase::Loading) {
            replica.go_online(&mut self.events, now);
        }
        self.review_waits();
        self.advance_failover(now);
        self.advance_drain(now);
    }

    /// Where a snapshot that was begun in `round` falls in a primary's stream. The write log has to
    /// be at exactly that round.
    pub fn mark_snapshot(&mut self, round: Sequence) -> ReplicationPosition {
        self.seal();
        // The new replica has not seen which database is selected.
        if let Source::Log(first, _) = self.stream.source {
            self.stream.source = Source::log_from(first.max(round));
        }
        self.stream.position()
    }

    /// Keeps the stream from `position` on for a replica that is about to be sent its snapshot.
    /// Returns false if the stream has moved on, or the replica is gone.
    pub fn hold_stream(&mut self, client: &Client, position: &ReplicationPosition) -> bool {
        let continues = self.stream.continues(position.id.as_bytes(), position.offset);
        let replica = self.replicas.iter_mut().find(|it| it.client.id == client.id);
        let Some(replica) = replica.filter(|_| continues) else { return false };
        replica.phase = ReplicaPhase::Receiving;
        self.stream
            .backlog
            .since(position.offset)
            .for_each(|chunk| replica.feed(&mut self.events, &chunk));
        true
    }

    /// For the thread that sends a replica its snapshot.
    pub fn replica(&mut self, client: &Client) -> Option<(&mut Replica, &mut Events)> {
        let replica = self.replicas.iter_mut().find(|it| it.client.id == client.id)?;
        Some((replica, &mut self.events))
    }
}
