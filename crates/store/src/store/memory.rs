//! Measuring a store's memory and giving back what it does not need.

use super::{DbIndex, Store};
use crate::table::Table;

/// Bytes that a store holds. What objects and very long keys own is on the heap and not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    /// Slab blocks that hold keys and values.
    pub entries: usize,
    /// Slab blocks that hold slots.
    pub segments: usize,
    /// Slab pages that are resident but wholly unused, ready for any size class.
    pub idle: usize,
    /// All slab pages: the three above, and the gaps in pages that are partly used.
    pub resident: usize,
    /// Directories, deadline bounds and page records. These are on the heap, not in the slab.
    pub index: usize,
}

impl Memory {
    /// The part of `resident` that is in use. It falls with every removal.
    pub fn live(self) -> usize {
        self.entries + self.segments
    }
}

impl std::iter::Sum for Memory {
    fn sum<I: Iterator<Item = Memory>>(parts: I) -> Memory {
        parts.fold(Memory::default(), |sum, part| Memory {
            entries: sum.entries + part.entries,
            segments: sum.segments + part.segments,
            idle: sum.idle + part.idle,
            resident: sum.resident + part.resident,
            index: sum.index + part.index,
        })
    }
}

impl Store {
    /// Takes a few additions for each database that has been written to.
    pub fn memory(&self) -> Memory {
        self.tables.iter().map(Table::memory).sum()
    }

    pub fn memory_of(&self, db: DbIndex) -> Memory {
        self.table(db).map(Table::memory).unwrap_or_default()
    }

    /// Hands unused pages back to the kernel and empties sparse ones, a page at a time, until it
    /// has done the work of moving `budget` short entries. Returns whether nothing is left to do.
    /// Places stay valid.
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
