//! WAIT and WAITAOF. A client waits on its own core, and holds no shard meanwhile.

use std::mem;
use std::sync::Arc;

use darter_commands::keyspace::Wait as KeyWait;

use super::State;
use super::error::ReplicationError;
use crate::client::Client;
use crate::connection::Phase;
use crate::core::Core;
use crate::order::Sequence;
use crate::prelude::*;
use crate::{ConnectionId, Server, table};

/// How often WAITAOF looks at the server's own file, in milliseconds.
const SYNC_POLL_MS: i64 = 5;

const fn waits(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity)
        .flags(&[Blocking])
        .acl(&[Category::Connection])
        .tips(&["request_policy:all_shards", "response_policy:agg_min"])
}

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        wait,
        waits("wait", 3).docs(
            "3.0.0",
            "numreplicas timeout",
            "Waits until so many replicas have the connection's writes.",
        ),
    ),
    Definition::server(
        waitaof,
        waits("waitaof", 4).docs(
            "7.2.0",
            "numlocal numreplicas timeout",
            "Waits until so many append-only files are synced with the connection's writes.",
        ),
    ),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Proof {
    Applied,
    /// With the number of the server's own files that have to be.
    Synced(usize),
    /// None will do: the client has sent SHUTDOWN, and is answered only if that fails.
    Shutdown,
}

struct Wait {
    connection: ConnectionId,
    proof: Proof,
    replicas: usize,
    /// In milliseconds since the Unix epoch.
    until: Option<i64>,
    has_asked: bool,
    /// What CLIENT UNBLOCK has put in the place of its reply.
    error: Option<Error>,
}

/// How many have a connection's writes.
#[derive(Clone, Copy)]
struct Tally {
    own_files: usize,
    replicas: usize,
}

/// One core's waiting clients.
#[derive(Default)]
pub struct Waits {
    list: Vec<Wait>,
    /// When to review them, if nothing prompts it sooner.
    pub next: Option<i64>,
}

fn wait(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    if call.core.standing.is_replica {
        Err(ReplicationError::WaitOnReplica)?;
    }
    let replicas = args.int()?.try_into().unwrap_or(0);
    begin(call, Proof::Applied, replicas, args, reply)
}

fn waitaof(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let own_files = args.int_in(0..=1)? as usize;
    let replicas = args.at_least(0, Error::Negative)?;
    KeyWait::parse_milliseconds(&args[0], call.core.clock)?;
    if call.core.standing.is_replica {
        Err(ReplicationError::WaitAofOnReplica)?;
    }
    if own_files > 0 && !call.core.settings.appendonly {
        Err(ReplicationError::NoAppendOnlyFile)?;
    }
    begin(call, Proof::Synced(own_files), replicas, args, reply)
}

/// Even a wait that is already over ends in [`Waits::review`], because the writes pipelined before
/// it are known only when their round is done.
fn begin(call: &mut Call, proof: Proof, replicas: usize, args: Args, reply: &mut Reply) -> Result {
    let until = KeyWait::parse_milliseconds(&args[0], call.wall_clock)?.map(|it| it.0);
    let connection = call.caller.client.connection;
    let wait = Wait::new(connection, proof, replicas, until);
    if call.nested {
        // No replica or file has yet what the transaction or the script itself has written.
        let has_written = call.in_script || !call.core.effects.journal.is_empty();
        let known = call.core.connections.get(connection).filter(|_| !has_written);
        let round = known.map_or(call.moment.sequence, |connection| connection.last_logged);
        let synced = synced_round(call.core);
        wait.answer(wait.tally(&call.core.server.replication.state(), round, synced), reply);
    } else {
        block(call, wait);
    }
    Ok(())
}

/// Keeps the caller waiting until its core is sent an error to end the wait with.
pub fn await_shutdown(call: &mut Call) {
    block(call, Wait::new(call.caller.client.connection, Proof::Shutdown, 0, None));
}

fn block(call: &mut Call, wait: Wait) {
    call.session().awaits_replicas = true;
    call.caller.client.profile().is_blocked = true;
    call.core.stats().blocked_clients.add(1);
    call.core.waits.list.push(wait);
}

fn synced_round(core: &Core) -> Option<Sequence> {
    core.server.update_persistence(|status| status.synced_round())
}

impl Wait {
    fn new(connection: ConnectionId, proof: Proof, replicas: usize, until: Option<i64>) -> Self {
        Wait { connection, proof, replicas, until, has_asked: false, error: None }
    }

