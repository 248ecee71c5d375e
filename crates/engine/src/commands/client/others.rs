//! The CLIENT subcommands that list, kill and unblock connections.

use std::sync::Arc;

use darter_base::{Blocked, Client, ClientKind};
use darter_commands::echo;

use super::error::ClientCommandError;
use super::{admin_subcommand, subcommand};
use crate::execution::Message;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        info,
        subcommand("client|info", 2).tips(&["nondeterministic_output"]).docs(
            "6.2.0",
            "",
            "Describes the connection.",
        ),
    ),
    Definition::session(
        list,
        admin_subcommand("client|list", -2).tips(&["nondeterministic_output"]).docs(
            "2.4.0",
            "[TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] [ID client-id [client-id ...]]",
            "Describes every connection.",
        ),
    ),
    Definition::session(
        kill,
        admin_subcommand("client|kill", -3).docs(
            "2.4.0",
            "[ip:port] [ID client-id] [TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] [USER username] \
             [ADDR ip:port] [LADDR ip:port] [SKIPME <YES | NO>] [MAXAGE maxage]",
            "Closes the connections that pass every filter.",
        ),
    ),
    Definition::server(
        unblock,
        admin_subcommand("client|unblock", -3).reach(Reach::Everything).docs(
            "5.0.0",
            "client-id [TIMEOUT | ERROR]",
            "Ends another connection's wait.",
        ),
    ),
];

fn info(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    describe(call, [call.caller.client.clone()], reply)
}

fn list(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let directory = &call.core.server.clients;
    let clients: Vec<_> = match (args.keyword().as_deref(), args.len()) {
        (None, _) => directory.all(),
        (Some(b"TYPE"), 1) => {
            let kind = parse_kind(&mut args)?;
            directory.all().into_iter().filter(|client| client.profile().kind == kind).collect()
        }
        (Some(b"ID"), 1..) => {
            let ids =
                (0..args.len()).map(|_| args.int().map_err(|_| ClientCommandError::InvalidId));
            let ids: Vec<i64> = ids.collect::<Result<_, _>>()?;
            ids.into_iter().filter_map(|id| directory.get(id as u64)).collect()
        }
        _ => return Err(Error::Syntax),
    };
    describe(call, clients, reply)
}

fn describe(
    call: &mut Call,
    clients: impl IntoIterator<Item = Arc<Client>>,
    reply: &mut Reply,
) -> Result {
    let mut text = String::new();
    for client in clients {
        call.core.describe_client(&client, &mut text);
    }
    reply.verbatim(b"txt", text);
    Ok(())
}

fn parse_kind(args: &mut Args) -> Result<ClientKind> {
    let name = args.keyword().ok_or(Error::Syntax)?;
    Ok(match &*name {
        b"NORMAL" => ClientKind::Normal,
        b"PUBSUB" => ClientKind::PubSub,
        b"SLAVE" | b"REPLICA" => ClientKind::Replica,
        b"MASTER" => ClientKind::Primary,
        _ => Err(ClientCommandError::UnknownKind(echo(name.raw)))?,
    })
}

#[derive(Default)]
struct Filter<'a> {
    id: Option<u64>,
    kind: Option<ClientKind>,
    user: Option<&'a [u8]>,
    remote: Option<&'a [u8]>,
    local: Option<&'a [u8]>,
    /// In seconds.
    min_age: Option<i64>,
    includes_self: bool,
}

impl<'a> Filter<'a> {
    fn parse(call: &Call, mut args: Args<'a>) -> Result<Self> {
        let mut filter = Filter::default();
        while let Some(option) = args.keyword() {
            match &*option {
                _ if args.is_empty() => return Err(Error::Syntax),
                b"ID" => {
                    filter.id = Some(args.at_least(1, ClientCommandError::IdNotPositive)? as u64)
                }
                b"TYPE" => filter.kind = Some(parse_kind(&mut args)?),
                b"USER" if call.core.users.named(&args[0]).is_none() => {
                    Err(ClientCommandError::NoSuchUser(echo(&args[0])))?;
                }
                b"USER" => filter.user = args.next(),
                b"ADDR" => filter.remote = args.next(),
                b"LADDR" => filter.local = args.next(),
                b"MAXAGE" => match args.int().map_err(|_| ClientCommandError::AgeNotAnInteger)? {
                    age @ 1.. => filter.min_age = Some(age),
                    _ => Err(ClientCommandError::AgeNotPositive)?,
                },
                b"SKIPME" if args.accept("yes") => filter.includes_self = false,
                b"SKIPME" if args.accept("no") => filter.includes_self = true,
                _ => return Err(Error::Syntax),
            }
        }
        Ok(filter)
    }

    fn admits(&self, call: &Call, client: &Client) -> bool {
        let age = (call.core.clock - client.connected_at) / 1000;
        self.id.is_none_or(|id| id == client.id)
            && self.kind.is_none_or(|kind| kind == client.profile().kind)
            && self.user.is_none_or(|user| user == call.core.users.name_of(client.profile().login))
            && self.remote.is_none_or(|it| it == client.peer.remote.to_string().as_bytes())
            && self.local.is_none_or(|it| it == client.peer.local.to_string().as_bytes())
            && self.min_age.is_none_or(|min| age >= min)
            && (self.includes_self || client.id != call.caller.client.id)
    }
}

fn kill(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let by_address = args.len() == 1;
    let filter = match by_address {
        true => Filter { remote: args.get(0), includes_self: true, ..Filter::default() },
        false => Filter::parse(call, args)?,
    };
    let mut victims = call.core.server.clients.all();
    victims.retain(|client| filter.admits(call, client));
    victims.iter().for_each(|client| call.kill(client));
    match (by_address, victims.len()) {
        (true, 0) => Err(ClientCommandError::NoSuchClient)?,
        (true, _) => reply.ok(),
        (false, count) => reply.count(count),
    }
    Ok(())
}

fn unblock(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let error = match (args.after(1).keyword().as_deref(), args.len()) {
        (None | Some(b"TIMEOUT"), ..=2) => None,
        (Some(b"ERROR"), 2) => Some(ClientCommandError::Unblocked.into()),
        (_, 2) => Err(ClientCommandError::UnblockReason)?,
        _ => return Err(Error::SubcommandSyntax),
    };
    let id = { args }.int()? as u64;
    let client = call.core.server.clients.get(id);
    match client.filter(|it| it.profile().blocked == Some(Blocked::OnReplicas)) {
        Some(client) => {
            call.core.server.post(client.core, Message::EndWait(client.connection, error));
            reply.flag(true);
        }
        None => reply.flag(call.unblock(id, error)),
    }
    Ok(())
}
