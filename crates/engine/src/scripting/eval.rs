//! EVAL, EVALSHA, their read-only forms, and SCRIPT.

use std::sync::Arc;

use darter_script::{Dialect, Script, Sha};

use super::command::ScriptCommand;
use super::run::{Task, run, split_keys};
use super::{is_flush_mode, reach, subcommand, with_vm};
use crate::execution::{Action, Core, InLog, Session};
use crate::prelude::*;
use crate::script_state::load_error;
use crate::script_state::{Retention, ScriptError};

const BY_SOURCE: &str = "script numkeys [key [key ...]] [arg [arg ...]]";
const BY_DIGEST: &str = "sha1 numkeys [key [key ...]] [arg [arg ...]]";
const TO_ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

pub const COMMANDS: &[Definition] = &[
    ScriptCommand::EVAL
        .define(
            |call, args, reply| eval(call, ScriptCommand::EVAL, args, reply),
            "2.6.0",
            BY_SOURCE,
            "Runs a Lua script.",
        )
        .scope(shards_by_source),
    ScriptCommand::EVAL_RO
        .define(
            |call, args, reply| eval(call, ScriptCommand::EVAL_RO, args, reply),
            "7.0.0",
            BY_SOURCE,
            "Runs a Lua script that may only read.",
        )
        .scope(shards_by_source),
    ScriptCommand::EVALSHA
        .define(
            |call, args, reply| evalsha(call, ScriptCommand::EVALSHA, args, reply),
            "2.6.0",
            BY_DIGEST,
            "Runs a cached script.",
        )
        .scope(shards_by_digest),
    ScriptCommand::EVALSHA_RO
        .define(
            |call, args, reply| evalsha(call, ScriptCommand::EVALSHA_RO, args, reply),
            "7.0.0",
            BY_DIGEST,
            "Runs a cached script that may only read.",
        )
        .scope(shards_by_digest),
    Definition::new(
        Action::Subcommands,
        Spec::new("script", -2).docs("2.6.0", "", "Manages the script cache."),
    ),
    Definition::session(
        debug,
        subcommand("script|debug", 3, &[NoScript]).docs(
            "3.2.0",
            "<YES | SYNC | NO>",
            "Accepts NO, since there is no debugger.",
        ),
    ),
    Definition::server(
        exists,
        subcommand("script|exists", -3, &[NoScript])
            .tips(&["request_policy:all_shards", "response_policy:agg_logical_and"])
            .docs("2.6.0", "sha1 [sha1 ...]", "Tells which of these scripts are cached."),
    ),
    Definition::server(
        flush,
        subcommand("script|flush", -2, &[NoScript])
            .reach(Reach::Everything)
            .tips(TO_ALL_NODES)
            .docs("2.6.0", "[ASYNC | SYNC]", "Empties the script cache."),
    )
    .in_log(InLog::Run),
    Definition::new(
        Action::Help,
        subcommand("script|help", 2, &[Loading, Stale]).docs("5.0.0", "", "Lists the subcommands."),
    ),
    Definition::server(
        |call, _, reply| call.core.server.scripting.busy.kill(Dialect::Eval, reply),
        subcommand("script|kill", 2, &[NoScript, AllowBusy])
            .tips(&["request_policy:all_shards", "response_policy:one_succeeded"])
            .docs("2.6.0", "", "Ends the busy scripts that have not written."),
    ),
    Definition::server(
        load,
        subcommand("script|load", 3, &[NoScript, Stale]).tips(TO_ALL_NODES).docs(
            "2.6.0",
            "script",
            "Caches a script and answers with its digest.",
        ),
    )
    .in_log(InLog::Run),
];

fn shards_by_source(core: &Core, session: &Session, request: Args) -> ShardSet {
    reach::shards(core, session, request, |route| {
        Some(route(&core.lua.script_by_source(&request[1])?.script.confinement))
    })
}

fn shards_by_digest(core: &Core, session: &Session, request: Args) -> ShardSet {
    reach::shards(core, session, request, |route| {
        Some(route(&core.lua.script_by_sha(&request[1])?.script.confinement))
    })
}

fn eval(call: &mut Call, command: ScriptCommand, args: Args, reply: &mut Reply) -> Result {
    check_not_debugging(call)?;
    let inputs = split_keys(args.after(1))?;
    let (cached, added);
    let script = match call.core.lua.script_by_source(&args[0]) {
        Some(found) => {
            cached = found;
            call.core.server.scripting.use_script(&cached)
        }
        None => {
            // Redis before 7.0 logs a script's source once, and its digest from then on.
            let retention =
                if call.is_replaying() { Retention::UntilFlushed } else { Retention::UntilEvicted };
            added = add(call, &args[0], retention)?;
            &added
        }
    };
    run(call, (command, args), Task::script(script, inputs), reply, |vm, host, reply| {
        vm.run_script(script, inputs, host, reply)
    })
}

fn evalsha(call: &mut Call, command: ScriptCommand, args: Args, reply: &mut Reply) -> Result {
    if args[0].len() != Sha::DIGITS {
        Err(ScriptError::NoScript)?;
    }
    check_not_debugging(call)?;
    let inputs = split_keys(args.after(1))?;
    let cached = call.core.lua.script_by_sha(&args[0]).ok_or(ScriptError::NoScript)?;
    let script = call.core.server.scripting.use_script(&cached);
    run(call, (command, args), Task::script(script, inputs), reply, |vm, host, reply| {
        vm.run_script(script, inputs, host, reply)
    })
}

/// Redis's debugger discards a script's writes, so running the script without one would be a trap.
fn check_not_debugging(call: &Call) -> Result {
    if call.caller.wants_debugger { Err(ScriptError::Debugging)? } else { Ok(()) }
}

fn add(call: &mut Call, source: &[u8], retention: Retention) -> Result<Arc<Script>> {
    let script =
        with_vm(call, |vm, call| vm.load_script(source, &reach::key_access(&call.core.server)))
            .map_err(load_error)?;
    call.core.server.scripting.add_script(script.clone(), retention, &call.core.stats);
    Ok(script)
}

fn load(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    reply.bulk(match call.core.lua.script_by_source(&args[0]) {
        Some(cached) => cached.script.sha,
        None => add(call, &args[0], Retention::UntilFlushed)?.sha,
    });
    Ok(())
}

fn exists(call: &mut Call, digests: Args, reply: &mut Reply) -> Result {
    reply.array(digests.len());
    digests.for_each(|sha| reply.flag(call.core.lua.script_by_sha(sha).is_some()));
    Ok(())
}

fn flush(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    if !is_flush_mode(args) {
        Err(ScriptError::ScriptFlushMode)?;
    }
    let scripts = call.core.server.scripting.flush_scripts();
    call.core.effects.garbage.push(Box::new(scripts));
    call.core.lua.flush(Dialect::Eval);
    reply.ok();
    Ok(())
}

fn debug(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    call.caller.to_mut().wants_debugger = match args.keyword().as_deref() {
        Some(b"NO") => false,
        Some(b"YES" | b"SYNC") => true,
        _ => Err(ScriptError::DebugMode)?,
    };
    if call.caller.wants_debugger {
        Err(ScriptError::NoDebugger)?;
    }
    reply.ok();
    Ok(())
}
