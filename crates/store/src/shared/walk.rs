//! One step of compaction over a value, whose blocks are moved out of sparse pages.

use super::{Shared, SharedVec};

/// Moving a block costs one unit, and one more for each this many bytes.
const BYTES_PER_UNIT: usize = 512;

/// A value offers its blocks in a fixed order, and says how many elements they hold. A step that
/// runs out of budget can thus be resumed, by skipping that many elements.
pub struct Walk {
    budget: usize,
    moved_bytes: usize,
    /// The elements of the value that earlier steps have passed.
    skipped: usize,
    passed: usize,
    is_spent: bool,
}

impl Walk {
    pub(crate) fn new(budget: usize) -> Walk {
        Walk { budget, moved_bytes: 0, skipped: 0, passed: 0, is_spent: false }
    }

    pub(crate) fn budget(&self) -> usize {
        self.budget
    }

    pub(crate) fn moved_bytes(&self) -> usize {
        self.moved_bytes
    }

    /// Walks one value from element `start` on. Returns where to go on, unless it is finished.
    pub(crate) fn value(&mut self, start: usize, compact: impl FnOnce(&mut Walk)) -> Option<usize> {
        (self.skipped, self.passed, self.is_spent) = (start, 0, false);
        compact(self);
        self.is_spent.then_some(self.passed)
    }

    /// Walks a part of the value that has `len` elements, unless an earlier step has done so or
    /// this one is spent. Parts may have parts.
    pub(crate) fn part(&mut self, len: usize, compact: impl FnOnce(&mut Walk)) {
        let end = self.passed + len;
        if self.is_spent {
            return;
        }
        if end > self.skipped {
            compact(self);
            if self.is_spent {
                return;
            }
            self.is_spent = self.budget == 0;
        }
        self.passed = end;
    }

    /// Moves a block if that pays, and returns its items. A shared one stays where it is, and so
    /// does all that it leads to.
    pub(crate) fn visit<'a, T: Clone>(&mut self, block: &'a mut SharedVec<T>) -> &'a mut [T] {
        self.spend(1);
        if block.relocate() {
            self.count_move(block.heap_bytes());
        }
        block.get_mut().unwrap_or_default()
    }

    /// Like [`Walk::visit`], and goes on to the value.
    pub(crate) fn enter<T: Clone>(
        &mut self,
        shared: &mut Shared<T>,
        compact: fn(&mut T, &mut Walk),
    ) {
        if let [value] = self.visit(&mut shared.0) {
            compact(value, self);
        }
    }

    pub(crate) fn spend(&mut self, units: usize) {
        self.budget = self.budget.saturating_sub(units);
    }

    pub(crate) fn count_move(&mut self, bytes: usize) {
        self.moved_bytes += bytes;
        self.spend(1 + bytes / BYTES_PER_UNIT);
    }
}
