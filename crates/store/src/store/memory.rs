//! Measuring a store's memory and giving back what it does not need.

use std::mem;

use super::{DbIndex, Store};
use crate::shared::{Cursor, Moves, Walk};
use crate::slab::pool;
use crate::table::{Memory, Table, WalkPosition};

/// A walk reads every key, so it waits until the pools' gaps come to this many bytes for each.
const MIN_GAP_BYTES_PER_KEY: usize = 2;

/// A walk that has moved this many bytes is followed by another, since it has passed some blocks
/// before their pages were found to be sparse.
const REPEAT_BYTES: usize = 256 << 10;

/// A store's part in compacting the pools. Only their owners can move blocks, so it walks its keys.
#[derive(Default)]
pub(super) struct PoolCompaction {
    /// The requests that had been made when the last walk began.
    requests: u64,
    progress: Option<Progress>,
    moves: Moves,
}

#[derive(Default)]
struct Progress {
    table: usize,
    position: WalkPosition,
    /// How much of the table's schedule of fields has been passed.
    scheduled: Cursor,
    moved_bytes: usize,
}

impl Store {
    #[inline]
    pub fn memory(&self) -> Memory {
        self.tables.memory()
    }

    pub fn memory_of(&self, db: DbIndex) -> Memory {
        self.table(db).map(Table::memory).unwrap_or_default()
    }

    /// Whether the pools have gaps that [`Store::compact`] could help to close.
    #[inline]
    pub fn wants_compaction(&self) -> bool {
        self.compaction.progress.is_some()
            || self.compaction.requests != pool::compaction_requests()
                && pool::pool_gap_bytes() >= self.key_count() * MIN_GAP_BYTES_PER_KEY
    }

    /// Has [`Store::compact`] walk all that the store has in the pools, whatever their gaps.
    pub fn request_compaction(&mut self) {
        if self.compaction.progress.is_none() {
            self.compaction.requests = pool::compaction_requests();
            self.compaction.progress = Some(Progress::default());
        }
    }

    /// Hands unused pages back to the kernel and empties sparse ones, until it has done the work of
    /// moving `budget` short entries. Returns whether nothing is left to do. Every `EntryRef` stays
    /// valid.
    pub fn compact(&mut self, mut budget: usize) -> bool {
        for index in 0..self.tables.len() {
            while self.tables[index].has_own_slab() {
                if budget == 0 {
                    return false;
                }
                let moves = &mut self.compaction.moves;
                let Some(cost) = self.tables.get_mut(index).compact_page(moves) else { break };
                budget = budget.saturating_sub(cost);
            }
        }
        let mut walk = Walk::new(budget);
        walk.moves = self.compaction.moves;
        while walk.budget() > 0 && self.wants_compaction() {
            self.request_compaction();
            self.advance_walk(&mut walk);
        }
        self.compaction.moves = walk.moves;
        !self.wants_compaction()
    }

    /// What [`Store::compact`] has done since this was last called.
    #[inline]
    pub fn take_moves(&mut self) -> Moves {
        mem::take(&mut self.compaction.moves)
    }

    /// Goes on through one table.
    fn advance_walk(&mut self, walk: &mut Walk) {
        let Some(progress) = &mut self.compaction.progress else { return };
        let Some(table) = self.tables.uncounted_mut().get_mut(progress.table) else {
            self.compaction.progress =
                (progress.moved_bytes >= REPEAT_BYTES).then(Progress::default);
            return;
        };
        let moved_before = walk.moved_bytes();
        if table.walk(walk, &mut progress.position) {
            match walk.value(mem::take(&mut progress.scheduled), |walk| table.fields.compact(walk))
            {
                Some(scheduled) => progress.scheduled = scheduled,
                None => {
                    progress.table += 1;
                    progress.position = WalkPosition::default();
                }
            }
        }
        progress.moved_bytes += walk.moved_bytes() - moved_before;
    }
}
