//! ROLE, REPLICAOF and FAILOVER.

use std::mem;

use darter_base::ClientKind;
use darter_config::Primary;
use darter_replication::{Failover, ReplicationError, ReplicationState};

use super::update;
use crate::prelude::*;

const fn changes_role(name: &'static str, since: &'static str) -> Definition {
    let spec = Spec::new(name, 3)
        .flags(&[Admin, NoScript, Stale, NoAsyncLoading, Fenced])
        .reach(Reach::Everything)
        .docs(since, "<host port | NO ONE>", "Follows another server, or stops following.");
    Definition::session(replicaof, spec)
}

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        role,
        Spec::new("role", 1)
            .flags(&[NoScript, Loading, Stale, Fast, AwaitsLog])
            .acl(&[Category::Admin, Category::Dangerous])
            .docs("2.8.12", "", "Says whether the server is a primary or a replica, and of whom."),
    ),
    changes_role("replicaof", "5.0.0"),
    changes_role("slaveof", "1.0.0"),
    Definition::session(
        failover,
        Spec::new("failover", -1)
            .flags(&[Admin, NoScript, Stale, Fenced])
            .reach(Reach::Everything)
            .docs(
                "6.2.0",
                "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
                "Changes places with a replica, losing no write.",
            ),
    ),
];

fn role(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    update(&call.core.server, |state| state.write_role(reply));
    Ok(())
}

fn replicaof(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    if call.core.server.replication.state().failover_round().is_some() {
        Err(ReplicationError::RoleInFailover)?;
    }
    let mut words = args;
    if words.accept("NO") && words.accept("ONE") {
        promote(call);
        reply.ok();
        return Ok(());
    }
    if call.caller.client.profile().kind == ClientKind::Replica {
        Err(ReplicationError::FromReplica)?;
    }
    let port = args.after(1).int().ok().and_then(|port| u16::try_from(port).ok());
    let port = port.ok_or(ReplicationError::InvalidPort)?;
    // The host goes into INFO and the configuration file as one word.
    let is_word = |host: &&str| !host.is_empty() && host.bytes().all(|it| it.is_ascii_graphic());
    let host =
        str::from_utf8(&args[0]).ok().filter(is_word).ok_or(ReplicationError::InvalidHost)?;
    let is_same = |old: &Primary| old.host.eq_ignore_ascii_case(host) && old.port == port;
    if call.core.server.settings().replicaof.as_ref().is_some_and(is_same) {
        reply.status("OK Already connected to specified master");
    } else {
        follow(call, Primary { host: host.into(), port });
        reply.ok();
    }
    Ok(())
}

fn failover(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    if args.len() == 1 && { args }.accept("ABORT") {
        abort_failover(call, "FAILOVER ABORT was sent")?;
    } else {
        let failover = Failover::parse(args, call.wall_clock)?;
        update(&call.core.server, |state| state.begin_failover(failover, call.moment.sequence))?;
    }
    reply.ok();
    Ok(())
}

/// This and the functions below are for a call that holds every shard. No write may have been
/// admitted that comes later in the order.
pub fn follow(call: &mut Call, primary: Primary) {
    call.disconnect_waiters(&ReplicationError::Demoted.into());
    update(&call.core.server, |state| state.follow(primary, call.moment.sequence));
}

pub fn promote(call: &mut Call) {
    let garbage = &mut call.core.effects.garbage;
    call.held.for_each_state(|state| garbage.push(Box::new(mem::take(&mut state.local_deadlines))));
    update(&call.core.server, |state| state.promote(call.moment.sequence));
}

pub fn abort_failover(call: &mut Call, reason: &str) -> Result<(), ReplicationError> {
    call.core.server.replication.state().failover_round().ok_or(ReplicationError::NoFailover)?;
    log::warn!("FAILOVER aborted: {reason}");
    promote(call);
    update(&call.core.server, ReplicationState::end_failover);
    Ok(())
}
