//! FCALL, FCALL_RO and FUNCTION.

use darter_commands::spec::Flag;
use darter_commands::{glob, rdb_compression};
use darter_rdb::{Cause, payload};
use darter_resp::number::parse_int;
use darter_script::{Dialect, Library};

use super::command::ScriptCommand;
use super::libraries::{load_library, restore_libraries};
use super::run::{Task, run, split_keys};
use super::{is_flush_mode, reach, subcommand};
use crate::execution::{Action, Core, Session};
use crate::prelude::*;
use crate::script_state::{Merge, ScriptError, quoting};

const BY_NAME: &str = "function numkeys [key [key ...]] [arg [arg ...]]";

pub const COMMANDS: &[Definition] = &[
    ScriptCommand::FCALL
        .define(
            |call, args, reply| fcall(call, ScriptCommand::FCALL, args, reply),
            "7.0.0",
            BY_NAME,
            "Runs a function.",
        )
        .scope(shards),
    ScriptCommand::FCALL_RO
        .define(
            |call, args, reply| fcall(call, ScriptCommand::FCALL_RO, args, reply),
            "7.0.0",
            BY_NAME,
            "Runs a function that is flagged no-writes.",
        )
        .scope(shards),
    Definition::new(
        Action::Subcommands,
        Spec::new("function", -2).docs("7.0.0", "", "Manages libraries of functions."),
    ),
    Definition::server(
        delete,
        change("function|delete", 3, &[Write, NoScript]).docs(
            "7.0.0",
            "library-name",
            "Removes a library with its functions.",
        ),
    ),
    Definition::server(
        dump,
        subcommand("function|dump", 2, &[NoScript]).docs("7.0.0", "", "Serializes every library."),
    ),
    Definition::server(
        flush,
        change("function|flush", -2, &[Write, NoScript]).docs(
            "7.0.0",
            "[ASYNC | SYNC]",
            "Removes every library.",
        ),
    ),
    Definition::new(
        Action::Help,
        subcommand("function|help", 2, &[Loading, Stale]).docs(
            "7.0.0",
            "",
            "Lists the subcommands.",
        ),
    ),
    Definition::server(
        |call, _, reply| call.core.server.scripting.busy.kill(Dialect::Functions, reply),
        subcommand("function|kill", 2, &[NoScript, AllowBusy])
            .tips(&["request_policy:all_shards", "response_policy:one_succeeded"])
            .docs("7.0.0", "", "Ends the busy functions that have not written."),
    ),
    Definition::server(
        list,
        subcommand("function|list", -2, &[NoScript]).tips(&["nondeterministic_output_order"]).docs(
            "7.0.0",
            "[LIBRARYNAME library-name-pattern] [WITHCODE]",
            "Describes the libraries and their functions.",
        ),
    ),
    Definition::server(
        load,
        change("function|load", -3, &[Write, DenyOom, NoScript]).docs(
            "7.0.0",
            "[REPLACE] function-code",
            "Adds a library and answers with its name.",
        ),
    ),
    Definition::server(
        restore,
        change("function|restore", -3, &[Write, DenyOom, NoScript]).docs(
            "7.0.0",
            "serialized-value [FLUSH | APPEND | REPLACE]",
            "Adds the libraries of a FUNCTION DUMP.",
        ),
    ),
    Definition::server(
        stats,
        subcommand("function|stats", 2, &[NoScript, AllowBusy])
            .tips(&[
                "nondeterministic_output",
                "request_policy:all_shards",
                "response_policy:special",
            ])
            .docs("7.0.0", "", "Shows the busy function, if any, and counts the loaded ones."),
    ),
];

/// A subcommand that changes the libraries. It takes every shard, so no function runs meanwhile.
const fn change(name: &'static str, arity: i32, flags: &[Flag]) -> Spec {
    subcommand(name, arity, flags)
        .also(&[ChangesLibraries])
        .reach(Reach::Everything)
        .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
}

fn shards(core: &Core, session: &Session, request: Args) -> ShardSet {
    reach::shards(core, session, request, |route| {
        Some(route(&core.lua.function(&request[1])?.0.confinement))
    })
}

fn fcall(call: &mut Call, command: ScriptCommand, args: Args, reply: &mut Reply) -> Result {
    let (library, index) = &*call.core.lua.function(&args[0]).ok_or(ScriptError::NoFunction)?;
    parse_int(&args[1]).ok_or(ScriptError::BadKeyCount)?;
    let inputs = split_keys(args.after(1))?;
    run(call, (command, args), Task::function(library, *index, inputs), reply, |vm, host, reply| {
        vm.run_function((library, *index), inputs, host, reply)
    })
}

