//! SHUTDOWN, which signals stand for too.
//!
//! Writes are paused until the replicas have caught up. It then takes every shard, saves, and never
//! gives them back. Whatever is before that in the order is thus saved and answered, and nothing
//! after it runs.

use std::sync::{Arc, Mutex, MutexGuard};

use darter_commands::Mistake;
use darter_config::ShutdownFlags;

use crate::Server;
use crate::client::Client;
use crate::core::Core;
use crate::mail::Message;
use crate::order::Sequence;
use crate::prelude::*;
use crate::replication::{await_shutdown, drain};
use crate::session::Session;

pub const COMMANDS: &[Definition] =
    &[Definition::session(
        shutdown,
        Spec::new("shutdown", -1)
            .flags(&[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy])
            .docs("1.0.0", "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", "Saves and stops the server."),
    )
    .scope(shards)];

#[derive(Debug, thiserror::Error)]
enum ShutdownError {
    #[error("ERR No shutdown in progress.")]
    NotInProgress,
    #[error("ERR Errors trying to SHUTDOWN. Check logs.")]
    Failed,
}

impl Mistake for ShutdownError {}

#[derive(Default)]
pub struct Shutdown(Mutex<Option<Pending>>);

/// A shutdown that waits for replicas.
struct Pending {
    flags: ShutdownFlags,
    /// The round that last asked for it.
    round: Sequence,
    /// In milliseconds since the Unix epoch.
    deadline: i64,
    requesters: Vec<Requester>,
}

/// Whom to tell if the server goes on.
enum Requester {
    Client(Arc<Client>),
    Signal(fn()),
}

impl Shutdown {
    /// When a shutdown that is under way stops waiting for replicas.
    pub fn deadline(&self) -> Option<i64> {
        self.pending().as_ref().map(|pending| pending.deadline)
    }

    fn pending(&self) -> MutexGuard<'_, Option<Pending>> {
        self.0.lock().expect("a panic aborts")
    }
}

impl Pending {
    fn fail(self, server: &Server, reason: &str) {
        log::error!("Not shutting down: {reason}");
        drain::cancel(server);
        server.change_pause(|pause| pause.for_shutdown = false);
        for requester in self.requesters {
            match requester {
                Requester::Client(client) => {
                    let error = Some(ShutdownError::Failed.into());
                    server.post(client.core, Message::EndWait(client.connection, error));
                }
                Requester::Signal(on_refusal) => on_refusal(),
            }
        }
    }
}

/// SHUTDOWN NOSAVE does not wait for a script that may never end.
fn shards(core: &Core, _: &Session, mut request: Args) -> ShardSet {
    let is_stuck = core.server.scripting.busy.oldest().is_some();
    if is_stuck && request.any(|word| word.eq_ignore_ascii_case(b"NOSAVE")) {
        return ShardSet::NONE;
    }
    core.server.all_shards()
}

fn shutdown(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let (mut flags, mut aborts) = (ShutdownFlags::default(), false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"SAVE" => flags.save = true,
            b"NOSAVE" => flags.nosave = true,
            b"NOW" => flags.now = true,
            b"FORCE" => flags.force = true,
            b"ABORT" => aborts = true,
            _ => return Err(Error::Syntax),
        }
    }
    if (flags.save && flags.nosave) || (aborts && flags != ShutdownFlags::default()) {
        return Err(Error::Syntax);
    }
    if aborts {
        let pending = call.core.server.shutdown.pending().take();
        pending.ok_or(ShutdownError::NotInProgress)?.fail(&call.core.server, "it was aborted");
        reply.ok();
    } else if is_immediate(call) {
        stop(call, flags).map_err(|reason| {
            log::error!("Not shutting down: {reason}");
            ShutdownError::Failed
        })?;
    } else {
        await_shutdown(call);
        begin(call, flags, Requester::Client(call.caller.client.clone()));
    }
    Ok(())
}

impl Server {
    /// Does as SHUTDOWN does. If that fails, the server calls `on_refusal` and goes on.
    pub fn shut_down(&self, flags: ShutdownFlags, on_refusal: fn()) {
        self.errand(move |call| begin(call, flags, Requester::Signal(on_refusal)));
    }
}

/// Whether there is no stream to finish, or a stuck script keeps it from being finished.
fn is_immediate(call: &Call) -> bool {
    !drain::has_stream(&call.core.server) || call.held.shards().is_empty()
}

/// Pauses writes until the replicas have caught up. A second request changes the flags of the
/// first, and never puts off its deadline.
fn begin(call: &Call, flags: ShutdownFlags, requester: Requester) {
    let (server, round) = (&call.core.server, call.moment.sequence);
    let timeout = if flags.now { 0 } else { call.core.settings.shutdown_timeout as i64 };
    let mut deadline = call.core.clock + timeout * 1000;
    let (mut pending, mut requesters) = (server.shutdown.pending(), vec![requester]);
    if let Some(earlier) = pending.take() {
        deadline = deadline.min(earlier.deadline);
        requesters.extend(earlier.requesters);
    }
    *pending = Some(Pending { flags, round, deadline, requesters });
    server.change_pause(|pause| pause.for_shutdown = true);
    server.after_admitted(move |call| {
        let server = &call.core.server;
        if server.shutdown.pending().as_ref().is_some_and(|it| it.round == round) {
            let conclusion = Box::new(move |call: &mut Call| conclude(call, round));
            drain::begin(server, call.moment.sequence, deadline, conclusion);
        }
    });
}

/// Carries out the shutdown that was asked for in `round`, unless it was aborted or replaced.
fn conclude(call: &mut Call, round: Sequence) {
    let server = call.core.server.clone();
    let Some(pending) = server.shutdown.pending().take_if(|it| it.round == round) else { return };
    drain::close(&server, call.moment.sequence);
    if let Err(reason) = stop(call, pending.flags) {
        pending.fail(&server, reason);
    }
}

/// Saves and keeps the shards, or says why not.
fn stop(call: &mut Call, flags: ShutdownFlags) -> Result<(), &'static str> {
    let server = call.core.server.clone();
    let status = server.update_persistence(|status| status.clone());
    let is_whole = status.loading.is_none();
    let saves = !flags.nosave && (flags.save || !call.core.settings.save.is_empty());
    if is_whole && status.wants_log && !status.has_log && !flags.force {
        return Err("the first append-only file is not complete");
    }
    if is_whole && saves && call.save().is_err() && !flags.force {
        return Err("the snapshot could not be saved");
    }
    server.update_persistence(|status| status.closed_at = Some(call.moment.sequence));
    call.core.has_shut_down = true;
    server.platform.shut_down();
    Ok(())
}
