//! Runs the commands of a write log.
//!
//! They run in a barrier task, through the same functions as a client's, but bypass admission and
//! the limits on clients, and with expired keys counting as alive.

use std::sync::mpsc::Receiver;

use darter_commands::echo;
use darter_commands::keyspace::OnExpired;
use darter_config::PropagationErrorBehavior;
use darter_resp::Frame;

use super::replay::{Commands, ReplayError};
use crate::execution::{Row, Server};
use crate::prelude::*;

/// The starts of the errors that mean that a command was not understood, whatever the data. The
/// server that logged the command did understand it, so to go on would drop a write.
const NOT_UNDERSTOOD: [&str; 8] = [
    "ERR syntax error",
    "ERR wrong number of arguments",
    "ERR Unsupported option",
    "ERR unknown argument",
    "ERR Invalid stream ID",
    "ERR DUMP payload version",
    "ERR Bad data format",
    "ERR string exceeds maximum allowed size",
];

/// Runs the commands atomically, stopping at the first failure that cannot be ignored.
pub fn apply(server: &Server, commands: Commands) -> Receiver<Result<(), ReplayError>> {
    server.barrier(move |call| {
        apply_now(call, &commands, |call, row, request, reply| {
            call.invoke_again(row, request, reply)
        })
    })
}

/// `invoke` decides whether the commands are counted and monitored.
pub fn apply_now(
    call: &mut Call,
    commands: &Commands,
    invoke: impl Fn(&mut Call, &'static Row, Args, &mut Reply),
) -> Result<(), ReplayError> {
    call.on_expired = OnExpired::Keep;
    let mut reply = Reply::default();
    call.nest(|call| {
        commands.iter().try_for_each(|(offset, db, row, request)| {
            call.caller.to_mut().db = db;
            reply.clear();
            invoke(call, row, request, &mut reply);
            match Frame::read(&mut reply.chunks().next().unwrap_or_default()) {
                Ok(Frame::Error(text)) => check_failure(call, offset, row, text),
                _ => Ok(()),
            }
        })
    })
}

#[cold]
fn check_failure(call: &Call, offset: u64, row: &Row, text: &[u8]) -> Result<(), ReplayError> {
    let cause = format!("'{}' failed: {}", row.spec.name, echo(text));
    let (error, settings) = (ReplayError { offset, cause, damaged_at: None }, &call.core.settings);
    let is_strict = match settings.propagation_error_behavior {
        PropagationErrorBehavior::Ignore => false,
        PropagationErrorBehavior::Panic => true,
        PropagationErrorBehavior::PanicOnReplicas => {
            call.core.role.is_replica && settings.replica_read_only
        }
    };
    let is_not_understood = NOT_UNDERSTOOD.iter().any(|start| text.starts_with(start.as_bytes()));
    // A script that fails had the same effects the first time.
    if (is_strict || is_not_understood) && !row.has(ScriptRunner) {
        return Err(error);
    }
    log::warn!("== CRITICAL == Passing over a logged command {error}");
    Ok(())
}
