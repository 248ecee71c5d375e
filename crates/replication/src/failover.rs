//! FAILOVER: a primary pauses writes, lets a replica catch up, and changes places with it.

use darter_sequencer::Sequence;

use crate::error::ReplicationError;
use crate::events::Event;
use crate::failover_request::{Failover, Stage};
use crate::replica::Replica;
use crate::state::ReplicationState;

impl ReplicationState {
    fn check_failover(&self, failover: &Failover) -> Result<(), ReplicationError> {
        let target = self.replicas.iter().find(|replica| failover.accepts(replica));
        let has_target = failover.deadline.is_some() && failover.target.is_some();
        Err(match target {
            _ if self.failover.is_some() => ReplicationError::SecondFailover,
            _ if self.upstream.is_some() => ReplicationError::FailoverOfReplica,
            _ if self.replicas.is_empty() || !self.stream.is_on => ReplicationError::NoReplicas,
            _ if failover.is_forced && !has_target => ReplicationError::ForceWithoutTarget,
            None => ReplicationError::UnknownTarget,
            Some(target) if failover.target.is_some() && !target.is_online() => {
                ReplicationError::OfflineTarget
            }
            Some(_) => return Ok(()),
        })
    }

    /// `round` holds every shard, and no client's write comes after it.
    pub fn begin_failover(
        &mut self,
        failover: Failover,
        round: Sequence,
    ) -> Result<(), ReplicationError> {
        self.check_failover(&failover)?;
        log::info!("FAILOVER requested");
        self.failover = Some(Failover { begun_in: round, ..failover });
        self.events.push(Event::FailoverPause(true));
        Ok(())
    }

    /// The round in which the FAILOVER that is under way began.
    pub fn failover_round(&self) -> Option<Sequence> {
        self.failover.as_ref().map(|failover| failover.begun_in)
    }

    /// Checks a PSYNC FAILOVER: this server must be a replica, of the stream called `id`.
    pub fn check_takeover(&self, id: &[u8]) -> Result<(), ReplicationError> {
        self.upstream.as_ref().ok_or(ReplicationError::AlreadyPrimary)?;
        let is_same = self.stream.id.as_bytes().eq_ignore_ascii_case(id);
        if is_same { Ok(()) } else { Err(ReplicationError::ForeignHistory) }
    }

    pub(crate) fn advance_failover(&mut self, now: i64) {
        let Some(failover) = self.failover.as_mut().filter(|it| it.stage == Stage::Draining) else {
            return;
        };
        let is_drained = self.stream.through >= failover.begun_in;
        let offset = Some(self.stream.offset());
        let is_ready = |it: &&Replica| is_drained && it.is_online() && it.applied >= offset;
        let target = match self.replicas.iter().filter(is_ready).find(|it| failover.accepts(it)) {
            Some(replica) => replica.address.clone(),
            None if failover.deadline.is_none_or(|deadline| now < deadline) => {
                return if is_drained {
                    self.ask_for_acknowledgements()
                };
            }
            None => match failover.target.clone().filter(|_| failover.is_forced) {
                Some(target) => {
                    log::info!("FAILOVER time out exceeded, failing over.");
                    target
                }
                None => {
                    log::warn!("FAILOVER aborted: no replica caught up in time");
                    return self.end_failover();
                }
            },
        };
        failover.stage = Stage::HandingOver;
        self.events.push(Event::HandOver(failover.begun_in, target));
    }

    pub fn end_failover(&mut self) {
        if self.failover.take().is_some() {
            self.events.push(Event::FailoverPause(false));
        }
    }
}
