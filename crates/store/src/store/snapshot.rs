//! A copy of the store as of one moment, taken without a fork while writes go on.

use std::any::Any;

use super::{DbIndex, EntryRef, Garbage, Store};
use crate::Entry;
use crate::table::Table;

/// Receives each entry that existed when the snapshot began, once, as it was then. Entries come in
/// no order, with databases interleaved, both from [`Store::advance_snapshot`] and from inside any
/// call that is about to change one.
pub trait SnapshotSink: Any {
    fn entry(&mut self, db: DbIndex, entry: Entry<'_>);
}

pub(super) struct Snapshot {
    sink: Box<dyn SnapshotSink + Send>,
    /// Tables flushed since the snapshot began, kept until the sink has had their entries.
    pub flushed: Vec<Table>,
}

impl Store {
    /// Starts a snapshot, in time that does not depend on the number of keys.
    ///
    /// # Panics
    /// If the last snapshot has not been ended.
    pub fn begin_snapshot(&mut self, sink: Box<dyn SnapshotSink + Send>) {
        assert!(self.snapshot.is_none(), "a snapshot is already under way");
        self.tables.uncounted_mut().iter_mut().for_each(Table::begin_snapshot);
        self.snapshot = Some(Snapshot { sink, flushed: Vec::new() });
    }

    /// Gives the sink about `budget` bytes of entries, and returns whether the snapshot is
    /// complete.
    pub fn advance_snapshot(&mut self, mut budget: usize) -> bool {
        let Some(Snapshot { sink, flushed }) = &mut self.snapshot else { return true };
        flushed.iter_mut().chain(self.tables.uncounted_mut()).all(|table| {
            table.write_some(&mut budget, |db, entry| sink.entry(db, entry));
            !table.has_snapshot()
        })
    }

    /// The sink of the current snapshot if it is an `S`, so that its output can be collected.
    pub fn snapshot_sink<S: SnapshotSink>(&mut self) -> Option<&mut S> {
        let sink: &mut dyn Any = self.snapshot.as_mut()?.sink.as_mut();
        sink.downcast_mut()
    }

    /// Drops the sink, complete or not, and returns what was flushed while the snapshot was taken.
    pub fn end_snapshot(&mut self) -> Garbage {
        self.tables.uncounted_mut().iter_mut().for_each(Table::end_snapshot);
        Garbage(self.snapshot.take().map_or_else(Vec::new, |snapshot| snapshot.flushed))
    }

    /// Every change to an existing key comes through here, so that a snapshot gets the key first.
    #[inline]
    pub(super) fn table_to_change(&mut self, entry_ref: EntryRef) -> &mut Table {
        if self.snapshot.is_some() {
            self.preserve(entry_ref);
        }
        self.tables.get_mut(entry_ref.table())
    }

    #[cold]
    fn preserve(&mut self, entry_ref: EntryRef) {
        if let Some(Snapshot { sink, .. }) = &mut self.snapshot {
            let table = &mut self.tables.uncounted_mut()[entry_ref.table()];
            table.write_entry(entry_ref.slot_ref(), |db, entry| sink.entry(db, entry));
        }
    }
}
