//! The effects of one round, and turning a series of them into one stream of commands.

use std::ops::Range;

use darter_commands::keyspace::{Encoded, Recipients};
use darter_resp::number::Digits;
use darter_resp::{Mark, Reply};
use darter_sequencer::Sequence;
use darter_store::DbIndex;

use crate::renames::Renames;

/// The encoded starts of PUBLISH and SPUBLISH, which go to replicas but not to the file.
const MESSAGES: [&[u8]; 2] = [b"*3\r\n$7\r\nPUBLISH\r\n", b"*3\r\n$8\r\nSPUBLISH\r\n"];

#[derive(Debug)]
pub struct Record {
    pub sequence: Sequence,
    /// The record is logged after every round up to this one, and after each of `depends_on`.
    pub after: Sequence,
    pub depends_on: Vec<Sequence>,
    /// In RESP, with no SELECT before the first.
    commands: Reply,
    /// The databases of the first and the last command, if there is one.
    databases: Option<(DbIndex, DbIndex)>,
    /// The parts of `commands` that a destination does not get, in order.
    omitted: Vec<(Destination, Range<Mark>)>,
    renames: Renames,
}

impl Record {
    pub fn new(sequence: Sequence, renames: Renames) -> Self {
        let after = Sequence(sequence.0 - 1);
        Record {
            sequence,
            after,
            depends_on: Vec::new(),
            commands: Reply::default(),
            databases: None,
            omitted: Vec::new(),
            renames,
        }
    }

    /// The memory that the commands keep alive, in bytes.
    pub(crate) fn size(&self) -> usize {
        self.commands.len() - self.commands.copied_len() + self.commands.capacity()
    }

    /// Adds the entries of one request. Several go inside MULTI, to be replayed all or none.
    pub fn add_atomically<'a>(
        &mut self,
        entries: impl Iterator<Item = (DbIndex, Recipients, Encoded<'a>)>,
    ) {
        let (mut entries, mut in_transaction) = (entries.peekable(), false);
        while let Some((db, recipients, command)) = entries.next() {
            if !in_transaction && entries.peek().is_some() {
                in_transaction = true;
                self.commands.bulks([self.renames.name(b"MULTI")]);
            }
            let (_, selected) = self.databases.get_or_insert((db, db));
            if std::mem::replace(selected, db) != db {
                select(db, &self.renames, &mut self.commands);
            }
            let (start, visible) = (self.commands.mark(), command.0.peek(command.1.clone()));
            self.renames.copy(command, &mut self.commands);
            if recipients == Recipients::File {
                self.omitted.push((Destination::Replicas, start..self.commands.mark()));
            }
            let is_message = MESSAGES.iter().any(|head| visible.starts_with(head));
            if recipients == Recipients::Replicas || is_message {
                self.omitted.push((Destination::File, start..self.commands.mark()));
            }
        }
        if in_transaction {
            self.commands.bulks([self.renames.name(b"EXEC")]);
        }
    }
}

fn select(db: DbIndex, renames: &Renames, out: &mut Reply) {
    out.bulks([renames.name(b"SELECT"), &*Digits::int(db.0)]);
}

/// Whom a stream of commands is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// The append-only file, which gets no published messages.
    File,
    Replicas,
}

/// Joins records, selecting databases as they need.
pub struct CommandStream {
    destination: Destination,
    selected: Option<DbIndex>,
}

impl CommandStream {
    pub fn new(destination: Destination) -> Self {
        CommandStream { destination, selected: None }
    }

    pub fn append(&mut self, record: &Record, out: &mut Reply) {
        let Some((first, last)) = record.databases else { return };
        if self.selected.replace(last) != Some(first) {
            select(first, &record.renames, out);
        }
        let (commands, mut start) = (&record.commands, Mark::default());
        for (_, omitted) in record.omitted.iter().filter(|(from, _)| *from == self.destination) {
            out.append_range(commands, start..omitted.start);
            start = omitted.end;
        }
        out.append_range(commands, start..commands.mark());
    }
}