    fn tally(&self, state: &State, round: Sequence, synced: Option<Sequence>) -> Tally {
        let needed = state.stream.backlog.offset_after(round);
        let replicas = state.replicas.iter().filter(|replica| {
            let offset =
                if self.proof == Proof::Applied { replica.applied } else { replica.synced };
            state.stream.through >= round && replica.is_online() && offset >= Some(needed)
        });
        Tally { own_files: (synced >= Some(round)).into(), replicas: replicas.count() }
    }

    fn own_files(&self) -> usize {
        if let Proof::Synced(count) = self.proof { count } else { 0 }
    }

    fn answer(&self, tally: Tally, reply: &mut Reply) {
        if self.proof != Proof::Applied {
            reply.array(2);
            reply.count(tally.own_files);
        }
        reply.count(tally.replicas);
    }

    /// Ends it if it is over, and returns whether it goes on.
    fn review(&mut self, core: &mut Core, state: &mut State, synced: Option<Sequence>) -> bool {
        let id = self.connection;
        let Some(connection) = core.connections.get(id).filter(|it| it.phase < Phase::Closing)
        else {
            return false;
        };
        if connection.is_in_round() {
            return true;
        }
        if self.proof == Proof::Shutdown {
            let Some(error) = self.error.take() else { return true };
            fail(core, id, error);
            return false;
        }
        let round = connection.last_logged;
        let tally = self.tally(state, round, synced);
        let is_over = (tally.own_files >= self.own_files() && tally.replicas >= self.replicas)
            || self.until.is_some_and(|until| until < core.clock);
        if state.upstream.is_some() {
            fail(core, id, ReplicationError::Demoted.into());
            core.connections.end(id, Phase::Closing);
        } else if let Some(error) = self.error.take() {
            fail(core, id, error);
        } else if is_over {
            core.connections.answer(id, |reply| self.answer(tally, reply));
        } else if self.own_files() > 0 && !core.settings.appendonly {
            fail(core, id, ReplicationError::NoAppendOnlyFile.into());
        } else {
            let may_ask = state.stream.through >= round && state.failover.is_none();
            if may_ask && tally.replicas < self.replicas && !mem::replace(&mut self.has_asked, true)
            {
                state.ask_for_acknowledgements(&core.server);
            }
            return true;
        }
        false
    }
}

fn fail(core: &mut Core, connection: ConnectionId, error: Error) {
    core.stats().count_error(error.to_string());
    core.connections.answer(connection, |reply| error.write(reply));
}

impl Server {
    /// The client with this id, if it is in WAIT or WAITAOF.
    pub(crate) fn client_awaiting_replicas(&self, id: u64) -> Option<Arc<Client>> {
        self.clients.get(id).filter(|client| {
            let last = table::by_id(client.activity.last_command.get() as usize);
            client.profile().is_blocked && last.is_some_and(|row| row.spec.name.starts_with("wait"))
        })
    }
}

impl Waits {
    pub fn end(&mut self, connection: ConnectionId, error: Option<Error>) {
        if let Some(wait) = self.list.iter_mut().find(|wait| wait.connection == connection) {
            (wait.until, wait.error) = (Some(0), error);
        }
    }

    /// Answers the clients whose wait is over.
    #[inline]
    pub fn review(core: &mut Core) {
        if !core.waits.list.is_empty() {
            Self::review_each(core);
        }
    }

    fn review_each(core: &mut Core) {
        let (server, synced) = (core.server.clone(), synced_round(core));
        let (mut state, mut list) = (server.replication.state(), mem::take(&mut core.waits.list));
        for Wait { connection: id, .. } in
            list.extract_if(.., |wait| !wait.review(core, &mut state, synced)).collect::<Vec<_>>()
        {
            core.stats().blocked_clients.subtract(1);
            if let Some(connection) = core.connections.get_mut(id) {
                connection.session.awaits_replicas = false;
                connection.session.caller.client.profile().is_blocked = false;
            }
            core.connections.wake(id);
        }
        if !list.is_empty() {
            state.waiting |= core.id;
        }
        let polls = list.iter().any(|wait| wait.own_files() > 0).then(|| core.clock + SYNC_POLL_MS);
        let timeouts = list.iter().filter_map(|wait| Some(wait.until?.saturating_add(1)));
        core.waits = Waits { next: timeouts.chain(polls).min(), list };
    }
}
