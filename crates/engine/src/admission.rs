//! Decides whether a request may run, with Redis's checks in Redis's order.

use darter_commands::spec::{Flag, Flags};
use darter_commands::{Error, Result};
use darter_resp::{Args, Protocol};

use crate::acl::Context;
use crate::core::Core;
use crate::error::Refusal;
use crate::memory;
use crate::scripting::effective_flags;
use crate::session::Session;
use crate::table::Row;

#[inline]
pub fn check(core: &Core, session: &Session, row: &Row, request: Args) -> Result {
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
    let context =
        if session.transaction.is_some() { Context::Transaction } else { Context::TopLevel };
    core.authorize(&session.caller, row, request, context)?;
    memory::admit(core, session, row, request)?;
    if core.is_restricted() {
        core.admit_by_role(session, row, request)?;
    }
    if session.caller.is_subscribed && session.caller.protocol == Protocol::Resp2 {
        let name = row.spec.name;
        if !name.ends_with("subscribe") && !matches!(name, "ping" | "quit" | "reset") {
            return Err(Refusal::Subscribed(name).into());
        }
    }
    core.server.admit_to_data(row, || flags(core, session, row, request).has(Flag::Write))?;
    core.server.scripting.busy.admit(row, request)
}

/// The flags of all that a request runs: itself, its Lua code, or the commands of its transaction.
pub fn flags(core: &Core, session: &Session, row: &Row, request: Args) -> Flags {
    let own = effective_flags(core, row, request);
    let transaction = session.transaction.iter().filter(|_| row.spec.name == "exec");
    let queued = transaction.flat_map(|transaction| &transaction.queued);
    queued.fold(own, |all, (row, request)| all.with(effective_flags(core, row, request.args())))
}
