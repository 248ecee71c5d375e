//! Counting deadlines, and finding the keys that have expired.

use super::{DbIndex, EntryRef, Store};
use crate::Deadline;
use crate::table::Table;

impl Store {
    /// How many keys have a deadline.
    pub fn deadlines(&self, db: DbIndex) -> usize {
        self.table(db).map_or(0, Table::deadlines)
    }

    /// How many keys have a deadline, over all databases.
    #[inline]
    pub fn volatile_key_count(&self) -> usize {
        self.tables.volatile_keys()
    }

    pub fn mean_deadline(&self, db: DbIndex) -> Option<Deadline> {
        self.table(db)?.mean_deadline()
    }

    /// No deadline of a key or a field is earlier than this. Once [`Store::next_expired`] returns
    /// `None` with budget to spare, and [`Store::next_expired_fields`] too, it has not passed.
    #[inline]
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        self.tables.earliest_deadline()
    }

    /// Some key whose deadline has passed, for the caller to remove. `None` means that there is
    /// none, unless `budget` has run out. A unit of it pays for reading about twenty keys.
    pub fn next_expired(&mut self, now_ms: i64, budget: &mut usize) -> Option<EntryRef> {
        loop {
            let index = self.tables.find_due(now_ms, Table::earliest_deadline)?;
            *budget = budget.checked_sub(1)?;
            if let Some(slot_ref) = self.tables.get_mut(index).probe_deadlines(Deadline(now_ms - 1))
            {
                return Some(EntryRef::new(index as u32, slot_ref));
            }
        }
    }
}
