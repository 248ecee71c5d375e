//! CLIENT PAUSE and UNPAUSE.

use darter_commands::keyspace::Wait;

use super::admin_subcommand;
use super::error::ClientCommandError;
use crate::execution::Paused;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        pause,
        admin_subcommand("client|pause", -3).also(&[Fenced]).reach(Reach::Everything).docs(
            "3.0.0",
            "timeout [WRITE | ALL]",
            "Holds back all commands, or writes, for so many milliseconds.",
        ),
    ),
    Definition::session(
        unpause,
        admin_subcommand("client|unpause", 2).docs("6.2.0", "", "Ends a pause early."),
    ),
];

fn pause(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let paused = match (args.after(1).keyword().as_deref(), args.len()) {
        (None | Some(b"ALL"), ..=2) => Paused::Everything,
        (Some(b"WRITE"), 2) => Paused::Writes,
        (_, 2) => Err(ClientCommandError::PauseMode)?,
        _ => return Err(Error::SubcommandSyntax),
    };
    let now = call.wall_clock;
    let until = Wait::parse_milliseconds(&args[0], now)?.map_or(now, |deadline| deadline.0);
    call.core.server.change_pause(|pause| pause.begin(paused, until, now));
    reply.ok();
    Ok(())
}

fn unpause(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.core.server.change_pause(|pause| pause.lift());
    reply.ok();
    Ok(())
}
