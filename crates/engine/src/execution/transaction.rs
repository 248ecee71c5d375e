//! The commands that a connection has queued since MULTI.

use darter_commands::Error;
use darter_commands::spec::{Flag, Flags};
use darter_observers::Watch;
use darter_resp::{Args, Request};

use super::error::TransactionError;
use super::row::{Action, Row};
use super::session::Session;

#[derive(Default)]
pub struct Transaction {
    pub queued: Vec<(&'static Row, Request)>,
    /// All the flags of their rows.
    pub flags: Flags,
    /// Whether any of them has to run on the connection's core.
    pub needs_connection: bool,
    /// The watched keys, from when EXEC is read.
    pub watch: Option<Box<Watch>>,
    /// Whether a command was refused instead of queued.
    pub is_dirty: bool,
}

impl Transaction {
    pub fn commands(&self) -> impl Iterator<Item = (&'static Row, Args<'_>)> {
        self.queued.iter().map(|(row, request)| (*row, request.args()))
    }
}

impl Session {
    /// Whether a command would wait for EXEC.
    #[inline]
    pub fn queues(&self, row: &'static Row) -> bool {
        self.transaction.is_some() && !row.has(Flag::NotQueued)
    }

    pub fn enqueue(&mut self, row: &'static Row, request: Request) {
        if let Some(transaction) = self.transaction.as_mut().filter(|it| !it.is_dirty) {
            let activity = &self.caller.client.activity;
            activity.queued_commands.add(1);
            activity.queued_bytes.add(request.heap_bytes() as u64);
            transaction.flags = transaction.flags.with(row.spec.flags);
            transaction.needs_connection |= match row.action {
                Action::Data(_) | Action::AnyCore(_) => false,
                Action::Server(_) => !row.has(Flag::Stateless),
                _ => true,
            };
            transaction.queued.push((row, request));
        }
    }

    /// Ends the transaction, for the run whose EXEC has been read.
    pub fn take_transaction(&mut self) -> Option<Box<Transaction>> {
        let mut transaction = self.transaction.take()?;
        transaction.watch = self.watch.take();
        Some(transaction)
    }

    /// The queued commands that a request would run.
    pub fn run_by(&self, row: &'static Row) -> impl Iterator<Item = (&'static Row, Args<'_>)> {
        let transaction = self.transaction.iter().filter(|_| row.has(Flag::RunsQueued));
        transaction.flat_map(|it| it.commands())
    }

    /// The flags of a row, together with those of the rows that it would run.
    pub fn row_flags(&self, row: &Row) -> Flags {
        let transaction = self.transaction.as_ref().filter(|_| row.has(Flag::RunsQueued));
        transaction.map_or(row.spec.flags, |it| it.flags.with(row.spec.flags))
    }

    /// Dooms any open transaction because a request was refused, and returns the error to answer with.
    pub fn note_refusal(&mut self, refused: Option<&Row>, error: Error) -> Error {
        if refused.is_some_and(|row| row.has(Flag::RunsQueued)) {
            self.transaction = None;
            self.watch = None;
            self.update_profile(&self.caller.clone());
            return TransactionError::Refused(error.to_string()).into();
        }
        if let Some(transaction) = &mut self.transaction {
            transaction.is_dirty = true;
        }
        error
    }
}
