//! Runs the commands of a write log.
//!
//! They run in an errand, through the same functions as a client's, but past admission and the
//! limits on clients, and with overdue keys counting as alive.

use std::sync::mpsc::Receiver;

use darter_commands::echo;
use darter_commands::keyspace::Overdue;
use darter_config::PropagationErrorBehavior;
use darter_resp::Frame;

use super::{Commands, ReplayError};
use crate::Server;
use crate::prelude::*;
use crate::table::Row;

/// How the errors begin that say that a command was not understood, whatever the data. The server
/// that logged it did understand it, so to go on would drop a write.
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

impl Server {
    /// Runs the commands as one, up to the first whose failure cannot be passed over.
    pub fn apply(&self, commands: Commands) -> Receiver<Result<(), ReplayError>> {
        self.errand(move |call| call.apply(&commands, Call::invoke_again))
    }
}

impl Call<'_> {
    /// `invoke` decides whether the commands are counted and monitored.
    pub(crate) fn apply(
        &mut self,
        commands: &Commands,
        invoke: impl Fn(&mut Self, &Row, Args, &mut Reply),
    ) -> Result<(), ReplayError> {
        self.overdue = Overdue::Keep;
        let mut reply = Reply::default();
        self.nest(|call| {
            commands.iter().try_for_each(|(offset, db, row, request)| {
                call.caller.to_mut().db = db;
                reply.clear();
                invoke(call, row, request, &mut reply);
                match Frame::read(&mut reply.chunks().next().unwrap_or_default()) {
                    Ok(Frame::Error(text)) => call.judge_failure(offset, row, text),
                    _ => Ok(()),
                }
            })
        })
    }

    /// Whether the work comes from a file or a primary, and not from a client.
    #[inline]
    pub(crate) fn is_replaying(&self) -> bool {
        self.overdue == Overdue::Keep
    }

    #[cold]
    fn judge_failure(&self, offset: u64, row: &Row, text: &[u8]) -> Result<(), ReplayError> {
        let cause = format!("'{}' failed: {}", row.spec.name, echo(text));
        let (error, settings) =
            (ReplayError { offset, cause, damaged_at: None }, &self.core.settings);
        let is_strict = match settings.propagation_error_behavior {
            PropagationErrorBehavior::Ignore => false,
            PropagationErrorBehavior::Panic => true,
            PropagationErrorBehavior::PanicOnReplicas => {
                self.core.standing.is_replica && settings.replica_read_only
            }
        };
        let is_foreign = NOT_UNDERSTOOD.iter().any(|start| text.starts_with(start.as_bytes()));
        // A script that fails had the same effects the first time.
        if (is_strict || is_foreign) && !row.has(ScriptRunner) {
            return Err(error);
        }
        log::warn!("== CRITICAL == Passing over a logged command {error}");
        Ok(())
    }
}
