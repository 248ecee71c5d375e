//! SHUTDOWN, and the same on SIGTERM or SIGINT.
//!
//! Writes are paused until the replicas have caught up. The shutdown then takes every shard, saves,
//! and never gives the shards back. Whatever is before that in the order is thus saved and
//! answered, and nothing after it runs.

use std::time::Duration;

use darter_commands::ClientError;
use darter_config::ShutdownFlags;
use darter_sequencer::Sequence;

use crate::execution::{Core, Message, PendingShutdown, Requester, Server, Session};
use crate::persistence::save_now;
use crate::prelude::*;
use crate::replication::{self, await_shutdown};

/// Closing the stream polls the reader of the write log this often, and at most this many times.
const CLOSE_POLL_PERIOD: Duration = Duration::from_millis(1);
const MAX_CLOSE_POLLS: usize = 2000;

pub const COMMANDS: &[Definition] = &[Definition::session(
    shutdown,
    Spec::new("shutdown", -1)
        .flags(&[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy, Saves])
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

impl ClientError for ShutdownError {}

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
        let pending = call.core.server.pending_shutdown().take();
        cancel(&call.core.server, pending.ok_or(ShutdownError::NotInProgress)?, "it was aborted");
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

/// Whether to stop without waiting for replicas: there is no stream, or a stuck script keeps it
/// from being finished.
fn is_immediate(call: &Call) -> bool {
    !call.core.server.replication.role.load().has_stream || call.held.shards().is_empty()
}

/// Pauses writes until the replicas have caught up. A second request changes the flags of the
/// first, and never puts off its deadline.
fn begin(call: &Call, flags: ShutdownFlags, requester: Requester) {
    let (server, round) = (&call.core.server, call.moment.sequence);
    let timeout = if flags.now { 0 } else { call.core.settings.shutdown_timeout as i64 };
    let mut deadline = call.core.clock + timeout * 1000;
    let (mut pending, mut requesters) = (server.pending_shutdown(), vec![requester]);
    if let Some(earlier) = pending.take() {
        deadline = deadline.min(earlier.deadline);
        requesters.extend(earlier.requesters);
    }
    *pending = Some(PendingShutdown { flags, round, deadline, requesters });
    server.change_pause(|pause| pause.for_shutdown = true);
    server.after_admitted(move |call| {
        let server = &call.core.server;
        if server.pending_shutdown().as_ref().is_some_and(|it| it.round == round) {
            let owner = server.clone();
            let then = Box::new(move || drop(owner.barrier(move |call| finish(call, round))));
            replication::update(server, |state| {
                state.begin_drain(call.moment.sequence, deadline, then)
            });
        }
    });
}

/// Carries out the shutdown that was asked for in `round`, unless it was aborted or replaced.
fn finish(call: &mut Call, round: Sequence) {
    let server = call.core.server.clone();
    let Some(pending) = server.pending_shutdown().take_if(|it| it.round == round) else { return };
    close_stream(&server, call.moment.sequence);
    if let Err(reason) = stop(call, pending.flags) {
        cancel(&server, pending, reason);
    }
}

/// Saves and stops the server without giving the shards back, or says why it cannot.
fn stop(call: &mut Call, flags: ShutdownFlags) -> Result<(), &'static str> {
    let server = call.core.server.clone();
    let status = server.persistence.update(|status| status.clone());
    let is_loaded = status.loading.is_none();
    let saves = !flags.nosave && (flags.save || !call.core.settings.save.is_empty());
    if is_loaded && status.wants_log && !status.has_log && !flags.force {
        return Err("the first append-only file is not complete");
    }
    if is_loaded && saves && save_now(call).is_err() && !flags.force {
        return Err("the snapshot could not be saved");
    }
    server.persistence.update(|status| status.closed_at = Some(call.moment.sequence));
    call.core.has_shut_down = true;
    server.platform.shut_down();
    Ok(())
}

/// Does as SHUTDOWN does. If that fails, the server calls `on_refusal` and goes on.
pub fn shut_down(server: &Server, flags: ShutdownFlags, on_refusal: fn()) {
    server.barrier(move |call| begin(call, flags, Requester::Signal(on_refusal)));
}

fn cancel(server: &Server, pending: PendingShutdown, reason: &str) {
    log::error!("Not shutting down: {reason}");
    server.replication.state().cancel_drain();
    server.change_pause(|pause| pause.for_shutdown = false);
    for requester in pending.requesters {
        match requester {
            Requester::Client(client) => {
                let error = Some(ShutdownError::Failed.into());
                server.post(client.core, Message::EndWait(client.connection, error));
            }
            Requester::Signal(on_refusal) => on_refusal(),
        }
    }
}

/// Ends the stream before `round`. If the write log is not read that far in time, the stream stays
/// open.
fn close_stream(server: &Server, round: Sequence) {
    for _ in 0..MAX_CLOSE_POLLS {
        if server.replication.state().try_to_close(round) {
            return;
        }
        server.write_log.wake_reader();
        server.platform.sleep(CLOSE_POLL_PERIOD);
    }
}
