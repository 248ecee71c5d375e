//! FAILOVER's options, and the stage that it has reached.

use darter_commands::{Cursor, Error, Result};
use darter_config::Primary;
use darter_resp::Args;
use darter_sequencer::Sequence;

use crate::error::ReplicationError;
use crate::replica::Replica;

#[derive(Clone, Debug, Default)]
pub struct Failover {
    pub(crate) target: Option<Primary>,
    /// In milliseconds since the Unix epoch.
    pub(crate) deadline: Option<i64>,
    /// Whether the failover goes ahead at the deadline, even if the target has not caught up.
    pub(crate) is_forced: bool,
    pub(crate) stage: Stage,
    /// The round of the FAILOVER command, which tells this failover from a later one.
    pub(crate) begun_in: Sequence,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    /// A replica has to acknowledge the stream up to the round that asked for the failover.
    #[default]
    Draining,
    HandingOver,
}

impl Failover {
    pub fn parse(mut args: Args, now: i64) -> Result<Self> {
        let mut failover = Failover::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"TIMEOUT" if !args.is_empty() && failover.deadline.is_none() => {
                    let timeout @ 1.. = args.int()? else {
                        Err(ReplicationError::FailoverTimeout)?
                    };
                    failover.deadline = Some(now.saturating_add(timeout));
                }
                b"TO" if args.len() >= 2 && failover.target.is_none() => {
                    let host = String::from_utf8_lossy(args.bytes()?).into();
                    failover.target =
                        Some(Primary { host, port: args.int()?.try_into().unwrap_or(0) });
                }
                b"FORCE" if !failover.is_forced => failover.is_forced = true,
                _ => return Err(Error::Syntax),
            }
        }
        Ok(failover)
    }

    pub(crate) fn accepts(&self, replica: &Replica) -> bool {
        let Primary { host, port } = &replica.address;
        self.target.as_ref().is_none_or(|it| it.port == *port && it.host.eq_ignore_ascii_case(host))
    }

    /// The `master_failover_state` of INFO.
    pub(crate) fn stage(&self) -> &'static str {
        if self.stage == Stage::HandingOver { "failover-in-progress" } else { "waiting-for-sync" }
    }
}
