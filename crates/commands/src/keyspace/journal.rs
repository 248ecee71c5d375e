//! Writes, as commands that have the same effect wherever and whenever they are replayed.

use std::ops::Range;

use darter_resp::{Mark, Reply};
use darter_store::DbIndex;

/// The entries of the write log that one core has made and not yet handed on.
#[derive(Debug, Default)]
pub struct Journal {
    /// Whether there is a write log: an append-only file or a replica.
    pub enabled: bool,
    /// Whether the running command has said how to replay it.
    pub restated: bool,
    encoded: Reply,
    ends: Vec<(DbIndex, Mark)>,
}

impl Journal {
    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn append<I>(&mut self, db: DbIndex, command: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>>,
    {
        if self.enabled {
            self.encoded.counted(Reply::array, |out| {
                command.into_iter().map(|argument| out.bulk(argument)).count()
            });
            self.ends.push((db, self.encoded.mark()));
        }
    }

    /// The entries in `range`: each one's database and RESP encoding.
    pub fn entries(&self, range: Range<usize>) -> impl Iterator<Item = (DbIndex, &[u8])> {
        range.map(|index| {
            let (db, end) = self.ends[index];
            (db, self.encoded.peek(self.start_of(index)..end))
        })
    }

    /// Keeps the first `len` entries.
    pub fn truncate(&mut self, len: usize) {
        self.encoded.truncate(self.start_of(len));
        self.ends.truncate(len);
    }

    fn start_of(&self, index: usize) -> Mark {
        index.checked_sub(1).map_or(Mark::default(), |before| self.ends[before].1)
    }
}
