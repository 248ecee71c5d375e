//! What a server's role means for its clients: READONLY, NOREPLICAS and MASTERDOWN.

use darter_config::Settings;

use crate::error::ReplicationError;
use crate::state::ReplicationState;

/// The part of the replication state that every core needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RoleState {
    pub is_replica: bool,
    /// Whether every change goes into the stream.
    pub has_stream: bool,
    lacks_link: bool,
    /// The replicas that are online and within `min-replicas-max-lag`.
    pub(crate) good_replicas: usize,
}

impl ReplicationState {
    pub fn role(&self, settings: &Settings, now: i64) -> RoleState {
        let online = self.replicas.iter().filter(|replica| replica.is_online());
        RoleState {
            is_replica: self.upstream.is_some(),
            has_stream: self.stream.is_on,
            lacks_link: self.upstream.as_ref().is_some_and(|upstream| !upstream.is_up()),
            good_replicas: online.filter(|it| it.lag(now) <= settings.min_replicas_max_lag).count(),
        }
    }
}

impl RoleState {
    /// Whether the role may stand in the way of any request.
    #[inline]
    pub fn is_restrictive(&self, settings: &Settings) -> bool {
        self.is_replica | (self.good_replicas < settings.min_replicas_to_write)
    }

    pub fn admit_write(&self, settings: &Settings) -> Result<(), ReplicationError> {
        let is_short = self.good_replicas < settings.min_replicas_to_write;
        match self.is_replica {
            true if settings.replica_read_only => Err(ReplicationError::ReadOnly),
            false if is_short && settings.min_replicas_max_lag > 0 => {
                Err(ReplicationError::TooFewReplicas)
            }
            _ => Ok(()),
        }
    }

    /// Whether the server is a replica that has lost its primary and may not serve what it has.
    #[inline]
    pub fn withholds_data(&self, settings: &Settings) -> bool {
        self.lacks_link && !settings.replica_serve_stale_data
    }
}
