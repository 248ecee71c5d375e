//! FAILOVER: a primary pauses writes, lets a replica catch up, and changes places with it.

use darter_config::Primary;

use super::State;
use super::error::ReplicationError;
use super::replica::Replica;
use crate::Server;
use crate::order::Sequence;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[Definition::session(
    failover,
    Spec::new("failover", -1).flags(&[Admin, NoScript, Stale]).reach(Reach::Everything).docs(
        "6.2.0",
        "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
        "Changes places with a replica, losing no write.",
    ),
)
.fenced()];

#[derive(Clone, Debug, Default)]
pub struct Failover {
    heir: Option<Primary>,
    /// In milliseconds since the Unix epoch.
    deadline: Option<i64>,
    /// Whether it goes ahead at the deadline.
    is_forced: bool,
    stage: Stage,
    /// The round that asked for it, which tells it from a later one.
    begun_in: Sequence,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// A replica has to acknowledge the stream up to the round that asked for the failover.
    #[default]
    Draining,
    HandingOver,
}

impl Failover {
    fn parse(mut args: Args, now: i64) -> Result<Self> {
        let mut failover = Failover::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"TIMEOUT" if !args.is_empty() && failover.deadline.is_none() => {
                    let timeout @ 1.. = args.int()? else {
                        Err(ReplicationError::FailoverTimeout)?
                    };
                    failover.deadline = Some(now.saturating_add(timeout));
                }
                b"TO" if args.len() >= 2 && failover.heir.is_none() => {
                    let host = String::from_utf8_lossy(args.bytes()?).into();
                    failover.heir =
                        Some(Primary { host, port: args.int()?.try_into().unwrap_or(0) });
                }
                b"FORCE" if !failover.is_forced => failover.is_forced = true,
                _ => return Err(Error::Syntax),
            }
        }
        Ok(failover)
    }

    fn accepts(&self, replica: &Replica) -> bool {
        let Primary { host, port } = &replica.address;
        self.heir.as_ref().is_none_or(|it| it.port == *port && it.host.eq_ignore_ascii_case(host))
    }

    /// As INFO spells it.
    pub fn stage(&self) -> &'static str {
        if self.stage == Stage::HandingOver { "failover-in-progress" } else { "waiting-for-sync" }
    }
}

fn failover(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    if args.len() == 1 && { args }.accept("ABORT") {
        call.abort_failover("FAILOVER ABORT was sent")?;
        reply.ok();
        return Ok(());
    }
    let (server, begun_in) = (&call.core.server, call.moment.sequence);
    let failover = Failover { begun_in, ..Failover::parse(args, call.wall_clock)? };
    server.update_replication(|state| {
        state.check_failover(&failover)?;
        state.failover = Some(failover);
        server.change_pause(|pause| pause.for_failover = true);
        Ok::<_, ReplicationError>(())
    })?;
    log::info!("FAILOVER requested");
    reply.ok();
    Ok(())
}

impl State {
    fn check_failover(&self, failover: &Failover) -> Result<(), ReplicationError> {
        let heir = self.replicas.iter().find(|replica| failover.accepts(replica));
        let is_aimed = failover.deadline.is_some() && failover.heir.is_some();
        Err(match heir {
            _ if self.failover.is_some() => ReplicationError::SecondFailover,
            _ if self.upstream.is_some() => ReplicationError::FailoverOfReplica,
            _ if self.replicas.is_empty() || !self.stream.is_on => ReplicationError::NoHeir,
            _ if failover.is_forced && !is_aimed => ReplicationError::AimlessForce,
            None => ReplicationError::UnknownHeir,
            Some(heir) if failover.heir.is_some() && !heir.is_online() => {
                ReplicationError::OfflineHeir
            }
            Some(_) => return Ok(()),
        })
    }

    fn failover_of(&mut self, round: Sequence) -> Option<&mut Failover> {
        self.failover.as_mut().filter(|failover| failover.begun_in == round)
    }

    pub fn advance_failover(&mut self, server: &Server, now: i64) {
        let Some(failover) = self.failover.as_mut().filter(|it| it.stage == Stage::Draining) else {
            return;
        };
        let is_drained = self.stream.through >= failover.begun_in;
        let offset = Some(self.stream.offset());
        let is_ready = |it: &&Replica| is_drained && it.is_online() && it.applied >= offset;
        let heir = match self.replicas.iter().filter(is_ready).find(|it| failover.accepts(it)) {
            Some(replica) => replica.address.clone(),
            None if failover.deadline.is_none_or(|deadline| now < deadline) => {
                return if is_drained {
                    self.ask_for_acknowledgements(server)
                };
            }
            None => match failover.heir.clone().filter(|_| failover.is_forced) {
                Some(heir) => {
                    log::info!("FAILOVER time out exceeded, failing over.");
                    heir
                }
                None => {
                    log::warn!("FAILOVER aborted: no replica caught up in time");
                    return self.end_failover(server);
                }
            },
        };
        failover.stage = Stage::HandingOver;
        let begun_in = failover.begun_in;
        server.errand(move |call| {
            if call.core.server.replication.state().failover_of(begun_in).is_some() {
                call.follow(heir);
            }
        });
    }

    pub fn end_failover(&mut self, server: &Server) {
        if self.failover.take().is_some() {
            server.change_pause(|pause| pause.for_failover = false);
        }
    }
}

/// These are for a call that holds every shard.
impl Call<'_> {
    pub(super) fn abort_failover(&mut self, reason: &str) -> Result<(), ReplicationError> {
        let server = self.core.server.clone();
        server.replication.state().failover.as_ref().ok_or(ReplicationError::NoFailover)?;
        log::warn!("FAILOVER aborted: {reason}");
        self.promote();
        server.update_replication(|state| state.end_failover(&server));
        Ok(())
    }

    /// Becomes the primary at the request of the old one, whose stream is called `id`.
    pub(super) fn take_over(&mut self, id: &[u8]) -> Result<(), ReplicationError> {
        let state = self.core.server.replication.state();
        state.upstream.as_ref().ok_or(ReplicationError::AlreadyPrimary)?;
        if !state.stream.id.as_bytes().eq_ignore_ascii_case(id) {
            return Err(ReplicationError::ForeignHistory);
        }
        drop(state);
        self.promote();
        Ok(())
    }
}
