//! CLIENT PAUSE: requests stay in their connections' input until it ends.

use std::convert::Infallible;
use std::mem;

use darter_commands::keyspace::Wait;
use darter_commands::spec::Flags;

use super::error::ClientError;
use super::{ClientKind, admin_subcommand};
use crate::Server;
use crate::admission;
use crate::core::Core;
use crate::mail::Message;
use crate::prelude::*;
use crate::session::Session;
use crate::table::Row;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        pause,
        admin_subcommand("client|pause", -3).reach(Reach::Everything).docs(
            "3.0.0",
            "timeout [WRITE | ALL]",
            "Holds back all commands, or writes, for so many milliseconds.",
        ),
    )
    .fenced(),
    Definition::session(
        unpause,
        admin_subcommand("client|unpause", 2).docs("6.2.0", "", "Ends a pause early."),
    ),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Paused {
    Writes,
    Everything,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Pause {
    /// What CLIENT PAUSE holds back, and until when in milliseconds since the Unix epoch.
    by_client: Option<(Paused, i64)>,
    /// Whether a FAILOVER holds back writes.
    pub for_failover: bool,
    /// Whether a shutdown does, while it waits for replicas.
    pub for_shutdown: bool,
    /// Whether a connection has raised the fence.
    pub is_fenced: bool,
}

impl Pause {
    #[inline]
    pub fn at(&self, now: i64) -> Option<Paused> {
        let by_client = self.by_client.filter(|(_, until)| now < *until);
        let by_server = (self.for_failover || self.for_shutdown).then_some(Paused::Writes);
        by_client.map(|(paused, _)| paused).or(by_server)
    }

    /// Whether a pause or the fence may hold back some request.
    #[inline]
    pub fn is_in_force(&self, now: i64) -> bool {
        self.is_fenced || self.at(now).is_some()
    }

    /// When it next ends by itself.
    pub fn end(&self, now: i64) -> Option<i64> {
        self.by_client.map(|(_, until)| until).filter(|until| now < *until)
    }
}

impl Paused {
    pub fn holds_back(self, core: &Core, session: &Session, row: &Row, request: Args) -> bool {
        let is_link = matches!(
            session.caller.client.profile().kind,
            ClientKind::Replica | ClientKind::Primary
        );
        let writes = Flags::of(&[Write, MayReplicate]);
        !is_link
            && (self == Paused::Everything
                || admission::flags(core, session, row, request).has_any(writes))
    }
}

impl Server {
    pub(crate) fn change_pause(&self, change: impl FnOnce(&mut Pause)) {
        let Ok(()) = self.pause.update::<_, Infallible>(|pause| {
            change(pause);
            Ok(())
        });
        self.all_shards().iter().for_each(|core| self.post(core, Message::PauseChanged));
    }
}

impl Core {
    /// Has the postponed requests looked at again.
    pub fn wake_postponed(&mut self) {
        for connection in mem::take(&mut self.postponed) {
            self.connections.wake(connection);
        }
    }
}

fn pause(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let mut paused = match (args.after(1).keyword().as_deref(), args.len()) {
        (None | Some(b"ALL"), ..=2) => Paused::Everything,
        (Some(b"WRITE"), 2) => Paused::Writes,
        (_, 2) => Err(ClientError::PauseMode)?,
        _ => return Err(Error::SubcommandSyntax),
    };
    let now = call.wall_clock;
    let until = Wait::parse_milliseconds(&args[0], now)?.map_or(now, |deadline| deadline.0);
    call.core.server.change_pause(|pause| {
        // A second pause never shortens or narrows the first.
        paused = pause.at(now).map_or(paused, |earlier| earlier.max(paused));
        pause.by_client = Some((paused, pause.end(now).map_or(until, |end| end.max(until))));
    });
    reply.ok();
    Ok(())
}

fn unpause(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.core.server.change_pause(|pause| pause.by_client = None);
    reply.ok();
    Ok(())
}
