//! Measuring a store's memory and giving back what it does not need.

use super::{DbIndex, Store};
use crate::table::{Memory, Table};

impl Store {
    /// Costs a few additions for each database that has been written to.
    pub fn memory(&self) -> Memory {
        self.tables.iter().map(Table::memory).sum()
    }

    pub fn memory_of(&self, db: DbIndex) -> Memory {
        self.table(db).map(Table::memory).unwrap_or_default()
    }

    /// Hands unused pages back to the kernel and empties sparse ones, a page at a time, until it
    /// has done the work of moving `budget` short entries. Returns whether nothing is left to do.
    /// Every `EntryRef` stays valid.
    pub fn compact(&mut self, mut budget: usize) -> bool {
        self.tables.iter_mut().all(|table| {
            while budget > 0 {
                let Some(cost) = table.compact_page() else { return true };
                budget = budget.saturating_sub(cost);
            }
            false
        })
    }
}
