//! The CLIENT subcommands that concern the connection that sends them.

use darter_commands::echo;

use super::error::ClientCommandError;
use super::{admin_subcommand, subcommand};
use crate::commands::TO_ALL_NODES;
use crate::execution::{Action, Once};
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::new(
        Action::Subcommands,
        Spec::new("client", -2).docs("2.4.0", "", "Inspects and manages connections."),
    ),
    Definition::new(
        Action::Help,
        subcommand("client|help", 2).flags(&[Loading, Stale, KeepsCaching]).docs(
            "5.0.0",
            "",
            "Lists the subcommands.",
        ),
    ),
    Definition::server(
        id,
        subcommand("client|id", 2).docs("5.0.0", "", "Gives the connection's id."),
    ),
    Definition::server(
        getname,
        subcommand("client|getname", 2).docs("2.6.9", "", "Gives the connection's name."),
    ),
    Definition::server(
        setname,
        subcommand("client|setname", 3).tips(TO_ALL_NODES).docs(
            "2.6.9",
            "connection-name",
            "Names the connection.",
        ),
    ),
    Definition::server(
        setinfo,
        subcommand("client|setinfo", 4).tips(TO_ALL_NODES).docs(
            "7.2.0",
            "<LIB-NAME libname | LIB-VER libver>",
            "Records which client library the connection uses.",
        ),
    ),
    Definition::session(
        set_reply,
        subcommand("client|reply", 3).docs(
            "3.2.0",
            "<ON | OFF | SKIP>",
            "Turns replies on or off, or drops the next.",
        ),
    ),
    Definition::server(
        no_evict,
        admin_subcommand("client|no-evict", 3).docs(
            "7.0.0",
            "<ON | OFF>",
            "Exempts the connection from maxmemory-clients.",
        ),
    ),
    Definition::session(
        no_touch,
        subcommand("client|no-touch", 3).docs(
            "7.2.0",
            "<ON | OFF>",
            "Keeps the connection's reads from counting as uses of keys.",
        ),
    ),
];

fn id(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.int(call.caller.client.id as i64);
    Ok(())
}

fn getname(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_null(Some(&*call.caller.client.profile().name).filter(|name| !name.is_empty()));
    Ok(())
}

fn setname(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    call.caller.client.profile().name = valid_name(&args[0])?;
    reply.ok();
    Ok(())
}

pub fn valid_name(name: &[u8]) -> Result<Box<str>> {
    Ok(one_word(name).ok_or(ClientCommandError::InvalidName)?)
}

/// Only printable ASCII without spaces goes into CLIENT LIST, so that it cannot forge a field.
fn one_word(text: &[u8]) -> Option<Box<str>> {
    text.iter().all(u8::is_ascii_graphic).then(|| String::from_utf8_lossy(text).into())
}

fn setinfo(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let attribute = args.keyword().ok_or(Error::Syntax)?;
    let mut profile = call.caller.client.profile();
    let field = match &*attribute {
        b"LIB-NAME" => &mut profile.library_name,
        b"LIB-VER" => &mut profile.library_version,
        _ => Err(ClientCommandError::UnknownInfo(echo(attribute.raw)))?,
    };
    *field = one_word(args.bytes()?)
        .ok_or_else(|| ClientCommandError::InvalidInfo(echo(attribute.raw)))?;
    reply.ok();
    Ok(())
}

fn set_reply(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let is_off = call.caller.muted && call.session().skip == Once::Off;
    let (muted, skip) = match args.keyword().as_deref() {
        Some(b"ON") => (false, Once::Off),
        Some(b"OFF") => (true, Once::Off),
        Some(b"SKIP") => (true, if is_off { Once::Off } else { Once::Armed }),
        _ => return Err(Error::Syntax),
    };
    // Inside EXEC the array needs its element, whatever the mode.
    if call.nested {
        reply.ok();
    } else if !muted {
        call.reply_even_if_muted(reply, Reply::ok);
    }
    call.session().skip = skip;
    call.caller.to_mut().muted = muted;
    Ok(())
}

fn no_evict(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    call.caller.client.profile().no_evict = on_or_off(&mut args)?;
    reply.ok();
    Ok(())
}

fn no_touch(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    call.caller.to_mut().no_touch = on_or_off(&mut args)?;
    reply.ok();
    Ok(())
}

pub fn on_or_off(args: &mut Args) -> Result<bool> {
    match args.keyword().as_deref() {
        Some(b"ON") => Ok(true),
        Some(b"OFF") => Ok(false),
        _ => Err(Error::Syntax),
    }
}
