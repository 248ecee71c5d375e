//! HELLO and AUTH.

use darter_acl::{AccessError, Origin, Reason, Users};
use darter_base::REDIS_VERSION;
use darter_commands::spec::follows;
use darter_commands::{ClientError, echo};
use darter_resp::Protocol;

use super::client::own::valid_name;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        hello,
        Spec::new("hello", -1)
            .secrets(|request, at| {
                follows(request, at, 1, "auth") || follows(request, at, 2, "auth")
            })
            .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy])
            .acl(&[Category::Connection])
            .docs(
                "6.0.0",
                "[protover [AUTH username password] [SETNAME clientname]]",
                "Chooses the protocol, may log in, and describes the server.",
            ),
    ),
    Definition::session(
        auth,
        Spec::new("auth", -2)
            .secrets(|_, position| position >= 1)
            .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy])
            .acl(&[Category::Connection])
            .docs("1.0.0", "[username] password", "Logs the connection in."),
    ),
];

#[derive(Debug, thiserror::Error)]
enum HandshakeError {
    #[error("ERR Protocol version is not an integer or out of range")]
    VersionNotAnInteger,
    #[error("NOPROTO unsupported protocol version")]
    UnknownVersion,
    #[error("ERR Syntax error in HELLO option '{0}'")]
    UnknownOption(String),
    #[error(
        "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
         <proto> AUTH <user> <pass> option can be used to authenticate the client and select the \
         RESP protocol version at the same time"
    )]
    NotAuthenticated,
    #[error(
        "ERR AUTH <password> called without any password configured for the default user. Are you \
         sure your configuration is correct?"
    )]
    NoPassword,
}

impl ClientError for HandshakeError {}

fn hello(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let protocol = match (!args.is_empty()).then(|| args.int()) {
        None => call.caller.protocol,
        Some(Ok(2)) => Protocol::Resp2,
        Some(Ok(3)) => Protocol::Resp3,
        Some(Ok(_)) => Err(HandshakeError::UnknownVersion)?,
        Some(Err(_)) => Err(HandshakeError::VersionNotAnInteger)?,
    };
    let (mut login, mut name) = (None, None);
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"AUTH", 2..) => login = Some((args.bytes()?, args.bytes()?)),
            (b"SETNAME", 1..) => name = Some(valid_name(args.bytes()?)?),
            _ => Err(HandshakeError::UnknownOption(echo(option.raw)))?,
        }
    }
    if let Some((user, password)) = login {
        log_in(call, "HELLO", user, password)?;
    }
    if !call.session().authenticated {
        Err(HandshakeError::NotAuthenticated)?;
    }
    if let Some(name) = name {
        call.caller.client.profile().name = name;
    }
    call.caller.to_mut().protocol = protocol;
    reply.set_protocol(protocol);

    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|it| reply.bulk(it));
    reply.int(protocol as i64);
    reply.bulk("id");
    reply.int(call.caller.client.id as i64);
    let role = if call.core.role.is_replica { "replica" } else { "master" };
    ["mode", "standalone", "role", role, "modules"].iter().for_each(|it| reply.bulk(it));
    reply.array(0);
    Ok(())
}

fn auth(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    match args.len() {
        1 if call.core.users.default_user().takes_any_password() => {
            Err(HandshakeError::NoPassword)?
        }
        1 => log_in(call, "AUTH", Users::DEFAULT_NAME, &args[0])?,
        2 => log_in(call, "AUTH", &args[0], &args[1])?,
        _ => return Err(Error::Syntax),
    }
    reply.ok();
    Ok(())
}

/// `command` is AUTH or HELLO, for ACL LOG.
fn log_in(call: &mut Call, command: &str, name: &[u8], password: &[u8]) -> Result {
    let Some(login) = call.core.users.authenticate(name, password) else {
        let origin = if call.nested { Origin::Transaction } else { Origin::TopLevel };
        call.core.log_denial(&call.caller, Reason::Auth, origin, name, command.as_bytes());
        return Err(AccessError::WrongPassword.into());
    };
    call.caller.to_mut().login = login;
    call.session().authenticated = true;
    Ok(())
}
