//! A table's part in a snapshot: which of its entries have yet to be written.
//!
//! Starting a snapshot advances the table's epoch, which at a stroke leaves every entry behind.
//! An entry catches up when it is written, and new ones start level.

use std::ops::ControlFlow;

use super::bucket::BUCKETS;
use super::hash::POSITION_BITS;
use super::segment::Slot;
use super::{Spot, Table};
use crate::entry::Epoch;
use crate::slab::SEGMENT_BYTES;
use crate::{DbIndex, Entry};

#[derive(Default)]
pub struct Cut {
    pub epoch: Epoch,
    /// The oldest epoch that an entry may have. Aborted snapshots leave entries behind.
    oldest: Epoch,
    /// The database that the table was at the cut, until all of it has been written.
    db: Option<DbIndex>,
    /// Everything before this position has been written.
    position: u64,
}

impl Table {
    pub fn begin_cut(&mut self) {
        if self.cut.epoch.next() == self.cut.oldest {
            // Thousands of aborts in a row have used up the epochs, so level the entries first.
            (self.cut.db, self.cut.position) = (Some(self.db), 0);
            self.write_some(&mut { usize::MAX }, |_, _| {});
        }
        self.cut = Cut { epoch: self.cut.epoch.next(), db: Some(self.db), position: 0, ..self.cut };
    }

    pub fn abort_cut(&mut self) {
        self.cut.db = None;
    }

    /// Whether a snapshot may still need something from this table.
    #[inline]
    pub fn is_cut(&self) -> bool {
        self.cut.db.is_some()
    }

    /// Passes the entry at `spot` to `write` if the snapshot still needs it.
    pub fn write_entry(&mut self, spot: Spot, write: impl FnOnce(DbIndex, Entry<'_>)) {
        let (entry, epoch) = (self.entry(spot), self.cut.epoch);
        if let Some(db) = self.cut.db
            && entry.epoch() != epoch
        {
            write(db, entry);
            self.update(spot, |record, _| record.set_epoch(epoch));
        }
    }

    /// Writes entries until none is left or `budget`, in bytes, is spent.
    pub fn write_some(&mut self, budget: &mut usize, mut write: impl FnMut(DbIndex, Entry<'_>)) {
        while self.is_cut() && *budget > 0 {
            let id = self.directory.get(self.cut.position);
            if self.write_segment(id, budget, &mut write).is_continue() {
                *budget = budget.saturating_sub(SEGMENT_BYTES);
                self.cut.position = self.segments[id].positions().end;
                if self.cut.position == 1 << POSITION_BITS {
                    (self.cut.db, self.cut.oldest) = (None, self.cut.epoch);
                }
            }
        }
    }

    /// Always starts from the top, since entries move within a segment between steps.
    fn write_segment(
        &mut self,
        id: usize,
        budget: &mut usize,
        write: &mut impl FnMut(DbIndex, Entry<'_>),
    ) -> ControlFlow<()> {
        for index in 0..BUCKETS {
            self.segments[id].prefetch_ahead(index);
            for lane in self.segments[id].buckets[index].occupied() {
                if *budget == 0 {
                    return ControlFlow::Break(());
                }
                self.write_entry(Spot::new(id, Slot::new(index, lane)), |db, entry| {
                    *budget = budget.saturating_sub(entry.bytes());
                    write(db, entry);
                });
            }
        }
        ControlFlow::Continue(())
    }
}
