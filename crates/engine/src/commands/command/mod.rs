//! COMMAND: the command table, as clients see it.

mod describe;
pub mod syntax;

use darter_commands::spec::{KeyUses, Named};
use darter_commands::{ClientError, glob};

use crate::execution::{Action, Names, Row};
use crate::prelude::*;

const IN_ANY_ORDER: &[&str] = &["nondeterministic_output_order"];

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        info,
        row("command", -1).tips(IN_ANY_ORDER).docs("2.8.13", "", "Describes every command."),
    ),
    Definition::server(count, row("command|count", 2).docs("2.8.13", "", "Counts the commands.")),
    Definition::server(
        docs,
        row("command|docs", -2).tips(IN_ANY_ORDER).docs(
            "7.0.0",
            "[command-name [command-name ...]]",
            "Gives the summary and arguments of commands, or of all.",
        ),
    ),
    Definition::server(
        get_keys,
        row("command|getkeys", -3).docs(
            "2.8.13",
            "command [arg [arg ...]]",
            "Picks out the keys of a request.",
        ),
    ),
    Definition::server(
        get_keys_and_flags,
        row("command|getkeysandflags", -3).docs(
            "7.0.0",
            "command [arg [arg ...]]",
            "Picks out the keys of a request, with what it does to each.",
        ),
    ),
    Definition::server(
        info,
        row("command|info", -2).tips(IN_ANY_ORDER).docs(
            "2.8.13",
            "[command-name [command-name ...]]",
            "Gives the arity, flags and key positions of commands, or of all.",
        ),
    ),
    Definition::server(
        list,
        row("command|list", -2).tips(IN_ANY_ORDER).docs(
            "7.0.0",
            "[FILTERBY <MODULE module-name | ACLCAT category | PATTERN pattern>]",
            "Names the commands and subcommands.",
        ),
    ),
    Definition::new(
        Action::Help,
        row("command|help", 2).docs("5.0.0", "", "Lists the subcommands."),
    ),
];

const fn row(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity).flags(&[Loading, Stale]).acl(&[Category::Connection])
}

#[derive(Debug, thiserror::Error)]
enum KeysError {
    #[error("ERR Invalid command specified")]
    UnknownCommand,
    #[error("ERR The command has no key arguments")]
    NoKeys,
    #[error("ERR Invalid number of arguments specified for command")]
    Arity,
    #[error("ERR Invalid arguments specified for command")]
    Malformed,
}

impl ClientError for KeysError {}

/// The rows that `wanted` names, each once so that a short request cannot ask for a huge reply, or
/// all of them if it is empty.
fn distinct(names: &Names, wanted: Args) -> Vec<&'static Row> {
    if wanted.is_empty() {
        return names.rows().collect();
    }
    let mut rows: Vec<&Row> = Vec::new();
    for row in wanted.filter_map(|name| names.get_in_full(name)) {
        if !rows.iter().any(|seen| seen.id == row.id) {
            rows.push(row);
        }
    }
    rows
}

fn info(call: &mut Call, wanted: Args, reply: &mut Reply) -> Result {
    let names = &call.core.server.names;
    let rows: Vec<_> = match wanted.len() {
        0 => names.rows().map(Some).collect(),
        1..=Names::SLOTS => wanted.map(|name| names.get_in_full(name)).collect(),
        _ => return Err(Error::Arity("command|info")),
    };
    reply.array(rows.len());
    for row in rows {
        match row {
            Some(row) => describe::info(row, reply),
            None => reply.null(),
        }
    }
    Ok(())
}

fn count(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.count(call.core.server.names.rows().count());
    Ok(())
}

fn docs(call: &mut Call, wanted: Args, reply: &mut Reply) -> Result {
    describe::docs(distinct(&call.core.server.names, wanted).into_iter(), reply);
    Ok(())
}

fn list(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let mut rows: Vec<_> = call.core.server.names.rows().flat_map(Row::with_subcommands).collect();
    if args.len() == 3 && args.accept("FILTERBY") {
        let (kind, filter) = (args.keyword(), args.bytes()?);
        match kind.as_deref() {
            Some(b"MODULE") => rows.clear(),
            Some(b"ACLCAT") => {
                let category = Category::named(filter);
                rows.retain(|row| category.is_some_and(|it| row.spec.categories().has(it)));
            }
            Some(b"PATTERN") => {
                rows.retain(|row| glob::matches_ignoring_case(filter, row.spec.name.as_bytes()));
            }
            _ => return Err(Error::Syntax),
        }
    }
    args.end()?;
    reply.bulks(rows.iter().map(|row| row.spec.name));
    Ok(())
}

fn get_keys(call: &mut Call, request: Args, reply: &mut Reply) -> Result {
    reply.bulks(keys_of(call, request)?.iter().map(|(position, _)| &request[*position]));
    Ok(())
}

fn get_keys_and_flags(call: &mut Call, request: Args, reply: &mut Reply) -> Result {
    let keys = keys_of(call, request)?;
    reply.array(keys.len());
    for (position, uses) in keys {
        reply.array(2);
        reply.bulk(&request[position]);
        describe::words(uses.iter().map(Named::name), reply);
    }
    Ok(())
}

fn keys_of(call: &Call, request: Args) -> Result<Vec<(usize, KeyUses)>, KeysError> {
    let row = call.core.server.names.find(request).map_err(|_| KeysError::UnknownCommand)?;
    if row.spec.keys.iter().all(|key| key.uses.has(NotKey)) {
        return Err(KeysError::NoKeys);
    }
    if !row.spec.accepts(request.len()) {
        return Err(KeysError::Arity);
    }
    let mut keys = Vec::new();
    if row.spec.for_each_key(request, |position, uses| keys.push((position, uses))).is_err() {
        keys.clear();
    }
    if keys.is_empty() && !row.has(NoMandatoryKeys) { Err(KeysError::Malformed) } else { Ok(keys) }
}
