//! PING, ECHO, SELECT, QUIT and RESET.

use darter_base::Caller;
use darter_connection::Phase;

use super::client::tracking::stop_tracking;
use crate::execution::InLog;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        ping,
        Spec::new("ping", -1)
            .flags(&[Fast, Stateless, WhileSubscribed, HealthCheck])
            .acl(&[Category::Connection])
            .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
            .docs("1.0.0", "[message]", "Answers PONG, or the message."),
    )
    .in_log(InLog::Ignore),
    Definition::server(
        echo,
        Spec::new("echo", 2)
            .flags(&[Loading, Stale, Fast, Stateless])
            .acl(&[Category::Connection])
            .docs("1.0.0", "message", "Answers with the message."),
    ),
    Definition::session(
        select,
        Spec::new("select", 2)
            .flags(&[Loading, Stale, Fast, Stateless])
            .acl(&[Category::Connection])
            .docs("1.0.0", "index", "Switches the connection to another database."),
    )
    .in_log(InLog::Select),
    Definition::session(
        quit,
        Spec::new("quit", -1)
            .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, NotQueued, WhileSubscribed])
            .acl(&[Category::Connection])
            .docs("1.0.0", "", "Closes the connection once its replies are sent."),
    ),
    Definition::session(
        reset,
        Spec::new("reset", 1)
            .flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, NotQueued, WhileSubscribed])
            .acl(&[Category::Connection])
            .docs("6.2.0", "", "Puts the connection back in the state of a new one."),
    )
    .scope(|core, session, _| session.subscribed_shards(&core.server)),
];

fn ping(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    match args.len() {
        0 | 1 if call.caller.is_subscribed && !reply.is_resp3() => {
            reply.bulks([b"pong", args.get(0).unwrap_or_default()]);
        }
        0 => reply.raw(b"+PONG\r\n"),
        1 => reply.bulk(&args[0]),
        _ => return Err(Error::Arity("ping")),
    }
    Ok(())
}

fn echo(_: &mut Call, args: Args, reply: &mut Reply) -> Result {
    reply.bulk(&args[0]);
    Ok(())
}

fn select(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let number = args.int_in(i32::MIN.into()..=i32::MAX.into())?;
    call.caller.to_mut().db = call.keyspace().database(number)?;
    reply.ok();
    Ok(())
}

fn quit(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.core.connections.end(call.caller.client.connection, Phase::Closing);
    reply.ok();
    Ok(())
}

fn reset(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.unsubscribe_from_all();
    stop_tracking(call);
    let mut profile = call.caller.client.profile();
    profile.name = Box::default();
    profile.no_evict = false;
    drop(profile);
    // As in Redis, only SCRIPT DEBUG NO ends debugging.
    let wants_debugger = call.caller.wants_debugger;
    let caller = Caller { wants_debugger, ..Caller::new(call.caller.client.clone()) };
    reply.set_protocol(caller.protocol);
    let users = call.core.users.clone();
    call.session().reset(caller.clone(), &users);
    call.reply_even_if_muted(reply, |reply| reply.status("RESET"));
    *call.caller.to_mut() = caller;
    Ok(())
}
