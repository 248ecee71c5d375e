//! Runs the commands of a write log.
//!
//! They run as a parallel task, through the same functions as a client's, but bypass admission and
//! the limits on clients, and with expired keys counting as alive.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use darter_base::Client;
use darter_commands::echo;
use darter_commands::keyspace::OnExpired;
use darter_config::PropagationErrorBehavior;
use darter_observers::Position;
use darter_resp::Frame;
use darter_sequencer::{Sequence, ShardId};

use super::replay::{Commands, ReplayError};
use super::shares::{Item, Shares};
use crate::execution::{ParallelTask, Row, Server};
use crate::prelude::*;

/// From this many commands on, each shard's own core runs its share.
const MANY_COMMANDS: usize = 256;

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

/// The round in which the commands ran, unless their origin turned them down. After an error that
/// cannot be ignored, some of the commands that follow it may have run too.
pub type Outcome = Result<Option<Sequence>, ReplayError>;

/// Where a log comes from.
pub trait Origin: Send + Sync + 'static {
    /// Decides whether the commands run, and how. It is asked once, at their place in the order.
    fn admit(&self, call: &Call) -> Option<Terms>;

    /// Comes with the first shard's share, and so in order with whatever holds every shard.
    fn note_applied(&self, _: &mut Call, _: &Commands) {}

    /// Comes before the failed command's shard is let go.
    fn note_failure(&self, _: &Server, _: &ReplayError) {}
}

pub struct Terms {
    /// The client that they are counted and monitored as, if they are.
    pub client: Option<Arc<Client>>,
    pub are_logged: bool,
}

struct File;

impl Origin for File {
    fn admit(&self, _: &Call) -> Option<Terms> {
        Some(Terms { client: None, are_logged: true })
    }
}

struct Application<O> {
    commands: Arc<Commands>,
    shares: Shares,
    origin: O,
    terms: OnceLock<Option<Terms>>,
    first_error: Mutex<Option<ReplayError>>,
    outcome: Sender<Outcome>,
}

/// Runs the commands of a file, atomically.
pub fn apply(server: &Server, commands: Commands) -> Receiver<Outcome> {
    apply_from(server, commands.into(), File)
}

pub fn apply_from(
    server: &Server,
    commands: Arc<Commands>,
    origin: impl Origin,
) -> Receiver<Outcome> {
    let (outcome, receiver) = mpsc::channel();
    server.run_in_parallel(Arc::new(Application {
        shares: Shares::of(&commands, server),
        commands,
        origin,
        terms: OnceLock::new(),
        first_error: Mutex::new(None),
        outcome,
    }));
    receiver
}

impl<O: Origin> ParallelTask for Application<O> {
    fn shards(&self) -> (ShardSet, ShardSet) {
        (self.shares.shards() | ShardId::new(0), self.shares.borrows)
    }

    fn is_large(&self) -> bool {
        self.commands.len() >= MANY_COMMANDS
    }

    fn for_each_command(&self, visit: &mut dyn FnMut(&'static Row, Args)) {
        self.commands.iter().for_each(|(_, _, row, request)| visit(row, request));
    }

    fn run_shares(&self, call: &mut Call) {
        let Some(terms) = self.terms.get_or_init(|| self.origin.admit(call)) else { return };
        for shard in call.held.shards().iter() {
            self.run(call, terms, &self.shares.by_shard[shard.index()]);
        }
        if call.held.shards().contains(ShardId::new(0))
            && let error = self.first_error()
            && error.is_none()
        {
            self.origin.note_applied(call, &self.commands);
        }
    }

    fn run_rest(&self, call: &mut Call) {
        if let Some(Some(terms)) = self.terms.get() {
            self.run(call, terms, &self.shares.rest);
        }
    }

    fn finish(&self, round: Sequence) {
        let round = self.terms.get().and_then(Option::as_ref).map(|_| round);
        self.outcome.send(self.first_error().take().map_or(Ok(round), Err)).ok();
    }
}

impl<O: Origin> Application<O> {
    fn run(&self, call: &mut Call, terms: &Terms, items: &[Item]) {
        call.on_expired = OnExpired::Keep;
        call.core.effects.journal.enabled &= terms.are_logged;
        if let Some(client) = &terms.client {
            call.caller.to_mut().client = client.clone();
        }
        let (mut reply, end) =
            (Reply::default(), self.first_error().as_ref().map_or(u64::MAX, |it| it.offset));
        let items = items.iter().take_while(|item| self.commands.get(item.index).0 < end);
        let outcome = call.nest(|call| {
            { items }.try_for_each(|item| self.run_one(call, terms, *item, &mut reply))
        });
        if let Err(error) = outcome {
            let mut first = self.first_error();
            self.origin.note_failure(&call.core.server, &error);
            *first = first.take().filter(|it| it.offset < error.offset).or(Some(error));
        }
        if call.core.budget().is_some() {
            call.core.reclaimer.request_eviction();
        }
    }

    fn run_one(
        &self,
        call: &mut Call,
        terms: &Terms,
        Item { index, part }: Item,
        reply: &mut Reply,
    ) -> Result<(), ReplayError> {
        let (offset, db, row, request) = self.commands.get(index);
        call.caller.to_mut().db = db;
        call.core.outbox.position =
            Position { round: call.moment.sequence, request: index, part: part + 1 };
        reply.clear();
        let mut spans = Default::default();
        let words = if part == 0 { request } else { row.part(request, part as usize, &mut spans) };
        call.invoke_again(row, words, reply);
        if terms.client.is_some() && part <= 1 {
            call.count_and_show(row, request);
        }
        match Frame::read(&mut reply.chunks().next().unwrap_or_default()) {
            Ok(Frame::Error(text)) => check_failure(call, offset, row, text),
            _ => Ok(()),
        }
    }

    fn first_error(&self) -> MutexGuard<'_, Option<ReplayError>> {
        self.first_error.lock().expect("a panic aborts")
    }
}

#[cold]
fn check_failure(call: &Call, offset: u64, row: &Row, text: &[u8]) -> Result<(), ReplayError> {
    let settings = &call.core.settings;
    // An error may quote keys and arguments after its code.
    let hides = |byte: &u8| settings.hide_user_data_from_log && *byte == b' ';
    let shown = text.split(hides).next().unwrap_or_default();
    let cause = format!("'{}' failed: {}", row.spec.name, echo(shown));
    let error = ReplayError { offset, cause, damaged_at: None };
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
