//! The write log: every round's effects, as commands, for the append-only file and for replicas.
//!
//! Logging starts and stops at a point of the order, in a job that holds every shard. In between,
//! each round submits one [`Record`], even an empty one, so that the reader can put them in
//! sequence without gaps.

use std::sync::OnceLock;

use darter_resp::Reply;
use darter_resp::number::Digits;
use darter_store::DbIndex;

pub use crate::order::Sequence;

/// The effects of one round.
#[derive(Debug)]
pub struct Record {
    pub sequence: Sequence,
    /// Commands in RESP. The reader selects `databases.0` before them.
    pub commands: Reply,
    /// The databases of the first and the last command, if there is one.
    pub databases: Option<(DbIndex, DbIndex)>,
}

impl Record {
    pub(crate) fn new(sequence: Sequence) -> Self {
        Record { sequence, commands: Reply::default(), databases: None }
    }

    /// Adds the entries of one request. Several go inside MULTI, to be replayed all or none.
    pub(crate) fn add_atomically<'a>(
        &mut self,
        entries: impl Iterator<Item = (DbIndex, &'a [u8])>,
    ) {
        let (mut entries, mut in_transaction) = (entries.peekable(), false);
        while let Some((db, command)) = entries.next() {
            if !in_transaction && entries.peek().is_some() {
                in_transaction = true;
                self.commands.bulks(["MULTI"]);
            }
            let (_, selected) = self.databases.get_or_insert((db, db));
            if std::mem::replace(selected, db) != db {
                self.commands.bulks([b"SELECT", &*Digits::int(db.0)]);
            }
            self.commands.raw(command);
        }
        if in_transaction {
            self.commands.bulks(["EXEC"]);
        }
    }
}

/// Receives records from every core, in no particular order.
pub type Reader = Box<dyn Fn(Record) + Send + Sync>;

#[derive(Default)]
pub struct WriteLog {
    pub reader: OnceLock<Reader>,
}

impl WriteLog {
    pub(crate) fn submit(&self, record: Record) {
        if let Some(reader) = self.reader.get() {
            reader(record);
        }
    }
}
