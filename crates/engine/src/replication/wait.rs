//! WAIT and WAITAOF.

use std::mem;

use darter_base::{Blocked, ConnectionId};
use darter_commands::keyspace::Wait as KeyWait;
use darter_connection::Phase;
use darter_replication::{ReplicationError, Wait, WaitKind, WaitOutcome};
use darter_sequencer::Sequence;

use super::update;
use crate::execution::Core;
use crate::prelude::*;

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

fn wait(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    if call.core.role.is_replica {
        Err(ReplicationError::WaitOnReplica)?;
    }
    let replicas = args.int()?.try_into().unwrap_or(0);
    begin(call, WaitKind::Applied, replicas, args, reply)
}

fn waitaof(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let local_files = args.int_in(0..=1)? as usize;
    let replicas = args.at_least(0, Error::Negative)?;
    KeyWait::parse_milliseconds(&args[0], call.core.clock)?;
    if call.core.role.is_replica {
        Err(ReplicationError::WaitAofOnReplica)?;
    }
    if local_files > 0 && !call.core.settings.appendonly {
        Err(ReplicationError::NoAppendOnlyFile)?;
    }
    begin(call, WaitKind::Synced(local_files), replicas, args, reply)
}

/// Even a wait that is already over ends in [`review_waits`], because the writes pipelined before
/// it are known only when their round is done.
fn begin(
    call: &mut Call,
    kind: WaitKind,
    replicas: usize,
    args: Args,
    reply: &mut Reply,
) -> Result {
    let until = KeyWait::parse_milliseconds(&args[0], call.wall_clock)?.map(|it| it.0);
    let connection = call.caller.client.connection;
    let wait = Wait::new(connection, kind, replicas, until);
    if call.nested {
        // No replica or file can have the writes of the running transaction or script yet.
        let has_written = call.in_script || !call.core.effects.journal.is_empty();
        let known = call.core.connections.get(connection).filter(|_| !has_written);
        let round = known.map_or(call.moment.sequence, |connection| connection.last_logged);
        let synced = synced_round(call.core);
        wait.answer(&call.core.server.replication.state(), round, synced, reply);
    } else {
        block(call, wait, Blocked::OnReplicas);
    }
    Ok(())
}

/// Keeps the caller waiting until its core is sent an error to end the wait with.
pub fn await_shutdown(call: &mut Call) {
    block(
        call,
        Wait::new(call.caller.client.connection, WaitKind::Shutdown, 0, None),
        Blocked::OnShutdown,
    );
}

fn block(call: &mut Call, wait: Wait, reason: Blocked) {
    call.session().awaits_replicas = true;
    call.caller.client.profile().blocked = Some(reason);
    call.core.stats.blocked_clients.add(1);
    call.core.waits.add(wait);
}

fn synced_round(core: &Core) -> Option<Sequence> {
    core.server.persistence.update(|status| status.synced_round())
}

/// Answers the clients whose wait is over.
pub fn review_waits(core: &mut Core) {
    let (server, synced) = (core.server.clone(), synced_round(core));
    let mut waits = mem::take(&mut core.waits);
    update(&server, |state| {
        waits.retain(state, core.id, core.clock, |wait, state| {
            let outcome = match core.connections.get(wait.connection) {
                Some(it) if it.phase >= Phase::Closing => None,
                Some(it) if it.is_in_round() => return true,
                Some(it) => {
                    match wait.review(state, it.last_logged, synced, &core.settings, core.clock) {
                        None => return true,
                        outcome => outcome,
                    }
                }
                None => None,
            };
            end_wait(core, wait.connection, outcome);
            false
        });
    });
    core.waits = waits;
}

/// `outcome` is `None` for a connection that is closing.
fn end_wait(core: &mut Core, id: ConnectionId, outcome: Option<WaitOutcome>) {
    let (is_demoted, mut reply) = (matches!(outcome, Some(WaitOutcome::Demoted)), Reply::default());
    match outcome {
        Some(WaitOutcome::Answer(answer)) => reply = answer,
        Some(WaitOutcome::Error(error)) => core.answer_error(&error, &mut reply),
        Some(WaitOutcome::Demoted) => {
            core.answer_error(&ReplicationError::Demoted.into(), &mut reply)
        }
        None => {}
    }
    core.connections.answer(id, |output| output.append(&reply));
    if is_demoted {
        core.connections.end(id, Phase::Closing);
    }
    core.stats.blocked_clients.subtract(1);
    if let Some(connection) = core.connections.get_mut(id) {
        connection.session.awaits_replicas = false;
        connection.session.caller.client.profile().blocked = None;
    }
    core.connections.wake(id);
}
