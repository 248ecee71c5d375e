//! Decides whether a request may run, with Redis's checks in Redis's order.

use darter_acl::Origin;
use darter_commands::spec::{Flag, Flags};
use darter_commands::{Error, Result};
use darter_memory::Pressure;
use darter_persistence::PersistenceError;
use darter_replication::ReplicationError;
use darter_resp::{Args, Protocol};
use darter_script::{Flag as Declared, Script};

use super::core::Core;
use super::error::Refusal;
use super::row::{Code, Row};
use super::session::Session;

#[inline]
pub fn check(core: &Core, session: &Session, row: &'static Row, request: Args) -> Result {
    if !row.spec.accepts(request.len()) {
        return Err(Error::Arity(row.spec.name));
    }
    if row.has(Flag::Protected)
        && !session.caller.client.peer.remote.is_enabled_by(core.settings.enable_debug_command)
    {
        return Err(Refusal::DebugDisabled.into());
    }
    if !session.is_admitted(&core.users) && !row.has(Flag::NoAuth) {
        return Err(Refusal::NoAuth.into());
    }
    if session.transaction.is_some() && row.has(Flag::NoMulti) {
        return Err(Refusal::NotInTransaction.into());
    }
    let origin = if session.transaction.is_some() { Origin::Transaction } else { Origin::TopLevel };
    core.authorize(&session.caller, row, request, origin)?;
    if session.transaction.is_some() && core.settings.maxmemory > 0 {
        check_memory(core, session, row, request)?;
    }
    if core.role.is_restrictive(&core.settings) {
        check_role(core, session, row, request)?;
    }
    if session.caller.is_subscribed
        && session.caller.protocol == Protocol::Resp2
        && !row.has(Flag::WhileSubscribed)
    {
        return Err(Refusal::Subscribed(row.spec.name).into());
    }
    if !core.server.persistence.is_healthy() {
        check_files(core, row, flags(core, session, row, request).has(Flag::Write))?;
    }
    core.server.scripting.busy.admit(&row.spec, request)
}

/// The flags of all that a request runs: itself, its Lua code, or the commands of its transaction.
pub fn flags(core: &Core, session: &Session, row: &'static Row, request: Args) -> Flags {
    let own = effective_flags(core, row, request);
    let queued = session.run_by(row);
    queued.fold(own, |all, (row, request)| all.with(effective_flags(core, row, request)))
}

/// The flags by which a request is admitted. Code that declares flags is judged before it starts,
/// like a plain command. Other scripts are judged by each command that they call.
fn effective_flags(core: &Core, row: &'static Row, request: Args) -> Flags {
    let declared = match row.code {
        None => return row.spec.flags,
        Some(Code::Source) => Script::flags_in(&request[1]).ok().flatten(),
        Some(Code::Digest) => core.lua.script_by_sha(&request[1]).and_then(|it| it.script.flags),
        Some(Code::Function) => core.lua.function(&request[1]).map(|it| it.0.functions[it.1].flags),
    };
    let Some(declared) = declared else {
        let may_write =
            if row.has(Flag::ReadOnly) { Flags::NONE } else { Flags::of(&[Flag::MayReplicate]) };
        return row.spec.flags.with(may_write);
    };
    let writes = !declared.has(Declared::NoWrites);
    let added = [
        writes.then_some(Flag::Write),
        (writes && !declared.has(Declared::AllowOom)).then_some(Flag::DenyOom),
        declared.has(Declared::AllowStale).then_some(Flag::Stale),
    ];
    let kept = row.spec.flags.iter().filter(|flag| *flag != Flag::Stale);
    kept.chain(added.into_iter().flatten())
        .fold(Flags::NONE, |all, flag| all.with(Flags::of(&[flag])))
}

/// Refuses to queue a command that needs memory, or to run a transaction that has one. Any other
/// request is judged when it runs, after what its connection sent before it.
#[inline(never)]
fn check_memory(core: &Core, session: &Session, row: &'static Row, request: Args) -> Result {
    if flags(core, session, row, request).has(Flag::DenyOom)
        && core.pressure() == Pressure::Refusing
    {
        return Err(Refusal::OutOfMemory.into());
    }
    Ok(())
}

#[inline(never)]
fn check_role(core: &Core, session: &Session, row: &'static Row, request: Args) -> Result {
    // The end of a FAILOVER decides what becomes of the writes that it has paused.
    if flags(core, session, row, request).has(Flag::Write) && !core.pause.for_failover {
        // MISCONF comes before these, and LOADING after.
        if !core.server.persistence.is_loading() {
            check_files(core, row, true)?;
        }
        core.role.admit_write(&core.settings)?;
    }
    if core.role.withholds_data(&core.settings) {
        let mut all = session.run_by(row).chain([(row, request)]);
        if all.any(|(row, request)| !effective_flags(core, row, request).has(Flag::Stale)) {
            Err(ReplicationError::Stale)?;
        }
    }
    Ok(())
}

/// Refuses a request while data is being loaded, or a write that could not be kept.
#[cold]
pub fn check_files(core: &Core, row: &'static Row, writes: bool) -> Result {
    let persistence = &core.server.persistence;
    if writes || row.has(Flag::HealthCheck) {
        persistence.admit_write(&core.settings)?;
    }
    if persistence.is_loading() && !row.has(Flag::Loading) {
        Err(PersistenceError::Loading)?;
    }
    Ok(())
}