fn load(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let (mut options, mut merge) = (args, Merge::Append);
    let source = options.next_back().unwrap_or_default();
    while let Some(option) = options.keyword() {
        match &*option {
            b"REPLACE" => merge = Merge::Replace,
            _ => return Err(quoting("ERR Unknown option given: ", option.raw)),
        }
    }
    reply.bulk(load_library(call, source, merge)?);
    log_change(call, "LOAD", args);
    Ok(())
}

fn delete(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    call.core.server.scripting.delete_library(&args[0])?;
    log_change(call, "DELETE", args);
    reply.ok();
    Ok(())
}

fn flush(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::SubcommandSyntax);
    }
    if !is_flush_mode(args) {
        Err(ScriptError::FunctionFlushMode)?;
    }
    restore_libraries(call, Args::default(), Merge::Flush)?;
    call.core.lua.flush(Dialect::Functions);
    log_change(call, "FLUSH", args);
    reply.ok();
    Ok(())
}

fn dump(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let libraries = call.core.server.scripting.libraries();
    let sources = libraries.iter().map(|library| &library.source);
    reply.bulk(payload::dump_functions(sources, rdb_compression(&call.core.settings)));
    Ok(())
}

fn restore(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let merge = match args.after(1).keyword().as_deref() {
        _ if args.len() > 2 => return Err(Error::SubcommandSyntax),
        None | Some(b"APPEND") => Merge::Append,
        Some(b"REPLACE") => Merge::Replace,
        Some(b"FLUSH") => Merge::Flush,
        Some(_) => Err(ScriptError::RestorePolicy)?,
    };
    let sources = payload::restore_functions(&args[0]).map_err(|error| match error.cause {
        _ if error.is_in_footer() => ScriptError::PayloadFooter,
        Cause::UnknownType(_) => ScriptError::NotALibrary,
        Cause::Unsupported(_) => ScriptError::EarlyLibrary,
        _ => ScriptError::BadPayload,
    })?;
    restore_libraries(call, sources, merge)?;
    log_change(call, "RESTORE", args);
    reply.ok();
    Ok(())
}

fn log_change(call: &mut Call, subcommand: &str, args: Args) {
    let command = [b"FUNCTION", subcommand.as_bytes()].into_iter().chain(args);
    call.core.effects.tally.writes += 1;
    call.core.effects.journal.append(call.caller.db, command);
}

fn list(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let (mut pattern, mut with_code) = (None, false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"WITHCODE" if !with_code => with_code = true,
            b"LIBRARYNAME" if pattern.is_none() => {
                pattern = Some(args.next().ok_or(ScriptError::NoLibraryPattern)?);
            }
            _ => return Err(quoting("ERR Unknown argument ", option.raw)),
        }
    }
    let mut libraries = call.core.server.scripting.libraries();
    libraries.retain(|library| {
        pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, library.name.as_bytes()))
    });
    reply.array(libraries.len());
    for library in libraries {
        reply.map(3 + usize::from(with_code));
        describe(&library, reply);
        if with_code {
            reply.bulk("library_code");
            reply.bulk(&library.source);
        }
    }
    Ok(())
}

fn describe(library: &Library, reply: &mut Reply) {
    for word in ["library_name", &library.name, "engine", "LUA", "functions"] {
        reply.bulk(word);
    }
    reply.array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        for word in ["name", &function.name, "description"] {
            reply.bulk(word);
        }
        reply.bulk_or_null(function.description.as_ref());
        reply.bulk("flags");
        reply.set(function.flags.iter().count());
        function.flags.iter().for_each(|flag| reply.status(flag.name()));
    }
}

fn stats(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let scripting = &call.core.server.scripting;
    reply.map(2);
    reply.bulk("running_script");
    match scripting.busy.oldest() {
        None => reply.null(),
        Some(busy) if busy.dialect == Dialect::Eval => Err(busy.refusal())?,
        Some(busy) => {
            reply.map(3);
            reply.bulk("name");
            reply.bulk(&busy.request.args()[1]);
            reply.bulk("command");
            reply.bulks(busy.request.args());
            reply.bulk("duration_ms");
            reply.int(call.core.clock - busy.since);
        }
    }
    reply.bulk("engines");
    reply.map(1);
    reply.bulk("LUA");
    reply.map(2);
    reply.bulk("libraries_count");
    reply.count(scripting.library_count());
    reply.bulk("functions_count");
    reply.count(scripting.function_count());
    Ok(())
}
