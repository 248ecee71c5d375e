//! Which shards a script gets, and which commands it can run without all of them.

use darter_base::Login;
use darter_commands::spec;
use darter_config::ScriptConfinement;
use darter_script::{Confinement, Invocation, KeyAccess};

use super::run::split_keys;
use crate::execution::{Action, Code, Core, Row, Server, Session};
use crate::prelude::*;
use crate::script_state::Unconfined;

/// The shards for `NAME code numkeys key ...`. `with_code` shows its argument what is known of the code.
///
/// Code that is not known yet gets every shard, since later requests may need it to have been cached.
/// So does a script of a write log, which has to do what it did under any settings and names.
#[inline]
pub fn shards(
    core: &Core,
    session: &Session,
    request: Args,
    with_code: impl FnOnce(&dyn Fn(&Confinement) -> ShardSet) -> Option<ShardSet>,
) -> ShardSet {
    let all = core.server.all_shards();
    if all.len() == 1 || session.caller.login == Login::EXEMPT {
        return all;
    }
    // Any one shard gives a script a place in the order, among the changes to scripts and libraries.
    let shards = with_code(&|confinement| match split_keys(request.after(2)) {
        Ok(inputs) => needed(core, confinement, inputs).unwrap_or(all),
        Err(_) => ShardSet::NONE,
    });
    shards.map_or(all, |shards| if shards.is_empty() { core.id.into() } else { shards })
}

/// The shards that a run needs, or why it needs them all.
#[inline]
pub fn needed(
    core: &Core,
    confinement: &Confinement,
    inputs: Invocation,
) -> Result<ShardSet, Unconfined> {
    match enforced(core, inputs) {
        Some(shards) if !matches!(confinement, Confinement::Stateful) => Ok(shards),
        _ => proved(&core.server, confinement, inputs),
    }
}

/// The shards to which `script-confinement` holds a run, if it does. As in Redis Cluster, a script
/// that declares no key is free.
#[inline]
pub fn enforced(core: &Core, inputs: Invocation) -> Option<ShardSet> {
    let is_enforced = core.settings.script_confinement == ScriptConfinement::Enforce;
    (is_enforced && !inputs.keys.is_empty()).then(|| declared(&core.server, inputs))
}

#[inline]
pub fn proved(
    server: &Server,
    confinement: &Confinement,
    inputs: Invocation,
) -> Result<ShardSet, Unconfined> {
    let footprint = match confinement {
        Confinement::Proved(footprint) => footprint,
        Confinement::AnyKey => return Err(Unconfined::Unproved),
        Confinement::Stateful => return Err(Unconfined::Stateful),
    };
    let mut shards = declared(server, inputs);
    let add = &mut |key: &[u8]| shards |= server.shard_of(key);
    let is_known = footprint.for_each_key(inputs, &key_access(server), add).is_some();
    if is_known { Ok(shards) } else { Err(Unconfined::Untagged) }
}

/// Reports the keys beyond the declared ones that a whole request is known to touch, or names with
/// their tags.
pub fn undeclared_keys(core: &Core, code: Code, request: Args, found: &mut dyn FnMut(&[u8])) {
    let mut report = |confinement: &Confinement| {
        let (Confinement::Proved(footprint), Ok(inputs)) =
            (confinement, split_keys(request.after(2)))
        else {
            return None;
        };
        footprint.for_each_key(inputs, &key_access(&core.server), found)
    };
    match code {
        Code::Source => {
            core.lua.script_by_source(&request[1]).and_then(|it| report(&it.script.confinement))
        }
        Code::Digest => {
            core.lua.script_by_sha(&request[1]).and_then(|it| report(&it.script.confinement))
        }
        Code::Function => core.lua.function(&request[1]).and_then(|it| report(&it.0.confinement)),
    };
}

#[inline]
fn declared(server: &Server, inputs: Invocation) -> ShardSet {
    inputs.keys.map(|key| server.shard_of(key)).collect()
}

/// Whether a command that a script calls needs no more than these shards, and no particular core.
#[inline]
pub fn stays_within(server: &Server, shards: ShardSet, row: &Row, command: Args) -> bool {
    if shards == server.all_shards() {
        return true;
    }
    let mut is_within = match row.spec.reach {
        spec::Reach::Everything | spec::Reach::EachShard(_) => false,
        spec::Reach::EverythingIf(test) if test(command) => false,
        _ => runs_on_any_core(row),
    };
    // A command whose keys are malformed answers with an error before it looks at any more of them.
    let check = |position, _| is_within &= shards.contains(server.shard_of(&command[position]));
    row.spec.for_each_key(command, check).ok();
    is_within
}

/// Whether a command can run on a core other than its connection's, given the shards of its keys.
#[inline]
fn runs_on_any_core(row: &Row) -> bool {
    let is_free = matches!(row.action, Action::Data(_) | Action::AnyCore(_) | Action::Help);
    (is_free || row.has(Stateless)) && !row.has_scope()
}

/// Tells the proof of confinement which arguments of a command are keys.
pub fn key_access(server: &Server) -> impl Fn(&[u8], Option<&[u8]>) -> KeyAccess {
    |name, subcommand| {
        let row = server.names.get(name).and_then(|row| match subcommand {
            Some(word) => {
                row.subcommands.iter().find(|it| it.word().as_bytes().eq_ignore_ascii_case(word))
            }
            None => Some(row),
        });
        let Some(row) = row.filter(|row| !row.has(NoScript)) else { return KeyAccess::Keys(&[]) };
        match row.spec.reach {
            _ if matches!(row.action, Action::Subcommands) => KeyAccess::BySubcommand,
            spec::Reach::Keys | spec::Reach::EachKey(_) if runs_on_any_core(row) => {
                KeyAccess::Keys(row.spec.keys)
            }
            _ => KeyAccess::Anywhere,
        }
    }
}
