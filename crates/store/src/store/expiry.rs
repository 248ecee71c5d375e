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
    pub fn volatile_key_count(&self) -> usize {
        self.tables.iter().map(Table::deadlines).sum()
    }

    pub fn mean_deadline(&self, db: DbIndex) -> Option<Deadline> {
        self.table(db)?.mean_deadline()
    }

    /// No deadline of a key or a field is earlier than this. Once [`Store::next_expired`] returns
    /// `None` with budget to spare, and [`Store::next_expired_fields`] too, it has not passed.
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        let fields = self.tables.iter().filter_map(|table| table.fields.earliest());
        self.tables.iter().filter_map(Table::earliest_deadline).chain(fields).min()
    }

    /// Some key whose deadline has passed, for the caller to remove. `None` means that there is
    /// none, unless `budget` has run out. A unit of it pays for reading about twenty keys.
    pub fn next_expired(&mut self, now_ms: i64, budget: &mut usize) -> Option<EntryRef> {
        for table in &mut self.tables {
            while table.earliest_deadline().is_some_and(|earliest| earliest.has_passed(now_ms)) {
                *budget = budget.checked_sub(1)?;
                if let Some(slot_ref) = table.probe_deadlines(Deadline(now_ms - 1)) {
                    let db = table.db;
                    return Some(self.entry_ref(db, slot_ref));
                }
            }
        }
        None
    }
}
