//! A table's part in a snapshot: which of its entries have yet to be written.
//!
//! Starting a snapshot advances the table's epoch. An entry with an older epoch has yet to be
//! written, and takes the table's once it is. New entries start with the table's epoch.

use std::ops::ControlFlow;

use super::hash::POSITION_BITS;
use super::segment::Slot;
use super::{SlotRef, Table};
use crate::entry::Epoch;
use crate::{DbIndex, Entry};

#[derive(Default)]
pub struct SnapshotProgress {
    pub epoch: Epoch,
    /// The oldest epoch that an entry may have. An aborted snapshot leaves entries with old ones.
    oldest: Epoch,
    /// The table's database when the snapshot began, or `None` once all of it has been written.
    db: Option<DbIndex>,
    /// Everything before this position has been written.
    position: u64,
}

impl Table {
    pub fn begin_snapshot(&mut self) {
        if self.snapshot.epoch.next() == self.snapshot.oldest {
            // Hundreds of aborts in a row have used up the epochs, so bring every entry up to the
            // current one first.
            (self.snapshot.db, self.snapshot.position) = (Some(self.db), 0);
            self.write_some(&mut { usize::MAX }, |_, _| {});
        }
        self.snapshot = SnapshotProgress {
            epoch: self.snapshot.epoch.next(),
            db: Some(self.db),
            position: 0,
            ..self.snapshot
        };
    }

    pub fn end_snapshot(&mut self) {
        self.snapshot.db = None;
    }

    /// Whether a snapshot may still need something from this table.
    #[inline]
    pub fn has_snapshot(&self) -> bool {
        self.snapshot.db.is_some()
    }

    /// Passes the entry at `slot_ref` to `write` if the snapshot still needs it.
    pub fn write_entry(&mut self, slot_ref: SlotRef, write: impl FnOnce(DbIndex, Entry<'_>)) {
        let (entry, epoch) = (self.entry(slot_ref), self.snapshot.epoch);
        if let Some(db) = self.snapshot.db
            && entry.epoch() != epoch
        {
            write(db, entry);
            self.update(slot_ref, |record, _| record.set_epoch(epoch));
        }
    }

    /// Writes entries until none is left or `budget`, in bytes, is spent.
    pub fn write_some(&mut self, budget: &mut usize, mut write: impl FnMut(DbIndex, Entry<'_>)) {
        while self.has_snapshot() && *budget > 0 {
            let id = self.directory.get(self.snapshot.position);
            if self.write_segment(id, budget, &mut write).is_continue() {
                *budget = budget.saturating_sub(size_of_val(&*self.segments[id].buckets));
                self.snapshot.position = self.segments[id].positions().end;
                if self.snapshot.position == 1 << POSITION_BITS {
                    (self.snapshot.db, self.snapshot.oldest) = (None, self.snapshot.epoch);
                }
            }
        }
    }

    /// Always starts from the first bucket, since entries move within a segment between steps.
    fn write_segment(
        &mut self,
        id: usize,
        budget: &mut usize,
        write: &mut impl FnMut(DbIndex, Entry<'_>),
    ) -> ControlFlow<()> {
        for index in 0..self.segments[id].buckets.len() {
            self.segments[id].prefetch_ahead(index);
            for lane in self.segments[id].buckets[index].occupied() {
                if *budget == 0 {
                    return ControlFlow::Break(());
                }
                self.write_entry(SlotRef::new(id, Slot::new(index, lane)), |db, entry| {
                    *budget = budget.saturating_sub(entry.bytes());
                    write(db, entry);
                });
            }
        }
        ControlFlow::Continue(())
    }
}
