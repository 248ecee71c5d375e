//! What a server's role means for its clients: READONLY, NOREPLICAS and MASTERDOWN.

use darter_config::Settings;

use super::State;
use super::error::ReplicationError;
use crate::admission;
use crate::core::Core;
use crate::prelude::*;
use crate::scripting::effective_flags;
use crate::session::Session;
use crate::table::Row;

/// The little that every core has to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    pub is_replica: bool,
    lacks_link: bool,
    /// Those that are online and within `min-replicas-max-lag`.
    pub(super) good_replicas: usize,
}

impl State {
    pub fn standing(&self, settings: &Settings, now: i64) -> Standing {
        let online = self.replicas.iter().filter(|replica| replica.is_online());
        Standing {
            is_replica: self.upstream.is_some(),
            lacks_link: self.upstream.as_ref().is_some_and(|upstream| !upstream.is_up()),
            good_replicas: online.filter(|it| it.lag(now) <= settings.min_replicas_max_lag).count(),
        }
    }
}

impl Core {
    /// Whether the server's role may stand in the way of any request.
    #[inline]
    pub fn is_restricted(&self) -> bool {
        self.standing.is_replica
            | (self.standing.good_replicas < self.settings.min_replicas_to_write)
    }

    #[inline(never)]
    pub fn admit_by_role(&self, session: &Session, row: &Row, request: Args) -> Result {
        // The end of a FAILOVER decides what becomes of the writes that it has paused.
        if admission::flags(self, session, row, request).has(Write) && !self.pause.for_failover {
            // MISCONF comes before these, and LOADING after.
            if !self.server.persistence.obstacles.is_loading() {
                self.server.admit_to_data(row, || true)?;
            }
            self.admit_write()?;
        }
        if self.withholds_data() {
            let transaction = session.transaction.iter().filter(|_| row.spec.name == "exec");
            let queued = transaction.flat_map(|transaction| &transaction.queued);
            let mut all = queued.map(|(row, it)| (*row, it.args())).chain([(row, request)]);
            if all.any(|(row, request)| !effective_flags(self, row, request).has(Stale)) {
                Err(ReplicationError::Stale)?;
            }
        }
        Ok(())
    }

    /// Judges a script that has declared no flags, as it starts.
    #[inline]
    pub fn admit_to_stale_data(&self) -> Result<(), ReplicationError> {
        if self.withholds_data() { Err(ReplicationError::Stale) } else { Ok(()) }
    }

    /// Judges a command that a script calls.
    pub fn admit_call_by_role(&self, row: &Row) -> Result<(), ReplicationError> {
        if self.withholds_data() && !row.has(Stale) {
            return Err(ReplicationError::StaleInScript);
        }
        if row.has(Write) { self.admit_write() } else { Ok(()) }
    }

    fn admit_write(&self) -> Result<(), ReplicationError> {
        let (standing, settings) = (&self.standing, &self.settings);
        let is_short = standing.good_replicas < settings.min_replicas_to_write;
        match standing.is_replica {
            true if settings.replica_read_only => Err(ReplicationError::ReadOnly),
            false if is_short && settings.min_replicas_max_lag > 0 => {
                Err(ReplicationError::TooFewReplicas)
            }
            _ => Ok(()),
        }
    }

    fn withholds_data(&self) -> bool {
        self.standing.lacks_link && !self.settings.replica_serve_stale_data
    }
}
