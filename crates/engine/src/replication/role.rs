//! REPLICAOF: becoming a replica, and becoming a primary.

use std::convert::Infallible;
use std::sync::Arc;

use darter_config::Primary;
use darter_store::DbIndex;

use super::error::ReplicationError;
use super::stream::Source;
use super::{Assignment, LinkState, State, Uplink};
use crate::client::{Client, ClientKind};
use crate::mail::Message;
use crate::order::Sequence;
use crate::prelude::*;
use crate::{Server, ShardId};

const fn changes_role(name: &'static str, since: &'static str) -> Definition {
    let spec = Spec::new(name, 3)
        .flags(&[Admin, NoScript, Stale, NoAsyncLoading])
        .reach(Reach::Everything)
        .docs(since, "<host port | NO ONE>", "Follows another server, or stops following.");
    Definition::session(replicaof, spec).fenced()
}

pub const COMMANDS: &[Definition] =
    &[changes_role("replicaof", "5.0.0"), changes_role("slaveof", "1.0.0")];

/// Counts the changes of role. Work that was begun in an earlier term has no effect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Term(u64);

/// A replica's primary, and how the link to it stands. Times are in milliseconds since the epoch.
pub struct Upstream {
    pub primary: Primary,
    pub state: LinkState,
    /// The link, while it is up.
    pub client: Option<Arc<Client>>,
    /// The link waits until the stream has this round, after which no client's write is left.
    opens_after: Option<Sequence>,
    pub lost_at: Option<i64>,
    /// How long it was down before it last came up.
    pub downtime: i64,
    /// Since it was last up, and ever.
    pub attempts: (u64, u64),
}

impl Upstream {
    pub fn new(primary: Primary) -> Self {
        Upstream {
            primary,
            state: LinkState::Connect,
            client: None,
            opens_after: Some(Sequence::default()),
            lost_at: None,
            downtime: 0,
            attempts: (0, 0),
        }
    }

    pub fn is_up(&self) -> bool {
        self.client.is_some()
    }

    pub fn notice_loss(&mut self, now: i64) {
        if self.client.take_if(|client| client.is_gone()).is_some() {
            (self.state, self.lost_at, self.attempts.0) = (LinkState::Connect, Some(now), 0);
        }
    }
}

fn replicaof(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    if call.core.server.replication.state().failover.is_some() {
        Err(ReplicationError::RoleInFailover)?;
    }
    let mut words = args;
    if words.accept("NO") && words.accept("ONE") {
        call.promote();
        reply.ok();
        return Ok(());
    }
    if call.caller.client.profile().kind == ClientKind::Replica {
        Err(ReplicationError::FromReplica)?;
    }
    let port = args.after(1).int().ok().and_then(|port| u16::try_from(port).ok());
    let port = port.ok_or(ReplicationError::InvalidPort)?;
    // It goes into INFO and the configuration file as one word.
    let is_word = |host: &&str| !host.is_empty() && host.bytes().all(|it| it.is_ascii_graphic());
    let host =
        str::from_utf8(&args[0]).ok().filter(is_word).ok_or(ReplicationError::InvalidHost)?;
    let is_same = |old: &Primary| old.host.eq_ignore_ascii_case(host) && old.port == port;
    if call.core.server.settings().replicaof.as_ref().is_some_and(is_same) {
        reply.status("OK Already connected to specified master");
    } else {
        call.follow(Primary { host: host.into(), port });
        reply.ok();
    }
    Ok(())
}

/// These are for a call that holds every shard.
impl Call<'_> {
    /// No write may have been admitted that comes later in the order.
    pub(super) fn follow(&mut self, primary: Primary) {
        log::info!("Connecting to MASTER {}:{}", primary.host, primary.port);
        self.dismiss_waiters(&ReplicationError::Demoted.into());
        let (server, opens_after) = (&self.core.server, Some(self.moment.sequence));
        server.update_replication(|state| {
            state.begin_term(server, Some(Upstream { opens_after, ..Upstream::new(primary) }));
            for replica in state.replicas.extract_if(.., |replica| !replica.is_online()) {
                server.kill(&replica.client);
            }
            state.open_link();
        });
    }

    pub(super) fn promote(&mut self) {
        for shard in self.held.shards().iter() {
            let noted = std::mem::take(&mut self.held.audience(shard).local_deadlines);
            self.core.effects.garbage.push(Box::new(noted));
        }
        let server = &self.core.server;
        server.update_replication(|state| {
            if state.upstream.is_none() {
                return;
            }
            log::info!("MASTER MODE enabled");
            state.begin_term(server, None);
            state.dismiss_replicas(server);
            state.stream.branch(server, self.moment.sequence);
        });
    }
}

impl State {
    fn begin_term(&mut self, server: &Server, mut upstream: Option<Upstream>) {
        let primary = upstream.as_ref().map(|upstream| upstream.primary.clone());
        let Ok(_) = server.settings.update::<_, Infallible>(|settings| {
            Ok(std::mem::replace(&mut settings.replicaof, primary))
        });
        if let Some(old) = self.upstream.take() {
            old.client.as_ref().inspect(|client| server.kill(client));
            // Sentinel judges a replica by how long it has been without a primary.
            let lost_at = if old.is_up() { Some(server.now_ms()) } else { old.lost_at };
            upstream.iter_mut().for_each(|new| new.lost_at = lost_at);
        }
        (self.upstream, self.term) = (upstream, Term(self.term.0 + 1));
        self.stir_waits(server);
    }

    /// Hands the stream over to the link, once it has every write of the server's own.
    pub fn open_link(&mut self) {
        let (stream, term) = (&mut self.stream, self.term);
        let Some(upstream) = &mut self.upstream else { return };
        if upstream.opens_after.take_if(|last| !stream.is_on || stream.through >= *last).is_none() {
            return;
        }
        if matches!(stream.source, Source::Log(..)) {
            (stream.source, stream.reached_in) = (Source::Primary(DbIndex(0)), stream.through);
        }
        let primary = upstream.primary.clone();
        self.assign(move |server| Assignment::Follow(Uplink::new(server, term, primary)));
    }
}

impl Server {
    /// Runs `work` after every request that any core has admitted so far. A core may have admitted
    /// writes before it saw a pause that an errand began, and they come later in the order than that.
    pub(crate) fn after_admitted(&self, work: impl FnOnce(&mut Call) + Send + 'static) {
        self.after_admitted_from(0, Box::new(work));
    }

    fn after_admitted_from(&self, core: usize, work: crate::errand::Errand) {
        let errand = move |call: &mut Call| match core + 1 {
            next if next < call.core.server.shard_count() => {
                call.core.server.after_admitted_from(next, work)
            }
            _ => work(call),
        };
        self.post(ShardId::new(core), Message::Errand(Box::new(errand)));
    }
}
